"""Shrunk profiles, given each row's weight."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._blocks.block import Block, as_block, like
from .._blocks.sources import is_backed_sparse, is_dask, n_stored
from .._blocks.table import PassResult, Table
from .._kernels.powers import shrink
from .._kernels.shrinkage import mix
from .._runtime import format_bytes, require_memory
from .._types import Array, Matrix

#: The most bytes of a dense result that is made from counts.
DENSE_LIMIT = 2 * 10**9


def close_target(target: Array) -> Array:
    """Return a target that sums to 1, or say why there is none."""
    if not (np.isfinite(target).all() and (target >= 0).all() and target.any()):
        msg = "`target` must be finite and not negative, and positive somewhere."
        raise ValueError(msg)
    closed: Array = target / target.sum()
    return closed


def spelled_out(target: Array, n_parts: int) -> Array:
    """Return a target with one value for each part, also if it is the uniform one."""
    return target if len(target) else np.full(n_parts, 1 / n_parts)


def exponential_block(
    block: Block, betas: Array, *, target: Array, row_sum: float, dtype: DTypeLike
) -> Block:
    """Return the exponentially shrunk rows, on the same indices."""
    out = np.empty(len(block.data), dtype)
    shrink(*block.arrays, betas, target, row_sum, out=out)
    return replace(block, data=out)


def james_stein_block(
    block: Block, lambdas: Array, *, target: Array, dtype: DTypeLike
) -> Array:
    """Return the James–Stein rows, dense. Empty rows stay empty."""
    rows = np.repeat(np.arange(len(lambdas)), np.diff(block.indptr))
    depth = np.bincount(rows, block.data, minlength=len(lambdas))
    tau = spelled_out(target, block.n_cols)
    weight = np.where(depth > 0, lambdas, 0)
    shrunk: Array = np.outer(weight.astype(dtype), tau.astype(dtype))
    proportions = block.data / np.where(depth > 0, depth, 1)[rows]
    shrunk[rows, block.indices] = mix(weight[rows], tau[block.indices], proportions)
    return shrunk


def _fill_dense(table: Table, step: Callable[..., Matrix], weights: Array) -> Array:
    return table.map(step, weights).fill(
        np.empty((table.n_rows, table.n_cols), np.float32)
    )


def _fill_sparse(
    table: Table, starts: Array, betas: Array, *, target: Array, row_sum: float
) -> sparse.csr_array:
    """Let each block write straight into the result, where the input has its entries."""
    capacity = starts[-1]
    index = np.int32 if capacity < 2**31 else np.int64
    data, indices = np.empty(capacity, np.float32), np.empty(capacity, index)

    def fill(block: Block, betas: Array, starts: Array) -> PassResult:
        span = slice(starts[0], starts[0] + len(block.data))
        shrink(*block.arrays, betas, target, row_sum, out=data[span])
        indices[span] = block.indices
        return PassResult([np.diff(block.indptr)])

    (lengths,), _ = table.reduce(fill, betas, starts)
    indptr = np.concatenate([[0], np.cumsum(lengths)]).astype(index)
    if indptr[-1] < capacity:  # duplicate entries were summed: close the gaps
        first = starts[table.edges[:-1]]
        spans = list(map(slice, first, first + np.diff(indptr[table.edges])))
        data = np.concatenate([data[span] for span in spans])
        indices = np.concatenate([indices[span] for span in spans])
    return sparse.csr_array((data, indices, indptr), shape=(table.n_rows, table.n_cols))


def _exponential_chunk(
    chunk: Matrix, betas: Array, *, target: Array, row_sum: float
) -> Matrix:
    block = exponential_block(
        as_block(chunk), betas, target=target, row_sum=row_sum, dtype=np.float32
    )
    return like(chunk, block)


def _james_stein_chunk(chunk: Matrix, lambdas: Array, *, target: Array) -> Array:
    return james_stein_block(as_block(chunk), lambdas, target=target, dtype=np.float32)


def require_room_for_layer(matrix: Matrix) -> None:
    """Refuse at once a matrix whose shrunk copy cannot be held."""
    if not is_dask(matrix):
        is_sparse = sparse.issparse(matrix) or is_backed_sparse(matrix)
        size = n_stored(matrix)
        require_memory(
            size * (4 if not is_sparse else 8 if size < 2**31 else 12),
            "The new layer",
            "Open the counts with `anndata.experimental.read_elem_lazy` to get a lazy "
            "layer, or call `tl.ca` alone, which needs none.",
        )


def require_room_for_dense(shape: tuple[int, ...], itemsize: int, cure: str) -> None:
    """Refuse at once a James–Stein result past the stated size."""
    size = itemsize * int(shape[0]) * int(shape[1])
    what = (
        f"James–Stein shrinkage fills every zero, so {shape[0]:,} × {shape[1]:,} values"
    )
    if size > DENSE_LIMIT:
        msg = (
            f"{what} would need {format_bytes(size)} of memory; the limit is "
            f"{format_bytes(DENSE_LIMIT)}. {cure}"
        )
        raise MemoryError(msg)
    require_memory(size, what, cure)


def exponential_layer(
    matrix: Matrix, table: Table, betas: Array, *, target: Array, row_sum: float
) -> Matrix:
    """Return the shrunk profiles in float32, as the same kind of matrix."""
    if is_dask(matrix):
        from .._blocks.lazy import map_chunks

        step = partial(_exponential_chunk, target=target, row_sum=row_sum)
        return map_chunks(matrix, step, betas)
    if table.row_starts is None:
        shrunk = partial(
            exponential_block, target=target, row_sum=row_sum, dtype=np.float32
        )
        return _fill_dense(table, lambda *args: shrunk(*args).to_csr().toarray(), betas)
    layer = _fill_sparse(table, table.row_starts, betas, target=target, row_sum=row_sum)
    kind = sparse.csr_array if isinstance(matrix, sparse.sparray) else sparse.csr_matrix
    return kind(layer).asformat(matrix.format)


def james_stein_layer(
    matrix: Matrix, table: Table, lambdas: Array, *, target: Array
) -> Matrix:
    """Return the James–Stein profiles in float32; lazily for a dask array."""
    if is_dask(matrix):
        from .._blocks.lazy import map_chunks

        return map_chunks(matrix, partial(_james_stein_chunk, target=target), lambdas)
    step = partial(james_stein_block, target=target, dtype=np.float32)
    return _fill_dense(table, step, lambdas)
