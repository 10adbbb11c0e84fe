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
from threadpoolctl import threadpool_limits

from .._counts.survey import Batches
from .._threads import in_threads
from .._types import Array
from .shifts import ClusterSums, shrunk_shifts

_ROUNDS, _BALANCING_STEPS = 10, 8
_CELLS_PER_CLUSTER, _MOST_CLUSTERS = 30, 100
#: The most cells whose memberships are worked on at once, which then fit in the cache.
_PIECE = 2048
#: The least cosine between two covariance matrices of batches with the same types.
_ALIKE = 0.5


def directions(cells: Array) -> Array:
    """Return unit vectors; the origin stays where it is."""
    lengths = np.sqrt(np.einsum("ik,ik->i", cells, cells))[:, None]
    return np.asarray(cells / np.where(lengths > 0, lengths, 1), np.float32)


def pieces(batches: Batches) -> Iterator[tuple[int, Array]]:
    """Yield a batch and the positions of some of its cells, until all were named."""
    for batch, members in enumerate(batches.members()):
        for first in range(0, len(members), _PIECE):
            yield batch, members[first : first + _PIECE]


def affinities(unit: Array, centres: Array, width: float) -> Array:
    """Return exp(2 cos / width) up to a factor for each cell; cells × clusters."""
    logits = unit @ (centres.T * np.float32(2 / width))
    logits -= logits.max(axis=1, keepdims=True)
    # The floor keeps the squares of memberships out of the slow subnormal numbers.
    return np.asarray(np.exp(np.maximum(logits, -30, out=logits), out=logits))


def memberships(affinity: Array, prior: Array | None = None) -> Array:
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
    centres: Array
    #: Batches × clusters: the weights exp(π) that push toward mixed clusters.
    priors: Array
    #: Batches × clusters × axes.
    shifts: Array

    def memberships(self, cells: Array, batch: int) -> Array:
        """Return cells × clusters, for cells of one batch."""
        affinity = affinities(directions(cells), self.centres, self.width)
        return memberships(affinity, self.priors[batch])


def _priors(affinity: Sequence[Array], owners: Sequence[int], theta: float) -> Array:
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


def _piece_sums(start: Array, r: Array) -> ClusterSums:
    """Return the sums over some cells of one batch, with memberships ``r``."""
    ones, squares = np.ones(len(r), np.float32), np.einsum("ik,ik->i", start, start)
    return ClusterSums(ones @ r, np.einsum("ik,ik->k", r, r), squares @ r, r.T @ start)


def _shifts(by_piece: Iterable[ClusterSums], owners: Sequence[int]) -> Array:
    """Return batches × clusters × axes, from each piece's sums and its batch."""
    totals: list[Array] = []
    for batch, sums in zip(owners, by_piece, strict=True):
        totals = totals or [np.zeros((owners[-1] + 1, *part.shape)) for part in sums]
        for total, part in zip(totals, sums, strict=True):
            total[batch] += part
    return shrunk_shifts(ClusterSums(*totals)).astype(np.float32)


def k_means(unit: Array, k: int, *, seed: int) -> Array:
    """Return at most ``k`` centres (× axes) of a sample of the cells."""
    from sklearn.cluster import KMeans

    chosen = np.random.default_rng(seed).permutation(len(unit))[
        : _CELLS_PER_CLUSTER * _MOST_CLUSTERS
    ]
    distinct = np.unique(unit[chosen], axis=0)
    search = KMeans(min(k, len(distinct)), n_init=1, max_iter=20, random_state=seed)
    # With more threads, the order of the sums would vary from run to run.
    with threadpool_limits(1, user_api="openmp"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        return np.asarray(search.fit(distinct).cluster_centers_)


def first_shifts(cells: Array, batches: Batches) -> Array:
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
    sizes = np.bincount(batches.codes) * alike
    shifts = (means - sizes @ means / max(sizes.sum(), 1)) * alike[:, None]
    spreads, axes = np.linalg.eigh(pooled)
    typical = spreads.mean() or 1
    return np.asarray(
        (shifts @ axes) * (typical / (typical + spreads)) @ axes.T, np.float32
    )


def align(
    cells: Array,
    guess: Array,
    batches: Batches,
    *,
    width: float,
    theta: float,
    seed: int,
) -> tuple[Array, list[Round]]:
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


def repeated(rounds: Sequence[Round], cells: Array, guess: Array, batch: int) -> Array:
    """Return cells of one batch after these rounds, from a first guess."""
    current = guess
    for step in rounds:
        current = cells - step.memberships(current, batch) @ step.shifts[batch]
    return current


def refit_last_round(
    last: Round, cells: Array, current: Array, batches: Batches
) -> None:
    """Move ``current`` by shifts from all of the ``cells``, a piece of them at a time."""
    owners, positions = zip(*pieces(batches), strict=True)

    def sums(batch: int, members: Array) -> ClusterSums:
        return _piece_sums(cells[members], last.memberships(current[members], batch))

    def move(batch: int, members: Array) -> None:
        current[members] = (
            cells[members] - last.memberships(current[members], batch) @ shifts[batch]
        )

    shifts = _shifts(in_threads(sums, owners, positions), owners)
    list(in_threads(move, owners, positions))
