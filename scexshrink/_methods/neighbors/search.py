"""Nearest neighbours: exact in a small table, and in the nearest lists of a large one.

Points and queries are arrays of cells × axes. The search runs in our own threads, and so
brings no OpenMP, which hangs in a forked process.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.batches import members_of
from ..._engine.kernels.nearest import search_lists
from ..._engine.kernels.vector import LANES, aligned_zeros
from ..._utils.threads import in_threads, spans
from ..._utils.types import Floats, Indices

#: Up to this many pairs of a query and a point, the search is exact.
EXACT_PAIRS = 30_000**2
#: A larger one cuts the points into lists of about this size, by k-means, and each query
#: searches so many of the nearest lists.
_LIST, _PROBES = 400, 36
#: k-means sees so many points for each list, in so many rounds.
_TRAINING, _ROUNDS = 30, 4
#: The queries in one task, and the points in one list of an exact search, which then stay
#: in the second-level cache.
_QUERIES_AT_ONCE, _POINTS_AT_ONCE = 2**10, 2**10


@dataclass(frozen=True)
class _Lists:
    """Points in lists, laid out as ``search_lists`` reads them."""

    panels: Floats
    names: Indices
    first_panel: Indices

    @classmethod
    def of(cls, points: Floats, members: Sequence[Indices]) -> _Lists:
        """Return the lists with these members. Spare lanes are infinitely far away."""
        first = np.cumsum([0, *(-(-len(some) // LANES) for some in members)])
        names = np.full(first[-1] * LANES, -1, np.int32)
        for start, some in zip(first * LANES, members, strict=False):
            names[start : start + len(some)] = some
        lanes = names.reshape(-1, LANES)
        panels = aligned_zeros((len(lanes), points.shape[1], LANES), np.float32)
        for span in spans(len(lanes), _POINTS_AT_ONCE):
            rows = np.where(
                lanes[span, :, None] < 0, np.float32(np.inf), points[lanes[span]]
            )
            panels[span] = rows.transpose(0, 2, 1)
        return cls(panels.reshape(-1, LANES), lanes, first)

    def search(
        self, queries: Floats, k: int, stages: Iterable[Indices]
    ) -> tuple[Floats, Indices]:
        """Return queries × k squared distances and positions; -1 where points ran out.

        Each stage has the lists to search, as queries × lists.
        """
        best = np.full((len(queries), k), np.inf, np.float32)
        found = np.full((len(queries), k), -1, np.int32)
        for lists in stages:
            # A narrow type lets numpy sort by radix.
            flat = lists.ravel().astype(np.min_scalar_type(len(self.first_panel)))
            asking = (np.argsort(flat, kind="stable") // lists.shape[1]).astype(
                np.uint32
            )
            first = np.cumsum(np.bincount(flat + 1, minlength=len(self.first_panel)))
            search_lists(
                self.panels,
                self.names,
                self.first_panel,
                queries,
                asking,
                first,
                best=best,
                found=found,
            )
        return best, found


def _in_parts(
    search: Callable[[Indices], tuple[Floats, Indices]], order: Indices, k: int
) -> tuple[Floats, Indices]:
    """Run a search on threads, with the queries in this order."""
    squares, positions = (
        np.empty((len(order), k), np.float32),
        np.empty((len(order), k), np.int32),
    )

    def run(span: slice) -> None:
        squares[order[span]], positions[order[span]] = search(order[span])

    list(in_threads(run, spans(len(order), _QUERIES_AT_ONCE)))
    return squares, positions


def _exact_search(points: Floats, k: int) -> Callable[[Floats], tuple[Floats, Indices]]:
    """Return a function from some queries to their nearest among all points."""
    members = [
        np.arange(span.start, span.stop) for span in spans(len(points), _POINTS_AT_ONCE)
    ]
    lists, every = _Lists.of(points, members), np.arange(len(members))
    return lambda queries: lists.search(queries, k, [np.tile(every, (len(queries), 1))])


def _exactly(points: Floats, queries: Floats, k: int) -> tuple[Floats, Indices]:
    search = _exact_search(points, k)
    return _in_parts(lambda some: search(queries[some]), np.arange(len(queries)), k)


def _centres(points: Floats, n_lists: int) -> Floats:
    """Return lists × axes, from a few rounds of k-means on a sample."""
    sample = points[
        np.random.default_rng(0).permutation(len(points))[: _TRAINING * n_lists]
    ]
    centres = sample[:n_lists].copy()
    for _ in range(_ROUNDS):
        for n, members in enumerate(
            members_of(_exactly(centres, sample, 1)[1][:, 0], n_lists)
        ):
            if len(members):
                centres[n] = sample[members].mean(axis=0)
    return centres


def _n_lists(n_points: int) -> int:
    """Let lists grow with very many points, or finding them would outweigh the search."""
    return max(int(min(n_points / _LIST, 2.5 * n_points**0.5)), 1)


def _in_nearest_lists(
    points: Floats, queries: Floats, k: int
) -> tuple[Floats, Indices]:
    centres = _centres(points, _n_lists(len(points)))
    homes = _exactly(centres, points, 1)[1][:, 0]
    lists = _Lists.of(points, members_of(homes, len(centres)))
    nearest_lists = _exact_search(
        centres, min(max(_PROBES, 8 * k // _LIST), len(centres))
    )

    def search(some: Indices) -> tuple[Floats, Indices]:
        part = queries[some]
        probes = nearest_lists(part)[1]
        # After the nearest few lists, hardly a point is near enough to be looked at twice.
        return lists.search(
            part, k, [p for p in np.split(probes, [1, 6], axis=1) if p.size]
        )

    # Queries of one list go together, since they search the same lists.
    asking = homes if queries is points else _exactly(centres, queries, 1)[1][:, 0]
    squares, positions = _in_parts(search, np.argsort(asking, kind="stable"), k)
    if len(left := np.flatnonzero(positions[:, -1] < 0)):
        squares[left], positions[left] = _exactly(points, queries[left], k)
    return squares, positions


def nearest(points: Floats, queries: Floats, k: int) -> tuple[Floats, Indices]:
    """Return the distances to the nearest points, and their positions; queries × k."""
    same, points = queries is points, np.ascontiguousarray(points, np.float32)
    queries = points if same else np.ascontiguousarray(queries, np.float32)
    indexing = len(points) * (_n_lists(len(points)) + _LIST * _PROBES)
    exact = len(points) * len(queries) <= max(EXACT_PAIRS, indexing)
    squares, positions = (_exactly if exact else _in_nearest_lists)(points, queries, k)
    return np.sqrt(squares, out=squares), positions


def _duplicates(points: Floats, k: int) -> list[Indices]:
    """Return the positions of each set of more than ``k`` + 1 equal points."""
    mix = np.random.default_rng(0).integers(
        2**63, size=points.shape[1], dtype=np.uint64
    )
    bits = np.ascontiguousarray(points, np.float32).view(np.uint32)
    hashes = np.concatenate(
        [bits[span] @ mix for span in spans(len(bits), _QUERIES_AT_ONCE)]
    )
    order = np.argsort(hashes, kind="stable")
    _, firsts, sizes = np.unique(hashes[order], return_index=True, return_counts=True)
    large = sizes > k + 1
    return [order[i : i + n] for i, n in zip(firsts[large], sizes[large], strict=True)]


def nearest_others(points: Floats, k: int) -> tuple[Floats, Indices]:
    """Return the same as ``nearest`` for the points themselves, each without itself.

    Many equal points are joined in a ring. A search would give them all the same few
    neighbours, and work on the graph would then grow with the square of their number.
    """
    duplicates, searched = _duplicates(points, k), np.ones(len(points), bool)
    for copies in duplicates:
        searched[copies[k + 1 :]] = False
    rows, among = np.flatnonzero(searched), points[searched] if duplicates else points
    lengths, near = nearest(among, among, k + 1)
    others = near != np.arange(len(among))[:, None]
    others[others.all(axis=1), -1] = False  # among equal points, one may miss itself
    distances = np.zeros((len(points), k), np.float32)
    positions = np.empty((len(points), k), np.intp)
    distances[rows], positions[rows] = (
        lengths[others].reshape(-1, k),
        rows[near[others]].reshape(-1, k),
    )
    for copies in duplicates:
        positions[copies] = copies[
            (np.arange(len(copies))[:, None] + np.arange(1, k + 1)) % len(copies)
        ]
    return distances, positions
