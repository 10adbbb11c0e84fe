"""The nearest points in some lists of points.

It is a matrix product, ‖q − p‖² = ‖q‖² + ‖p‖² − 2 q·p, that keeps only each query's least
entries. Both are taken from the centre of the list, so that few digits cancel.

Points lie in *panels* of ``LANES``: one vector for each axis, and a last one for ‖p‖². Four
queries go through a panel at once, with their sums in registers.

A *candidate* is one integer: the bits of its squared distance, and below them its position.
So candidates sort by distance. A query collects them unsorted, and keeps the nearest half
whenever its row is full. A sorted list would cost k moves for each.
"""

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import inlined, kernel, shared
from .vector import LANES, add_scaled, first_lane, lanes_below, load, store

_FOUR = np.uint64(4)
#: Stands for no candidate. It sorts last, and its lower half reads as the position -1.
NO_CANDIDATE = np.iinfo(np.int64).max


@inlined
def _candidate(square: np.float32, position: int | np.uint32) -> np.int64:
    bits = np.float32(max(square, np.float32(0))).view(np.int32)
    return np.int64(bits) << 32 | position


@shared
def _keep_nearest(row: Indices, size: int, k: int) -> np.float32:
    """Move the k least of ``size`` candidates to the front; return the k-th distance².

    This is Hoare's selection, with a partition that has no branch to mispredict.
    """
    low = 0
    high = size - 1
    while low < high:
        middle = (low + high) // 2
        pivot = row[middle]
        row[middle] = row[high]
        split = np.uint64(low)
        for i in range(np.uint64(low), np.uint64(high)):
            candidate = row[i]
            row[i] = row[split]
            row[split] = candidate
            split += np.uint64(candidate < pivot)
        row[high] = row[split]
        row[split] = pivot
        if np.int64(split) >= k - 1:
            high = int(np.int64(split)) - 1
        if np.int64(split) <= k - 1:
            low = int(np.int64(split)) + 1
    return np.int32(row[k - 1] >> 32).view(np.float32)


@kernel
def search_lists(
    panels: Floats,
    positions: Indices,
    first_panel: Indices,
    centres: Floats,
    queries: Floats,
    asking: Indices,
    first_asking: Indices,
    candidates: Indices,
    n_candidates: Indices,
    farthest: Floats,
) -> None:
    """Add to each query's candidates the points within its ``farthest`` squared distance.

    List ``n`` has the panels from ``first_panel[n]`` on, and is searched by the queries in
    ``asking`` from ``first_asking[n]`` on. ``positions`` is panels × lanes, and
    ``candidates`` is queries × 2 k.
    """
    n_axes = np.uint64(queries.shape[1])
    k = candidates.shape[1] // 2
    factors = np.zeros((n_axes, _FOUR), np.float32)
    flat = factors.ravel()
    sums = np.empty((4, LANES), np.float32)
    lengths = np.zeros(4, np.float32)
    limits = np.zeros(4, np.float32)
    for n in range(len(first_panel) - 1):
        stop = first_asking[n + 1]
        for start in range(first_asking[n], stop, 4):
            limits[:] = -np.inf  # so that a turn without a query keeps nothing
            for turn in range(min(4, stop - start)):
                query = asking[start + turn]
                length = np.float32(0)
                for axis in range(n_axes):
                    step = queries[query, axis] - centres[n, axis]
                    factors[axis, turn] = -2 * step
                    length += step * step
                lengths[turn] = length
                limits[turn] = farthest[query] - length
            for p in range(first_panel[n], first_panel[n + 1]):
                row = np.uint64(p) * (n_axes + np.uint64(1))
                a = b = c = d = load(panels, row + n_axes)
                for axis in range(n_axes):
                    points = load(panels, row + axis)
                    at = _FOUR * axis
                    a = add_scaled(a, flat[at], points)
                    b = add_scaled(b, flat[at + np.uint64(1)], points)
                    c = add_scaled(c, flat[at + np.uint64(2)], points)
                    d = add_scaled(d, flat[at + np.uint64(3)], points)
                near = lanes_below(a, limits[0]) | lanes_below(b, limits[1]) << LANES
                near |= lanes_below(c, limits[2]) << 2 * LANES
                near |= lanes_below(d, limits[3]) << 3 * LANES
                if not near:
                    continue
                store(sums, 0, a)
                store(sums, 1, b)
                store(sums, 2, c)
                store(sums, 3, d)
                while near:
                    turn, lane = divmod(first_lane(near), LANES)
                    near &= near - 1
                    query = asking[start + turn]
                    size = n_candidates[query]
                    square = sums[turn, lane] + lengths[turn]
                    candidates[query, size] = _candidate(square, positions[p, lane])
                    n_candidates[query] = size + 1
                    if size + 1 == candidates.shape[1]:
                        farthest[query] = _keep_nearest(candidates[query], size + 1, k)
                        limits[turn] = farthest[query] - lengths[turn]
                        n_candidates[query] = k


@kernel
def exact_candidates(points: Floats, queries: Floats, positions: Indices) -> Indices:
    """Return the candidates at queries × some positions, with no digits lost."""
    candidates = np.empty(positions.shape, np.int64)
    for query in range(len(queries)):
        for n in range(positions.shape[1]):
            point = np.uint32(positions[query, n])
            square = 0.0
            for axis in range(points.shape[1]):
                step = points[point, axis] - queries[query, axis]
                square += step * step
            candidates[query, n] = _candidate(np.float32(square), point)
    return candidates


def unpacked(candidates: Indices) -> tuple[Floats, Indices]:
    """Return the squared distances and the positions of candidates."""
    squares = (candidates >> 32).astype(np.int32).view(np.float32)
    return squares, candidates.astype(np.int32)
