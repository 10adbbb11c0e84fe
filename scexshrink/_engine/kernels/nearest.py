"""The nearest points in some lists of points.

It is a matrix product, ‖q − p‖² = ‖q‖² + ‖p‖² − 2 q·p, that keeps only each query's least
entries. Both are taken from the centre of the list, so that few digits cancel.

Points lie in *panels* of ``LANES``: one vector for each axis, and a last one for ‖p‖². Four
queries go through a panel at once, with their sums in registers.
"""

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import inlined, kernel
from .vector import LANES, add_scaled, any_below, load, store

_FOUR = np.uint64(4)


@inlined
def _keep(
    sums: Floats,
    positions: Indices,
    lengths: Floats,
    turn: int,
    p: int,
    query: int,
    best: Floats,
    found: Indices,
) -> None:
    """Put the points of panel ``p`` into a query's sorted list, where they belong."""
    last = best.shape[1] - 1
    for lane in range(LANES):
        square, at = sums[turn, lane] + lengths[turn], last
        if square < best[query, last]:
            while at and best[query, at - 1] > square:
                best[query, at] = best[query, at - 1]
                found[query, at] = found[query, at - 1]
                at -= 1
            best[query, at], found[query, at] = square, positions[p, lane]


@kernel
def search_lists(
    panels: Floats,
    positions: Indices,
    first_panel: Indices,
    centres: Floats,
    queries: Floats,
    asking: Indices,
    first_asking: Indices,
    best: Floats,
    found: Indices,
) -> None:
    """Improve each query's ``best`` squared distances, and the points ``found`` at them.

    List ``n`` has the panels from ``first_panel[n]`` on, and is searched by the queries in
    ``asking`` from ``first_asking[n]`` on. ``positions`` is panels × lanes.
    """
    n_axes, last = np.uint64(queries.shape[1]), best.shape[1] - 1
    factors = np.zeros((n_axes, _FOUR), np.float32)
    sums = np.empty((4, LANES), np.float32)
    lengths, limits = np.zeros(4, np.float32), np.zeros(4, np.float32)
    flat = factors.ravel()
    for n in range(len(first_panel) - 1):
        stop = first_asking[n + 1]
        for start in range(first_asking[n], stop, 4):
            limits[:] = -np.inf  # so that a turn without a query keeps nothing
            for turn in range(min(4, stop - start)):
                query, length = asking[start + turn], np.float32(0)
                for axis in range(n_axes):
                    step = queries[query, axis] - centres[n, axis]
                    factors[axis, turn] = -2 * step
                    length += step * step
                lengths[turn], limits[turn] = length, best[query, last] - length
            for p in range(first_panel[n], first_panel[n + 1]):
                row = np.uint64(p) * (n_axes + np.uint64(1))
                a = b = c = d = load(panels, row + n_axes)
                for axis in range(n_axes):
                    points, at = load(panels, row + axis), _FOUR * axis
                    a = add_scaled(a, flat[at], points)
                    b = add_scaled(b, flat[at + np.uint64(1)], points)
                    c = add_scaled(c, flat[at + np.uint64(2)], points)
                    d = add_scaled(d, flat[at + np.uint64(3)], points)
                near = (
                    any_below(a, limits[0]),
                    any_below(b, limits[1]),
                    any_below(c, limits[2]),
                    any_below(d, limits[3]),
                )
                if near[0] | near[1] | near[2] | near[3]:
                    store(sums, 0, a)
                    store(sums, 1, b)
                    store(sums, 2, c)
                    store(sums, 3, d)
                    for turn in range(4):
                        if near[turn]:
                            query = asking[start + turn]
                            _keep(sums, positions, lengths, turn, p, query, best, found)
                            limits[turn] = best[query, last] - lengths[turn]
