"""Raising each row's counts to its own power.

A cell has a thousand nonzeros but a few dozen distinct counts, so logs and powers are
taken once for each of those.
"""

from typing import TypeAlias

import numpy as np

from ..._utils.types import Array, Floats, Indices
from .jit import kernel, shared

BINS = 256

#: Each entry's bin; the bins' counters; the distinct counts; how often each occurs.
Histogram: TypeAlias = tuple[Array, Array, Array, Array]
_LOGS = np.log(np.maximum(np.arange(BINS), 1))


@shared
def new_histogram(indptr: Indices) -> Histogram:
    """Return the room to tally any row of a block."""
    longest = 0
    for i in range(len(indptr) - 1):
        longest = max(longest, indptr[i + 1] - indptr[i])
    bins = np.zeros(4 * BINS, np.int32)
    return np.empty(longest, np.uint8), bins, np.empty(longest), np.empty(longest)


@shared
def tally(row: Floats, histogram: Histogram) -> tuple[int, int]:
    """List a row's positive counts; return how many have a bin, and how many in all.

    Large and fractional counts get bin 0 and are listed last, one by one. The first
    loop vectorises. In the second, four sets of counters take turns, since most
    entries are ones and would otherwise queue for the same counter.
    """
    codes, bins, counts, repeats = histogram
    top = np.uint8(0)
    for k in range(len(row)):
        whole = np.int32(row[k] if row[k] < np.float32(BINS) else np.float32(0))
        code = np.uint8(whole if np.float32(whole) == row[k] else np.int32(0))
        codes[k] = code
        top = max(top, code)
    for k in range(len(row)):
        bins[np.uint32(4 * np.int64(codes[k]) + (k & 3))] += 1

    size = unbinned = 0
    for count in range(np.int64(top) + 1):
        times = 0
        for turn in range(4):
            times += bins[4 * count + turn]
            bins[4 * count + turn] = 0
        if count == 0:
            unbinned = times
        elif times:
            counts[size] = count
            repeats[size] = times
            size += 1
    binned = size
    for k in range(len(row) if unbinned else 0):
        if codes[k] == 0 and row[k] > 0:
            counts[size] = row[k]
            repeats[size] = 1
            size += 1
    return binned, size


@shared
def _raise_row(
    row: Floats,
    beta: float,
    row_sum: float,
    histogram: Histogram,
    table: Floats,
    out: Floats,
) -> float:
    """Write ``row ** beta``, closed to ``row_sum`` unless that is 0; return its sum.

    Entry 0 of the table stays 0: zeros stay zero, also at β = 0.
    """
    codes, _, counts, repeats = histogram
    binned, size = tally(row, histogram)
    total = 0.0
    for t in range(size):
        log = _LOGS[int(counts[t])] if t < binned else np.log(counts[t])
        power = np.exp(beta * log)
        total += repeats[t] * power
        repeats[t] = power
    factor = row_sum / total if row_sum and total else 1.0
    for t in range(binned):
        table[int(counts[t])] = factor * repeats[t]
    if binned == size:
        for k in range(len(row)):
            out[k] = table[codes[k]]
        return total
    t = binned
    for k in range(len(row)):
        if codes[k] == 0 and row[k] > 0:
            out[k] = factor * repeats[t]
            t += 1
        else:
            out[k] = table[codes[k]]
    return total


@kernel
def shrink(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    betas: Floats,
    target: Floats,
    row_sum: float,
    out: Floats,
) -> None:
    """Write τ^(1−β) n^β, closed to ``row_sum`` unless that is 0; no ``target`` is 1."""
    histogram = new_histogram(indptr)
    table = np.zeros(BINS, out.dtype)
    for i in range(len(betas)):
        start = indptr[i]
        stop = indptr[i + 1]
        row = data[start:stop]
        powered = out[start:stop]
        _raise_row(row, betas[i], row_sum, histogram, table, powered)
        if len(target):
            total = 0.0
            for k in range(start, stop):
                out[k] *= target[indices[k]] ** (1 - betas[i])
                total += out[k]
            for k in range(start, stop if total and row_sum else start):
                out[k] *= row_sum / total


@kernel
def pack(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    columns: Indices,
    gene_ptr: Indices,
    genes: Indices,
    value_ptr: Indices,
    values: Floats,
) -> Floats:
    """Copy the positive counts with ``columns[j] >= 0``, and return the rows' sums.

    A row lists its genes with a count of one first, and stores no value for them:
    they are two thirds of a cell, and 1^β is 1. The loop has no branch, which the
    processor would mispredict; it writes every entry to both lists and moves on in
    the one where it belongs. So each output needs one spare element.
    """
    depth = np.zeros(len(indptr) - 1)
    others = np.empty(len(columns) + 1, genes.dtype)
    g = v = np.uint64(0)
    for i in range(len(depth)):
        n_others = np.uint64(0)
        first = g
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j = columns[np.uint32(indices[k])]
            value = data[k]
            genes[g] = others[n_others] = j
            values[v + n_others] = value
            g += np.uint64((j >= 0) & (value == 1))
            n_others += np.uint64((j >= 0) & (value != 1) & (value > 0))
        total = np.float64(g - first)
        for t in range(n_others):
            genes[g + t] = others[t]
            total += values[v + t]
        g = g + n_others
        v = v + n_others
        gene_ptr[i + 1] = g
        value_ptr[i + 1] = v
        depth[i] = total
    return depth


@kernel
def raise_packed(value_ptr: Indices, betas: Floats, values: Floats) -> Floats:
    """Replace packed counts by their powers, and return each row's sum of them."""
    totals = np.zeros(len(betas))
    histogram = new_histogram(value_ptr)
    table = np.zeros(BINS, values.dtype)
    for i in range(len(betas)):
        row = values[value_ptr[i] : value_ptr[i + 1]]
        totals[i] = _raise_row(row, betas[i], 0.0, histogram, table, row)
    return totals
