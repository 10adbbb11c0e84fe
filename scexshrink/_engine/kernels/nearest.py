"""The nearest points in some lists of points.

Points lie in *panels* of ``LANES``, axis by axis, so that one vector holds one axis of
sixteen points. Four queries go through a panel at once, with their sums in registers.
"""

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import kernel, shared
from .vector import LANES, add_squared_step, any_below, load, store, zero


@shared
def _keep(squares: Floats, names: Indices, best: Floats, found: Indices) -> None:
    """Put a panel's points into a query's sorted list, where they are near enough."""
    for lane in range(LANES):
        square, at = squares[lane], len(best) - 1
        if square < best[at]:
            while at and best[at - 1] > square:
                best[at], found[at] = best[at - 1], found[at - 1]
                at -= 1
            best[at], found[at] = square, names[lane]


@kernel
def search_lists(
    panels: Floats,
    names: Indices,
    first_panel: Indices,
    queries: Floats,
    asking: Indices,
    first_asking: Indices,
    best: Floats,
    found: Indices,
) -> None:
    """Improve each query's ``best`` squared distances, and the points ``found`` at them.

    List ``n`` has the panels from ``first_panel[n]`` on, and is searched by the queries in
    ``asking`` from ``first_asking[n]`` on. ``names`` is panels × lanes.
    """
    n_axes, last = queries.shape[1], best.shape[1] - 1
    squares = np.empty((4, LANES), panels.dtype)
    for n in range(len(first_panel) - 1):
        stop = first_asking[n + 1]
        for start in range(first_asking[n], stop, 4):
            # Where fewer than four are left, the last fills in, and is kept only once.
            i, j = asking[start], asking[min(start + 1, stop - 1)]
            k, m = asking[min(start + 2, stop - 1)], asking[min(start + 3, stop - 1)]
            for p in range(first_panel[n], first_panel[n + 1]):
                a = b = c = d = zero(panels)
                for axis in range(n_axes):
                    points = load(panels, p * n_axes + axis)
                    a = add_squared_step(a, queries[i, axis], points)
                    b = add_squared_step(b, queries[j, axis], points)
                    c = add_squared_step(c, queries[k, axis], points)
                    d = add_squared_step(d, queries[m, axis], points)
                near = (
                    any_below(a, best[i, last]),
                    any_below(b, best[j, last]),
                    any_below(c, best[k, last]),
                    any_below(d, best[m, last]),
                )
                if near[0] | near[1] | near[2] | near[3]:
                    store(squares, 0, a)
                    store(squares, 1, b)
                    store(squares, 2, c)
                    store(squares, 3, d)
                    for turn in range(min(4, stop - start)):
                        if near[turn]:
                            query = asking[start + turn]
                            _keep(squares[turn], names[p], best[query], found[query])
