"""A row's distinct counts.

A cell has a thousand nonzeros but a few dozen distinct counts, so logs and powers are
taken once for each of those.
"""

from typing import TypeAlias

import numpy as np

from ..._utils.types import Array, Floats, Indices
from .jit import shared

BINS = 256

#: Each entry's bin; the bins' counters; the distinct counts; how often each occurs.
Histogram: TypeAlias = tuple[Array, Array, Array, Array]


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
        codes[k], top = code, max(top, code)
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
            counts[size], repeats[size] = count, times
            size += 1
    binned = size
    for k in range(len(row) if unbinned else 0):
        if codes[k] == 0 and row[k] > 0:
            counts[size], repeats[size] = row[k], 1
            size += 1
    return binned, size
