"""Moving batches onto each other within soft clusters of cells.

Soft clusters and shifts are the idea of Harmony (Korsunsky et al. 2019). Cells are
arrays of cells × axes in float32, none of them empty.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import in_threads, one_openmp_thread, spans
from ..._utils.types import Floats, Indices
from .pull import Kinship, Pull, pull_between
from .shifts import ClusterSums, shrunk_shifts

#: The width σ of the soft clusters.
_WIDTH = 0.05
_CELLS_PER_CLUSTER = 30
_MOST_CLUSTERS = 100
#: The most cells whose memberships are worked on at once, which then fit in the cache.
_PIECE = 2048


def directions(cells: Floats) -> Floats:
    """Return unit vectors; the origin stays where it is."""
    lengths = np.sqrt(np.einsum("ik,ik->i", cells, cells))[:, None]
    return np.asarray(cells / np.where(lengths > 0, lengths, 1), np.float32)


def pieces(batches: Groups) -> Iterator[tuple[int, Indices]]:
    """Yield a batch and the positions of some of its cells, until all were named."""
    for batch, members in enumerate(batches.members()):
        for span in spans(len(members), _PIECE):
            yield batch, members[span]


def logits(unit: Floats, centres: Floats) -> Floats:
    """Return 2 cos / σ as cells × clusters, from unit vectors."""
    return np.asarray(unit @ (centres.T * np.float32(2 / _WIDTH)))


def softmax(values: Floats) -> Floats:
    """Return the exponentials of cells × clusters, closed for each cell."""
    values = values - values.max(axis=1, keepdims=True)
    # The floor keeps the squares of memberships out of the slow subnormal numbers.
    np.exp(np.maximum(values, -30, out=values), out=values)
    values *= 1 / (values @ np.ones(values.shape[1], np.float32))[:, None]
    return np.asarray(values)


@dataclass(frozen=True)
class Round:
    """One round of an alignment, which can be repeated on any cells of its batches."""

    #: Clusters × axes, of unit length.
    centres: Floats
    pull: Pull | None
    #: Batches × clusters × axes.
    shifts: Floats
    #: Batches × axes: the part of a batch's shifts that all clusters share.
    overall: Floats

    def memberships(self, cells: Floats, batch: int) -> Floats:
        """Return cells × clusters, for cells of one batch."""
        nearness = logits(directions(cells), self.centres)
        return _with_visits(self.pull, nearness, softmax(nearness), batch)


def _with_visits(
    pull: Pull | None, nearness: Floats, homes: Floats, batch: int
) -> Floats:
    """Return the memberships of one batch's cells: half at home, half where pulled to.

    Without the half that stays, two clusters would swap their cells.
    """
    if pull is None or not (drawn := pull.strength * pull.absence[batch]).any():
        return homes
    return (homes + softmax(nearness + homes @ (drawn * np.float32(2 / _WIDTH)))) / 2


def _piece_sums(start: Floats, r: Floats) -> ClusterSums:
    """Return the sums over some cells of one batch, with memberships ``r``."""
    ones, squares = np.ones(len(r), np.float32), np.einsum("ik,ik->i", start, start)
    return ClusterSums(ones @ r, np.einsum("ik,ik->k", r, r), squares @ r, r.T @ start)


def _shifts(
    by_piece: Iterable[ClusterSums], owners: Sequence[int]
) -> tuple[Floats, Floats]:
    """Return the ``shrunk_shifts``, from each piece's sums and its batch."""
    totals: list[Floats] = []
    for batch, sums in zip(owners, by_piece, strict=True):
        totals = totals or [np.zeros((owners[-1] + 1, *part.shape)) for part in sums]
        for total, part in zip(totals, sums, strict=True):
            total[batch] += part
    return shrunk_shifts(ClusterSums(*totals))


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


def align(
    cells: Floats,
    batches: Groups,
    kinship: Kinship | None,
    *,
    theta: float,
    n_rounds: int,
    seed: int,
) -> tuple[Floats, list[Round]]:
    """Return the aligned cells, and the rounds that led there."""
    n_clusters = int(np.clip(len(cells) // _CELLS_PER_CLUSTER, 2, _MOST_CLUSTERS))
    centres = directions(k_means(directions(cells), n_clusters, seed=seed))
    owners, positions = zip(*pieces(batches), strict=True)
    start = current = [cells[members] for members in positions]
    rounds = []
    for _ in range(n_rounds):
        unit = list(map(directions, current))
        nearness = [logits(part, centres) for part in unit]
        soft, pull = list(map(softmax, nearness)), None
        if kinship and theta:
            by_part = np.array([homes.sum(axis=0) for homes in soft])
            occupancy = Groups.numbered(np.array(owners)).indicator().T @ by_part
            pull = pull_between(occupancy, centres, kinship, theta)
            soft = list(map(partial(_with_visits, pull), nearness, soft, owners))
        shifts, overall = _shifts(map(_piece_sums, start, soft), owners)
        current = [
            z - r @ shifts[b] for z, r, b in zip(start, soft, owners, strict=True)
        ]
        rounds.append(Round(centres, pull, shifts, overall))
        sums = [r.T @ u for r, u in zip(soft, unit, strict=True)]
        centres = directions(np.sum(sums, axis=0))
    aligned = np.empty_like(cells)
    aligned[np.concatenate(positions)] = np.concatenate(current)
    return aligned, rounds


def repeated(rounds: Sequence[Round], cells: Floats, batch: int) -> Floats:
    """Return cells of one batch after these rounds."""
    current = cells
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
        shift = last.memberships(current[members], batch) @ shifts[batch]
        current[members] = cells[members] - shift

    shifts, _ = _shifts(in_threads(sums, owners, positions), owners)
    list(in_threads(move, owners, positions))
