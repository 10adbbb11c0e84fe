"""Products with, and sums over, a block of tiled profiles.

Row ``i`` is ``scale[i]`` times its entries in the tiles, followed by the dense row
``smooth[i]``, which starts at column ``offset[i]``. A panel holds ``LANES`` vectors, one
cache line for each column. Unsigned indices spare numba its check for negative ones.
"""

from typing import Any

import numpy as np

from ..._utils.types import Array, Floats, Indices
from .interpolation import TAPS
from .jit import inlined, kernel
from .tiles import GROUP, SPARE
from .vector import add, add_scaled, load, prefetch, store, window_dot, zero

_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))
_GROUP = np.uint64(GROUP)


@inlined
def _bump(panel: Floats, row: Any, vector: Any) -> None:
    store(panel, row, add(load(panel, row), vector))


@inlined
def _bump_scaled(panel: Floats, row: Any, factor: Any, vector: Any) -> None:
    store(panel, row, add_scaled(load(panel, row), factor, vector))


@inlined
def _four(array: Array, k: np.uint64) -> tuple[Any, Any, Any, Any]:
    return array[k], array[k + _ONE], array[k + _TWO], array[k + _THREE]


@inlined
def _group(genes: Indices, g: Any, panel: Floats) -> tuple[Any, Any, Any, Any]:
    """Return a group's genes, and fetch the vectors of those three groups on."""
    ahead = min(g + _THREE, np.uint64(len(genes) - 1))
    for lane in range(GROUP):
        prefetch(panel, genes[ahead, lane])
    return genes[g, 0], genes[g, 1], genes[g, 2], genes[g, 3]


@kernel
def multiply(
    starts: Indices,
    genes: Indices,
    lengths: Indices,
    cells: Indices,
    values: Floats,
    scale: Floats,
    smooth: Floats,
    offset: Indices,
    panel: Floats,
    tile: Floats,
    out: Floats,
) -> None:
    """Set ``out = block @ panel``. ``tile`` is room for a tile's vectors.

    Cells are read a step ahead, since a read may have to wait for the writes before it.
    """
    for t in range(len(starts) - 1):
        first = starts[t, 0]
        k = starts[t, 1]
        v = starts[t, 2]
        others = starts[t, 4]
        for i in range(SPARE + 1):
            store(tile, i, zero(panel))
        ahead = _four(cells, k)
        for g in range(starts[t, 3], starts[t + 1, 3]):
            j = _group(genes, g, panel)
            a = load(panel, j[0])
            b = load(panel, j[1])
            c = load(panel, j[2])
            d = load(panel, j[3])
            stop = k + _FOUR * np.uint64(lengths[g])
            while k < stop and g < others:
                now = ahead
                k = k + _FOUR
                ahead = _four(cells, k)
                _bump(tile, now[0], a)
                _bump(tile, now[1], b)
                _bump(tile, now[2], c)
                _bump(tile, now[3], d)
            while k < stop:
                now = ahead
                k = k + _FOUR
                x = _four(values, v)
                v = v + _FOUR
                ahead = _four(cells, k)
                _bump_scaled(tile, now[0], x[0], a)
                _bump_scaled(tile, now[1], x[1], b)
                _bump_scaled(tile, now[2], x[2], c)
                _bump_scaled(tile, now[3], x[3], d)
        for row in range(first, starts[t + 1, 0]):
            dense = zero(panel)
            for n in range(smooth.shape[1]):
                dense = add_scaled(dense, smooth[row, n], load(panel, offset[row] + n))
            store(out, row, add_scaled(dense, scale[row], load(tile, row - first)))


@kernel
def multiply_transposed(
    starts: Indices,
    genes: Indices,
    lengths: Indices,
    cells: Indices,
    values: Floats,
    scale: Floats,
    smooth: Floats,
    offset: Indices,
    panel: Floats,
    tile: Floats,
    out: Floats,
) -> None:
    """Add ``block.T @ panel`` to ``out``. ``tile`` is room for a tile's vectors."""
    store(tile, SPARE, zero(panel))
    for t in range(len(starts) - 1):
        first = starts[t, 0]
        k = starts[t, 1]
        v = starts[t, 2]
        others = starts[t, 4]
        for row in range(first, starts[t + 1, 0]):
            vector = load(panel, row)
            for n in range(smooth.shape[1]):
                _bump_scaled(out, offset[row] + n, smooth[row, n], vector)
            store(tile, row - first, add_scaled(zero(panel), scale[row], vector))
        for g in range(starts[t, 3], starts[t + 1, 3]):
            j = _group(genes, g, out)
            a = b = c = d = zero(panel)
            stop = k + _FOUR * np.uint64(lengths[g])
            while k < stop and g < others:
                now = _four(cells, k)
                k = k + _FOUR
                a = add(a, load(tile, now[0]))
                b = add(b, load(tile, now[1]))
                c = add(c, load(tile, now[2]))
                d = add(d, load(tile, now[3]))
            while k < stop:
                now = _four(cells, k)
                k = k + _FOUR
                x = _four(values, v)
                v = v + _FOUR
                a = add_scaled(a, x[0], load(tile, now[0]))
                b = add_scaled(b, x[1], load(tile, now[1]))
                c = add_scaled(c, x[2], load(tile, now[2]))
                d = add_scaled(d, x[3], load(tile, now[3]))
            _bump(out, j[0], a)
            _bump(out, j[1], b)
            _bump(out, j[2], c)
            _bump(out, j[3], d)


@kernel
def sparse_squares(
    starts: Indices,
    genes: Indices,
    lengths: Indices,
    cells: Indices,
    values: Floats,
    scale: Floats,
    smooth: Floats,
    batch: Indices,
    mass: Floats,
    first: Indices,
    taps: Floats,
    metric: Floats,
) -> tuple[Floats, Floats]:
    """Return the row and column sums of ``(p − u)² − u²`` over the nonzeros ``p``.

    ``u`` is the low-rank part: a gene's last tap, plus its other taps times the
    entries of ``smooth[i]`` from ``first`` on. Rows weigh genes by ``metric``, and
    columns weigh cells by ``mass``. The sums of ``u²`` need no loop over nonzeros.
    """
    rows = np.zeros(len(scale))
    columns = np.zeros(len(metric))
    n_batches = np.uint64(taps.shape[1])
    n_taps = np.uint64(taps.shape[2])
    width = np.uint64(smooth.shape[1])
    last = n_taps - _ONE
    flat_taps = taps.ravel()
    flat_smooth = smooth.ravel()
    nodes = first.ravel()
    for t in range(len(starts) - 1):
        row = starts[t, 0]
        k = starts[t, 1]
        v = starts[t, 2]
        for g in range(starts[t, 3], starts[t + 1, 3]):
            valued = g >= starts[t, 4]
            size = _GROUP * np.uint64(lengths[g])
            for lane in range(GROUP):
                j = np.uint64(genes[g, lane])
                n = np.uint64(lane)
                total = 0.0
                weight = metric[j]
                cell = cells[k + n]
                while n < size and cell != SPARE:
                    i = row + np.uint64(cell)
                    value = values[v + n] if valued else 1.0
                    n += _GROUP
                    cell = cells[k + n]  # read early, or it would wait for the writes
                    at = j * n_batches + np.uint64(batch[i])
                    node = i * width + np.uint64(nodes[at])
                    at *= n_taps
                    u = flat_taps[at + last]
                    if last == TAPS:
                        u += window_dot(flat_taps, at, flat_smooth, node)
                    else:
                        for tap in range(last):
                            u += flat_taps[at + tap] * flat_smooth[node + tap]
                    term = scale[i] * value * (scale[i] * value - 2 * u)
                    total += mass[i] * term
                    rows[i] += weight * term
                columns[j] += total
            k = k + size
            v = v + (size if valued else np.uint64(0))
    return rows, columns


@kernel
def column_sums(
    starts: Indices,
    genes: Indices,
    lengths: Indices,
    cells: Indices,
    values: Floats,
    weight: Floats,
    batch: Indices,
    out: Floats,
) -> None:
    """Add each row's entries, times its weight, to ``out[batch]``."""
    weights = np.zeros(SPARE + 1)
    batches = np.zeros(SPARE + 1, np.uint32)
    for t in range(len(starts) - 1):
        first = starts[t, 0]
        k = starts[t, 1]
        v = starts[t, 2]
        others = starts[t, 4]
        for row in range(first, starts[t + 1, 0]):
            weights[row - first] = weight[row]
            batches[row - first] = batch[row]
        for g in range(starts[t, 3], starts[t + 1, 3]):
            valued = g >= others
            for _ in range(lengths[g]):
                for lane in range(GROUP):
                    i = cells[k]
                    value = values[v] if valued else 1.0
                    out[batches[i], genes[g, lane]] += weights[i] * value
                    k = k + _ONE
                    v = v + np.uint64(valued)
