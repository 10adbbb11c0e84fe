"""The residuals with genes for rows, for a table in memory with fewer cells than genes.

The solver then works on the cells' side. A pass over these rows touches nothing as
long as the genes, so its vectors stay in the processor's cache.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse

from .._blocks.sources import cut_rows
from .._blocks.table import Table
from .._kernels.products import deal
from .._types import Array
from .operator import Operator
from .profiles import Packed, Profiles, index_type


def _by_column(matrix: Operator, filled: Array) -> Packed:
    """Pack each gene's cells, followed by its loadings as extra columns."""
    n_cells, (n_genes, n_extra) = int(filled.sum()), matrix.loadings.shape
    blocks, extra = matrix.profiles.sources, matrix.loadings.T.tocsr()
    starts = extra.indptr.astype(np.int64)
    genes = extra.indices.astype(blocks[0].packed[1].dtype)
    parts = [
        *(block.packed for block in blocks),
        (starts, genes, starts, extra.data.astype(matrix.dtype)),
    ]
    index = index_type(n_cells + n_extra)
    names = np.r_[np.cumsum(filled) - 1, n_cells + np.arange(n_extra)].astype(index)

    def deal_all(cursors: Array, rows: Array, values: Array) -> None:
        runs = np.split(names, matrix.profiles.edges[1:])
        for part, run in zip(parts, runs, strict=True):
            deal(*part, run, cursors=cursors, out_rows=rows, out_values=values)  # type: ignore[call-arg, misc]

    counts = np.zeros((n_genes, 3), np.uint64)
    deal_all(counts, np.empty(0, index), np.empty(0, matrix.dtype))
    ones, others, _ = counts.T.astype(np.int64)
    row_ptr, value_ptr = (np.r_[0, np.cumsum(n)] for n in (ones + others, others))
    rows, values = np.empty(row_ptr[-1], index), np.empty(value_ptr[-1], matrix.dtype)
    firsts = [row_ptr[:-1], row_ptr[:-1] + ones, value_ptr[:-1]]
    deal_all(np.column_stack(firsts).astype(np.uint64), rows, values)
    return row_ptr, rows, value_ptr, values


def transpose(matrix: Operator, filled: Array, mass: Array) -> tuple[Operator, Array]:
    """Return T and s, such that T·diag(s) is the transpose of the ``filled`` rows.

    The rows of T get ``mass``. Leaving s out keeps the ones among its entries.
    """
    scale, smooth, batch = (
        np.concatenate([getattr(block, name) for block in matrix.profiles.sources])[
            filled
        ]
        for name in ("scale", "smooth", "batch")
    )
    n_cells, width = smooth.shape
    loadings = sparse.csr_array(
        (
            (smooth / scale[:, None]).ravel(),
            (batch[:, None] * width + np.arange(width)).ravel(),
            np.arange(n_cells + 1) * width,
        ),
        shape=(n_cells, matrix.loadings.shape[1]),
    )
    row_ptr, rows, value_ptr, values = _by_column(matrix, filled)
    edges = cut_rows(row_ptr)
    blocks = [
        Profiles(
            (row_ptr[start : stop + 1], rows, value_ptr[start : stop + 1], values),
            scale=np.ones(stop - start),
            smooth=np.empty((stop - start, 0), matrix.dtype),
            mass=mass[start:stop],
            batch=np.zeros(stop - start, np.int32),
        )
        for start, stop in pairwise(edges)
    ]
    table = Table(blocks, edges, n_cells, in_memory=True)
    return Operator(table, loadings, matrix.dtype), scale
