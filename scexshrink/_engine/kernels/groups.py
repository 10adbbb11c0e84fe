"""Sums over groups of cells. A *stratum* is a group within a batch.

Each kernel takes the rows in the given ``order``, in which those of a stratum follow each
other, so that its sums stay in the cache. Rows that ``order`` lacks are left out.
"""

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import kernel


@kernel
def add_for_markers(
    indptr: Indices,
    indices: Indices,
    logs: Floats,
    order: Indices,
    stratum: Indices,
    group: Indices,
    counts: Floats,
    depth: Floats,
    by_stratum: Floats,
    by_group: Floats,
) -> None:
    """Add x, x² and the proportion to a stratum, and to a group 1 for each gene seen."""
    for i in order:
        sums, seen, scale = by_stratum[stratum[i]], by_group[group[i]], 1 / depth[i]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, x = np.uint32(indices[k]), np.float64(logs[k])
            sums[j, 0] += x
            sums[j, 1] += x * x
            sums[j, 2] += scale * counts[k]
            seen[j] += counts[k] > 0


@kernel
def add_for_clusters(
    indptr: Indices,
    indices: Indices,
    logs: Floats,
    order: Indices,
    stratum: Indices,
    group: Indices,
    by_stratum: Floats,
    by_group: Floats,
) -> None:
    """Add x to a stratum and x² to a group, which takes a third of the memory."""
    for i in order:
        sums, squares = by_stratum[stratum[i]], by_group[group[i]]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, x = np.uint32(indices[k]), np.float64(logs[k])
            sums[j, 0] += x
            squares[j] += x * x
