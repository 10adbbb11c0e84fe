"""Products and sums over a block of packed profiles.

Row ``i`` is ``scale[i]`` times its packed entries (see ``powers.pack``), followed by
the dense row ``smooth[i]``, which starts at column ``offset[i]``. A panel holds
``LANES`` vectors, one cache line for each column.
"""

from __future__ import annotations

import numpy as np

from .._types import Array
from .interpolation import TAPS
from .jit import kernel, shared
from .vector import add, add_scaled, load, store, zero

_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))


@shared
def _row(
    gene_ptr: Array, value_ptr: Array, i: int
) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Return where a row's ones start, its other genes start and end, and its values.

    Unsigned indices spare numba its check for negative ones.
    """
    stop = np.uint64(gene_ptr[i + 1])
    middle = stop - np.uint64(value_ptr[i + 1] - value_ptr[i])
    return np.uint64(gene_ptr[i]), middle, stop, np.uint64(value_ptr[i])


@kernel
def gather(
    gene_ptr: Array,
    genes: Array,
    value_ptr: Array,
    values: Array,
    scale: Array,
    smooth: Array,
    offset: Array,
    panel: Array,
    out: Array,
) -> None:
    """Set ``out = block @ panel``. Four sums take turns, to hide the adder's delay."""
    for i in range(len(scale)):
        k, middle, stop, v = _row(gene_ptr, value_ptr, i)
        a = b = c = d = zero(panel)
        while k + _FOUR <= middle:
            a = add(a, load(panel, genes[k]))
            b = add(b, load(panel, genes[k + _ONE]))
            c = add(c, load(panel, genes[k + _TWO]))
            d = add(d, load(panel, genes[k + _THREE]))
            k += _FOUR
        while k < middle:
            a = add(a, load(panel, genes[k]))
            k += _ONE
        while k + _FOUR <= stop:
            a = add_scaled(a, values[v], load(panel, genes[k]))
            b = add_scaled(b, values[v + _ONE], load(panel, genes[k + _ONE]))
            c = add_scaled(c, values[v + _TWO], load(panel, genes[k + _TWO]))
            d = add_scaled(d, values[v + _THREE], load(panel, genes[k + _THREE]))
            k, v = k + _FOUR, v + _FOUR
        while k < stop:
            a = add_scaled(a, values[v], load(panel, genes[k]))
            k, v = k + _ONE, v + _ONE
        dense = zero(panel)
        for t in range(smooth.shape[1]):
            dense = add_scaled(dense, smooth[i, t], load(panel, offset[i] + t))
        store(out, i, add_scaled(dense, scale[i], add(add(a, b), add(c, d))))


@kernel
def scatter(
    gene_ptr: Array,
    genes: Array,
    value_ptr: Array,
    values: Array,
    scale: Array,
    smooth: Array,
    offset: Array,
    panel: Array,
    out: Array,
) -> None:
    """Add ``block.T @ panel`` to ``out``.

    It is not fused with ``gather``: one panel over the genes about fills a core's
    cache, and two at once would evict each other.
    """
    for i in range(len(scale)):
        start, middle, stop, v = _row(gene_ptr, value_ptr, i)
        row = load(panel, i)
        for t in range(smooth.shape[1]):
            j = offset[i] + t
            store(out, j, add_scaled(load(out, j), smooth[i, t], row))
        row = add_scaled(zero(panel), scale[i], row)
        for k in range(start, middle):
            gene = genes[k]
            store(out, gene, add(load(out, gene), row))
        for k in range(stop - middle):
            gene = genes[middle + k]
            store(out, gene, add_scaled(load(out, gene), values[v + k], row))


@kernel
def column_sums(
    gene_ptr: Array,
    genes: Array,
    value_ptr: Array,
    values: Array,
    weight: Array,
    batch: Array,
    out: Array,
) -> None:
    """Add each row's packed entries, times its weight, to ``out[batch]``."""
    for i in range(len(weight)):
        start, middle, stop, v = _row(gene_ptr, value_ptr, i)
        sums, w = out[batch[i]], weight[i]
        for k in range(start, middle):
            sums[genes[k]] += w
        for k in range(stop - middle):
            sums[genes[middle + k]] += w * values[v + k]


@kernel
def sparse_squares(
    gene_ptr: Array,
    genes: Array,
    value_ptr: Array,
    values: Array,
    scale: Array,
    smooth: Array,
    batch: Array,
    mass: Array,
    first: Array,
    taps: Array,
    metric: Array,
) -> tuple[Array, Array]:
    """Return the row and column sums of ``(p − u)² − u²`` over the nonzeros ``p``.

    ``u`` is the low-rank part: a gene's last tap, plus its other taps times the
    entries of ``smooth[i]`` from ``first`` on. Rows weigh genes by ``metric``, and
    columns weigh cells by ``mass``. The sums of ``u²`` need no loop over nonzeros.
    """
    rows, columns = np.zeros(len(scale)), np.zeros(len(metric))
    nodes = np.empty(smooth.shape[1])
    for i in range(len(scale)):
        start, middle, stop, v = _row(gene_ptr, value_ptr, i)
        for t in range(len(nodes)):
            nodes[t] = smooth[i, t]
        b, row_scale, row_mass, total = np.uint32(batch[i]), scale[i], mass[i], 0.0
        for k in range(start, stop):
            j = genes[k]
            p = row_scale * values[v + k - middle] if k >= middle else row_scale
            u, node = taps[j, b, taps.shape[2] - 1], np.uint64(first[j, b])
            if taps.shape[2] == TAPS + 1:  # a constant bound lets the loop unroll
                for t in range(TAPS):
                    u += taps[j, b, t] * nodes[node + np.uint64(t)]
            else:
                for t in range(taps.shape[2] - 1):
                    u += taps[j, b, t] * nodes[node + np.uint64(t)]
            term = p * (p - 2 * u)
            total += metric[j] * term
            columns[j] += row_mass * term
        rows[i] = total
    return rows, columns
