"""Checks, margins and sums by group of a block of counts."""

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import kernel


@kernel
def index_faults(indptr: Indices, indices: Indices, n_cols: int) -> tuple[bool, bool]:
    """Return whether an index is out of range, and whether a row has one twice.

    The first two loops vectorise; only an unsorted row pays for the third.
    """
    largest = np.uint32(0)
    for k in range(len(indices)):
        largest = max(largest, np.uint32(indices[k]))
    if len(indices) and largest >= n_cols:
        return True, False
    last_seen = np.full(n_cols, -1, np.int64)
    for i in range(len(indptr) - 1):
        row = indices[indptr[i] : indptr[i + 1]]
        unsorted = False
        for k in range(len(row) - 1):
            unsorted |= row[k] >= row[k + 1]
        if unsorted:
            for j in row:
                if last_seen[j] == i:
                    return False, True
                last_seen[j] = i
    return False, False


@kernel
def value_faults(data: Floats) -> tuple[bool, bool, bool]:
    """Return whether any value is not finite, is negative, or is fractional."""
    not_finite = negative = fractional = False
    for k in range(len(data)):
        value = data[k]
        not_finite |= value - value != 0
        negative |= value < 0
        fractional |= np.floor(value) != value
    return not_finite, negative, fractional


@kernel
def is_whole_but_for_rounding(data: Floats) -> bool:
    """Return whether values miss whole numbers, but all by at most 1e-5 of their size.

    The loop over a part vectorises, and most tables with fractions end after one.
    """
    inexact = counted = False
    for first in range(0, len(data), 4096):
        part = data[first : first + 4096]
        far = False
        for k in range(len(part)):
            miss = abs(part[k] - np.rint(part[k]))
            inexact |= miss != 0
            counted |= part[k] > np.float32(0.5)
            size = max(part[k], np.float32(1))
            far |= (part[k] < 0) | (miss * np.float32(1e5) > size)
        if far:
            return False
    return inexact and counted


@kernel
def row_margins(
    indptr: Indices, indices: Indices, data: Floats, tags: Floats
) -> tuple[Floats, Indices, Floats]:
    """Return each row's sum, number of counts and sum of count × tag.

    Columns whose tag is zero are left out.
    """
    depth = np.zeros(len(indptr) - 1)
    checksum = np.zeros(len(indptr) - 1)
    n_genes = np.zeros(len(depth), np.int32)
    for i in range(len(depth)):
        total = 0.0
        present = 0
        tagged = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            tag = tags[np.uint32(indices[k])]
            kept = np.float64(data[k] if tag else np.float32(0))
            total += kept
            present += int(kept > 0)
            tagged += kept * tag
        depth[i] = total
        n_genes[i] = present
        checksum[i] = tagged
    return depth, n_genes, checksum


@kernel
def add_to_groups(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    power: int,
    weight: Floats,
    rows: Indices,
    group: Indices,
    out: Floats,
) -> None:
    """Add weight · value^power of some ``rows`` to their groups' rows of ``out``.

    The power is 0, 1 or 2, and a zero stays zero.
    """
    for i in rows:
        sums = out[group[i]]
        w = weight[i]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            x = np.float64(data[k])
            factor = w * x if power == 2 else w
            sums[np.uint32(indices[k])] += factor * (x if power else np.float64(x > 0))
