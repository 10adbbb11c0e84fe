"""Sums over a block of tiled profiles, in float64."""

import numpy as np

from ..._utils.types import Floats, Indices
from .interpolation import TAPS
from .jit import kernel
from .tiles import GROUP, SPARE
from .vector import window_dot

_ONE, _GROUP = np.uint64(1), np.uint64(GROUP)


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
    rows, columns = np.zeros(len(scale)), np.zeros(len(metric))
    n_batches, n_taps = np.uint64(taps.shape[1]), np.uint64(taps.shape[2])
    width, last = np.uint64(smooth.shape[1]), n_taps - _ONE
    flat_taps, flat_smooth, nodes = taps.ravel(), smooth.ravel(), first.ravel()
    for t in range(len(starts) - 1):
        row, k, v = starts[t, 0], starts[t, 1], starts[t, 2]
        for g in range(starts[t, 3], starts[t + 1, 3]):
            valued, size = g >= starts[t, 4], _GROUP * np.uint64(lengths[g])
            for lane in range(GROUP):
                j, n, total = np.uint64(genes[g, lane]), np.uint64(lane), 0.0
                weight, cell = metric[j], cells[k + n]
                while n < size and cell != SPARE:
                    i, value = row + np.uint64(cell), values[v + n] if valued else 1.0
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
            k, v = k + size, v + (size if valued else np.uint64(0))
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
    weights, batches = np.zeros(SPARE + 1), np.zeros(SPARE + 1, np.uint32)
    for t in range(len(starts) - 1):
        first, k, v, others = starts[t, 0], starts[t, 1], starts[t, 2], starts[t, 4]
        for row in range(first, starts[t + 1, 0]):
            weights[row - first], batches[row - first] = weight[row], batch[row]
        for g in range(starts[t, 3], starts[t + 1, 3]):
            valued = g >= others
            for _ in range(lengths[g]):
                for lane in range(GROUP):
                    i, value = cells[k], values[v] if valued else 1.0
                    out[batches[i], genes[g, lane]] += weights[i] * value
                    k, v = k + _ONE, v + np.uint64(valued)
