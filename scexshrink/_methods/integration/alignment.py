"""Moving batches onto each other within soft clusters of cells.

Soft clusters and shifts are the idea of Harmony (Korsunsky et al. 2019). Cells are
arrays of cells × axes in float32, none of them empty.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import in_threads, one_openmp_thread, spans
from ..._utils.types import Floats, Indices
from .shifts import ClusterSums, shrunk_shifts

_ROUNDS, _BALANCING_STEPS = 10, 8
_CELLS_PER_CLUSTER, _MOST_CLUSTERS = 30, 100
#: The most cells whose memberships are worked on at once, which then fit in the cache.
_PIECE = 2048
#: The least cosine between two covariance matrices of batches with the same types.
_ALIKE = 0.5


def directions(cells: Floats) -> Floats:
    """Return unit vectors; the origin stays where it is."""
    lengths = np.sqrt(np.einsum("ik,ik->i", cells, cells))[:, None]
    return np.asarray(cells / np.where(lengths > 0, lengths, 1), np.float32)


def pieces(batches: Groups) -> Iterator[tuple[int, Indices]]:
    """Yield a batch and the positions of some of its cells, until all were named."""
    for batch, members in enumerate(batches.members()):
        for span in spans(len(members), _PIECE):
            yield batch, members[span]


def affinities(unit: Floats, centres: Floats, width: float) -> Floats:
    """Return exp(2 cos / width) up to a factor for each cell; cells × clusters."""
    logits = unit @ (centres.T * np.float32(2 / width))
    logits -= logits.max(axis=1, keepdims=True)
    # The floor keeps the squares of memberships out of the slow subnormal numbers.
    return np.exp(np.maximum(logits, -30, out=logits), out=logits)


def memberships(affinity: Floats, prior: Floats | None = None) -> Floats:
    """Close affinities (cells × clusters) in place, times a weight for each cluster."""
    if prior is not None:
        affinity *= prior
    affinity *= 1 / (affinity @ np.ones(affinity.shape[1], np.float32))[:, None]
    return affinity


@dataclass(frozen=True)
class Round:
    """One round of an alignment, which can be repeated on any cells of its batches."""

    width: float
    #: Clusters × axes, of unit length.
    centres: Floats
    #: Batches × clusters: the weights exp(π) that push toward mixed clusters.
    priors: Floats
    #: Batches × clusters × axes.
    shifts: Floats

    def memberships(self, cells: Floats, batch: int) -> Floats:
        """Return cells × clusters, for cells of one batch."""
        affinity = affinities(directions(cells), self.centres, self.width)
        return memberships(affinity, self.priors[batch])


def _priors(affinity: Sequence[Floats], owners: Sequence[int], theta: float) -> Floats:
    """Return batches × clusters of weights against a batch's overfull clusters."""
    shape = owners[-1] + 1, affinity[0].shape[1]
    logs, priors = np.zeros(shape), np.ones(shape, np.float32)
    for _ in range(_BALANCING_STEPS if theta else 0):
        size = np.zeros(shape)
        for batch, piece in zip(owners, affinity, strict=True):
            size[batch] += (1 / (piece @ priors[batch])) @ piece
        size *= priors
        expected = np.outer(size.sum(axis=1) / size.sum(), size.sum(axis=0))
        logs += (theta * np.log((expected + 1) / (size + 1)) - logs) / (1 + theta)
        relative = np.maximum(logs - logs.max(axis=1, keepdims=True), -40)
        priors = np.exp(relative).astype(np.float32)
    return priors


def _piece_sums(start: Floats, r: Floats) -> ClusterSums:
    """Return the sums over some cells of one batch, with memberships ``r``."""
    ones, squares = np.ones(len(r), np.float32), np.einsum("ik,ik->i", start, start)
    return ClusterSums(ones @ r, np.einsum("ik,ik->k", r, r), squares @ r, r.T @ start)


def _shifts(by_piece: Iterable[ClusterSums], owners: Sequence[int]) -> Floats:
    """Return batches × clusters × axes, from each piece's sums and its batch."""
    totals: list[Floats] = []
    for batch, sums in zip(owners, by_piece, strict=True):
        totals = totals or [np.zeros((owners[-1] + 1, *part.shape)) for part in sums]
        for total, part in zip(totals, sums, strict=True):
            total[batch] += part
    return shrunk_shifts(ClusterSums(*totals)).astype(np.float32)


def k_means(unit: Floats, k: int, *, seed: int) -> Floats:
    """Return at most ``k`` centres (× axes) of a sample of the cells."""
    from sklearn.cluster import KMeans

    size = _CELLS_PER_CLUSTER * _MOST_CLUSTERS
    chosen = np.random.default_rng(seed).permutation(len(unit))[:size]
    distinct = np.unique(unit[chosen], axis=0)
    search = KMeans(min(k, len(distinct)), n_init=1, max_iter=20, random_state=seed)
    with one_openmp_thread(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        return np.asarray(search.fit(distinct).cluster_centers_)


def first_shifts(cells: Floats, batches: Groups) -> Floats:
    """Return batches × axes: shifts that centre each batch that spreads like the others.

    Batches that lie far apart share no cluster, and rounds alone would not join them. A
    shift leaves a batch's spread alone, whereas another mix of types does not. Along the
    directions in which cells differ most within batches, a mean says more of the mix than
    of the batch, so the shifts fade there.
    """
    parts = [cells[members].astype(np.float64) for members in batches.members()]
    means = np.array([part.mean(axis=0) for part in parts])
    scatters = [
        (part - mean).T @ (part - mean) for part, mean in zip(parts, means, strict=True)
    ]
    pooled, norm = np.sum(scatters, axis=0), np.linalg.norm
    alike = np.array(
        [
            np.sum(own * (pooled - own)) > _ALIKE * norm(own) * norm(pooled - own)
            for own in scatters
        ]
    )
    sizes = np.where(alike, np.bincount(batches.codes), 0)
    shifts = np.where(alike[:, None], means - sizes @ means / max(sizes.sum(), 1), 0)
    spreads, axes = np.linalg.eigh(pooled)
    typical = spreads.mean() or 1
    return np.asarray(
        (shifts @ axes) * (typical / (typical + spreads)) @ axes.T, np.float32
    )


def align(
    cells: Floats,
    guess: Floats,
    batches: Groups,
    *,
    width: float,
    theta: float,
    seed: int,
) -> tuple[Floats, list[Round]]:
    """Return the aligned cells, and the rounds that led there from a first guess."""
    n_clusters = int(np.clip(len(cells) // _CELLS_PER_CLUSTER, 2, _MOST_CLUSTERS))
    middles = directions(k_means(directions(guess), n_clusters, seed=seed))
    owners, positions = zip(*pieces(batches), strict=True)
    start = [cells[members] for members in positions]
    current, rounds = [guess[members] for members in positions], []
    for _ in range(_ROUNDS):
        unit = list(map(directions, current))
        affinity = list(
            in_threads(partial(affinities, centres=middles, width=width), unit)
        )
        priors = _priors(affinity, owners, theta)
        soft = [
            memberships(a, priors[b]) for a, b in zip(affinity, owners, strict=True)
        ]
        shifts = _shifts(in_threads(_piece_sums, start, soft), owners)
        current = list(
            in_threads(
                lambda z, r, shift: z - r @ shift,
                start,
                soft,
                [shifts[b] for b in owners],
            )
        )
        rounds.append(Round(width, middles, priors, shifts))
        middles = directions(
            np.sum(list(in_threads(lambda r, u: r.T @ u, soft, unit)), axis=0)
        )
    aligned = np.empty_like(cells)
    aligned[np.concatenate(positions)] = np.concatenate(current)
    return aligned, rounds


def repeated(
    rounds: Sequence[Round], cells: Floats, guess: Floats, batch: int
) -> Floats:
    """Return cells of one batch after these rounds, from a first guess."""
    current = guess
    for step in rounds:
        current = cells - step.memberships(current, batch) @ step.shifts[batch]
    return current


def refit_last_round(
    last: Round, cells: Floats, current: Floats, batches: Groups
) -> None:
    """Move ``current`` by shifts from all of the ``cells``, a piece of them at a time."""
    owners, positions = zip(*pieces(batches), strict=True)

    def sums(batch: int, members: Indices) -> ClusterSums:
        return _piece_sums(cells[members], last.memberships(current[members], batch))

    def move(batch: int, members: Indices) -> None:
        current[members] = (
            cells[members] - last.memberships(current[members], batch) @ shifts[batch]
        )

    shifts = _shifts(in_threads(sums, owners, positions), owners)
    list(in_threads(move, owners, positions))
