"""Nearest neighbours: exact in a small table, and in the nearest lists of a large one.

The latter is an inverted-file index. Points and queries are arrays of cells × axes. The
search runs in our own threads, and so brings no OpenMP, which hangs in a forked process.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.groups import Groups
from ..._engine.kernels.nearest import (
    NO_CANDIDATE,
    exact_candidates,
    search_lists,
    unpacked,
)
from ..._engine.kernels.vector import LANES, aligned_zeros
from ..._utils.threads import in_threads, spans
from ..._utils.types import Floats, Indices

#: Up to this many pairs of a query and a point, the search is exact.
EXACT_PAIRS = 30_000**2
#: A larger one cuts the points into lists of about this size, by k-means.
_LIST = 400
#: The points that a query is compared with; a list's centre counts for one and a half.
_BUDGET = 16_000
#: The fewest lists that a query searches.
_FEWEST_PROBES = 24
#: The points that k-means sees for each list.
_TRAINING = 25
_ROUNDS = 3
#: Distances from a product lose digits, so a few more are found, and then ranked exactly.
_SPARE = 2
#: The most queries in one task.
_QUERIES_AT_ONCE = 2**12
#: So many points of an exact search stay in the second-level cache.
_POINTS_AT_ONCE = 2**10


@dataclass(frozen=True)
class _Lists:
    """Points in lists, laid out as ``search_lists`` reads them."""

    panels: Floats
    positions: Indices
    first_panel: Indices
    centres: Floats

    @classmethod
    def of(cls, points: Floats, members: Sequence[Indices]) -> _Lists:
        """Return the lists with these members. Spare lanes are infinitely far away."""
        first = np.cumsum([0, *(-(-len(some) // LANES) for some in members)])
        n_axes = points.shape[1]
        positions = np.full((first[-1], LANES), -1, np.int32)
        panels = aligned_zeros((first[-1], n_axes + 1, LANES), np.float32)
        centres = np.zeros((len(members), n_axes), np.float32)
        for n, some in enumerate(members):
            own = slice(first[n], first[n + 1])
            steps = points[some]
            centres[n] = steps.sum(axis=0) / max(len(some), 1)
            steps -= centres[n]
            rows = np.zeros((positions[own].size, n_axes + 1), np.float32)
            rows[: len(some), :-1] = steps
            rows[len(some) :, -1] = np.inf
            rows[: len(some), -1] = np.einsum("ik,ik->i", steps, steps)
            panels[own] = rows.reshape(-1, LANES, n_axes + 1).transpose(0, 2, 1)
            positions[own].flat[: len(some)] = some
        return cls(panels.reshape(-1, LANES), positions, first, centres)

    def search(self, queries: Floats, k: int, stages: Iterable[Indices]) -> Indices:
        """Return queries × k positions, about nearest first; -1 where points ran out.

        Each stage has the lists to search, as queries × lists.
        """
        found = {
            "candidates": np.full((len(queries), 2 * k), NO_CANDIDATE),
            "n_candidates": np.zeros(len(queries), np.int64),
            "farthest": np.full(len(queries), np.inf, np.float32),
        }
        layout = self.panels, self.positions, self.first_panel, self.centres
        for lists in stages:
            # A narrow type lets numpy sort by radix.
            flat = lists.ravel().astype(np.min_scalar_type(len(self.first_panel)))
            order = np.argsort(flat, kind="stable")
            asking = (order // lists.shape[1]).astype(np.uint32)
            first = np.cumsum(np.bincount(flat + 1, minlength=len(self.first_panel)))
            search_lists(*layout, queries, asking, first, **found)
        # What was dropped is farther than what was kept, and sorts after it.
        return unpacked(np.sort(found["candidates"])[:, :k])[1]


def _in_parts(search: Callable[[Indices], Indices], order: Indices, k: int) -> Indices:
    """Run a search on threads, with the queries in this order."""
    positions = np.empty((len(order), k), np.int32)

    def run(span: slice) -> None:
        positions[order[span]] = search(order[span])

    size = int(np.clip(len(order) // 16, _QUERIES_AT_ONCE // 16, _QUERIES_AT_ONCE))
    list(in_threads(run, spans(len(order), size)))
    return positions


def _among_all(points: Floats, queries: Floats, k: int) -> Indices:
    members = [np.r_[part] for part in spans(len(points), _POINTS_AT_ONCE)]
    lists = _Lists.of(points, members)
    every = np.arange(len(members))

    def search(some: Indices) -> Indices:
        return lists.search(queries[some], k, [np.tile(every, (len(some), 1))])

    return _in_parts(search, np.arange(len(queries)), k)


def _centres(points: Floats, n_lists: int) -> Floats:
    """Return lists × axes, from a few rounds of k-means on a sample."""
    shuffled = np.random.default_rng(0).permutation(len(points))
    sample = points[shuffled[: _TRAINING * n_lists]]
    centres = sample[:n_lists].copy()
    for _ in range(_ROUNDS):
        nearest_lists = _among_all(centres, sample, 1)[:, 0]
        for n, members in enumerate(Groups.numbered(nearest_lists).members()):
            if len(members):
                centres[n] = sample[members].mean(axis=0)
    return centres


def _n_lists(n_points: int) -> int:
    """Let lists grow with very many points, or finding them would outweigh the search."""
    return max(int(min(n_points / _LIST, 2.5 * n_points**0.5)), 1)


def _in_nearest_lists(points: Floats, queries: Floats, k: int) -> Indices:
    n_lists = _n_lists(len(points))
    centres = _centres(points, n_lists)
    affordable = (max(_BUDGET, 30 * k) - 3 * n_lists // 2) * n_lists // len(points)
    probes = _among_all(centres, queries, min(max(affordable, _FEWEST_PROBES), n_lists))
    nearest_lists = probes if queries is points else _among_all(centres, points, 1)
    lists = _Lists.of(points, Groups.numbered(nearest_lists[:, 0], n_lists).members())

    def search(some: Indices) -> Indices:
        # After the nearest few lists, hardly a point is near enough to be looked at twice.
        stages = np.split(probes[some], [1, 6], axis=1)
        return lists.search(queries[some], k, [stage for stage in stages if stage.size])

    # Queries of one list go together, since they search the same lists.
    positions = _in_parts(search, np.argsort(probes[:, 0], kind="stable"), k)
    left = np.flatnonzero(positions[:, -1] < 0)
    if len(left):
        positions[left] = _among_all(points, queries[left], k)
    return positions


def nearest(points: Floats, queries: Floats, k: int) -> tuple[Floats, Indices]:
    """Return the distances to the nearest points, and their positions; queries × k."""
    same = queries is points
    points = np.ascontiguousarray(points, np.float32)
    queries = points if same else np.ascontiguousarray(queries, np.float32)
    indexing = len(points) * (_n_lists(len(points)) + _BUDGET)
    exact = len(points) * len(queries) <= max(EXACT_PAIRS, indexing)
    search = _among_all if exact else _in_nearest_lists
    candidates = search(points, queries, min(k + _SPARE, len(points)))
    distances = np.empty((len(queries), k), np.float32)
    positions = candidates[:, :k]

    def rank(span: slice) -> None:
        exact = exact_candidates(points, queries[span], candidates[span])
        squares, positions[span] = unpacked(np.sort(exact)[:, :k])
        distances[span] = np.sqrt(squares)

    list(in_threads(rank, spans(len(queries), _QUERIES_AT_ONCE // 2)))
    return distances, positions


def _duplicates(points: Floats, k: int) -> list[Indices]:
    """Return the positions of each set of more than ``k`` + 1 equal points."""
    rng = np.random.default_rng(0)
    mix = rng.integers(2**63, size=points.shape[1], dtype=np.uint64)
    bits = np.ascontiguousarray(points, np.float32).view(np.uint32)
    parts = spans(len(bits), _QUERIES_AT_ONCE)
    hashes = np.concatenate([bits[part] @ mix for part in parts])
    order = np.argsort(hashes, kind="stable")
    _, firsts, sizes = np.unique(hashes[order], return_index=True, return_counts=True)
    large = sizes > k + 1
    return [order[i : i + n] for i, n in zip(firsts[large], sizes[large], strict=True)]


def nearest_others(points: Floats, k: int) -> tuple[Floats, Indices]:
    """Return the same as ``nearest`` for the points themselves, each without itself.

    Many equal points are joined in a ring. A search would give them all the same few
    neighbours, and work on the graph would then grow with the square of their number.
    """
    duplicates = _duplicates(points, k)
    searched = np.ones(len(points), bool)
    for copies in duplicates:
        searched[copies[k + 1 :]] = False
    rows = np.flatnonzero(searched)
    among = points[searched] if duplicates else points
    lengths, near = nearest(among, among, k + 1)
    others = near != np.arange(len(among))[:, None]
    others[others.all(axis=1), -1] = False  # among equal points, one may miss itself
    distances = np.zeros((len(points), k), np.float32)
    positions = np.empty((len(points), k), np.intp)
    distances[rows] = lengths[others].reshape(-1, k)
    positions[rows] = rows[near[others]].reshape(-1, k)
    for copies in duplicates:
        following = np.arange(len(copies))[:, None] + np.arange(1, k + 1)
        positions[copies] = copies[following % len(copies)]
    return distances, positions
