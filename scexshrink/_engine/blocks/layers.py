"""A new matrix with other values in the places of the counts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..._utils.types import Array, Floats, Indices, Matrix
from .block import Block, as_block, like
from .sources import is_dask
from .table import PassResult, Table

#: Takes a block and a number for each of its rows, and writes the new values to ``out``.
Transform = Callable[[Block, Array, Array], None]


def transformed_block(
    transform: Transform, block: Block, per_row: Floats, dtype: DTypeLike = np.float32
) -> Block:
    """Return the new values, on the same indices."""
    out = np.empty(len(block.data), dtype)
    transform(block, per_row, out)
    return replace(block, data=out)


def _transformed_chunk(transform: Transform, chunk: Matrix, per_row: Floats) -> Matrix:
    return like(chunk, transformed_block(transform, as_block(chunk), per_row))


def _fill_sparse(
    table: Table, starts: Indices, transform: Transform, per_row: Floats
) -> sparse.csr_array:
    """Let each block write straight into the result, where the input has its entries."""
    capacity = starts[-1]
    index = np.int32 if capacity < 2**31 else np.int64
    data = np.empty(capacity, np.float32)
    indices = np.empty(capacity, index)

    def fill(block: Block, per_row: Floats, starts: Indices) -> PassResult:
        span = slice(starts[0], starts[0] + len(block.data))
        transform(block, per_row, data[span])
        indices[span] = block.indices
        return PassResult([np.diff(block.indptr)])

    (lengths,), _ = table.reduce(fill, per_row, starts)
    indptr = np.concatenate([[0], np.cumsum(lengths)]).astype(index)
    if indptr[-1] < capacity:  # duplicate entries were summed: close the gaps
        first = starts[table.edges[:-1]]
        spans = list(map(slice, first, first + np.diff(indptr[table.edges])))
        data = np.concatenate([data[span] for span in spans])
        indices = np.concatenate([indices[span] for span in spans])
    return sparse.csr_array((data, indices, indptr), shape=(table.n_rows, table.n_cols))


def transformed_layer(
    matrix: Matrix, table: Table, transform: Transform, per_row: Floats
) -> Matrix:
    """Return the new values in float32, as the same kind of matrix; lazily for dask."""
    if is_dask(matrix):
        from .lazy import map_chunks

        return map_chunks(matrix, partial(_transformed_chunk, transform), per_row)
    if table.row_starts is None:
        blocks = table.map(partial(transformed_block, transform), per_row)
        return blocks.map(Block.to_csr).fill(np.zeros(matrix.shape, np.float32))
    layer = _fill_sparse(table, table.row_starts, transform, per_row)
    kind = sparse.csr_array if isinstance(matrix, sparse.sparray) else sparse.csr_matrix
    return kind(layer).asformat(matrix.format)
