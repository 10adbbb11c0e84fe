"""Shrunk profiles, given each row's weight."""

from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .._engine.blocks.block import Block, as_block
from .._engine.blocks.layers import transformed_layer
from .._engine.blocks.sources import is_dask
from .._engine.blocks.table import Table
from .._engine.kernels.powers import shrink
from .._engine.kernels.shrinkage import mix
from .._utils.memory import format_bytes, require_memory
from .._utils.types import Floats, Matrix

#: The most bytes of a dense result that is made from counts.
DENSE_LIMIT = 2 * 10**9


def close_target(target: Floats) -> Floats:
    """Return a target that sums to 1, or say why there is none."""
    if not (np.isfinite(target).all() and (target >= 0).all() and target.any()):
        msg = "`target` must be finite and not negative, and positive somewhere."
        raise ValueError(msg)
    closed: Floats = target / target.sum()
    return closed


def spelled_out(target: Floats, n_parts: int) -> Floats:
    """Return a target with one value for each part, also if it is the uniform one."""
    return target if len(target) else np.full(n_parts, 1 / n_parts)


def write_shrunk(
    block: Block, betas: Floats, out: Floats, *, target: Floats, row_sum: float
) -> None:
    """Write the exponentially shrunk rows, closed to ``row_sum`` unless that is 0."""
    shrink(*block.arrays, betas, target, row_sum, out=out)


def james_stein_block(
    block: Block, lambdas: Floats, *, target: Floats, dtype: DTypeLike
) -> Floats:
    """Return the James–Stein rows, dense. Empty rows stay empty."""
    rows = np.repeat(np.arange(len(lambdas)), np.diff(block.indptr))
    depth = np.bincount(rows, block.data, minlength=len(lambdas))
    tau = spelled_out(target, block.n_cols)
    weight = np.where(depth > 0, lambdas, 0)
    shrunk: Floats = np.outer(weight.astype(dtype), tau.astype(dtype))
    proportions = block.data / np.where(depth > 0, depth, 1)[rows]
    shrunk[rows, block.indices] = mix(weight[rows], tau[block.indices], proportions)
    return shrunk


def _james_stein_chunk(chunk: Matrix, lambdas: Floats, *, target: Floats) -> Floats:
    return james_stein_block(as_block(chunk), lambdas, target=target, dtype=np.float32)


def require_room_for_dense(shape: tuple[int, ...], itemsize: int, cure: str) -> None:
    """Refuse at once a James–Stein result past the stated size."""
    size = itemsize * int(shape[0]) * int(shape[1])
    what = f"James–Stein fills every zero, so {shape[0]:,} × {shape[1]:,} values"
    if size > DENSE_LIMIT:
        msg = (
            f"{what} would need {format_bytes(size)} of memory; the limit is "
            f"{format_bytes(DENSE_LIMIT)}. {cure}"
        )
        raise MemoryError(msg)
    require_memory(size, what, cure)


def james_stein_layer(
    matrix: Matrix, table: Table, lambdas: Floats, *, target: Floats
) -> Matrix:
    """Return the James–Stein profiles in float32; lazily for a dask array."""
    if is_dask(matrix):
        from .._engine.blocks.lazy import map_chunks

        return map_chunks(matrix, partial(_james_stein_chunk, target=target), lambdas)
    step = partial(james_stein_block, target=target, dtype=np.float32)
    return table.map(step, lambdas).fill(np.empty(matrix.shape, np.float32))


def shrunk_layer(
    matrix: Matrix, table: Table, betas: Floats, *, target: Floats, row_sum: float
) -> Matrix:
    """Return the exponentially shrunk profiles in float32, as the same kind of matrix."""
    write = partial(write_shrunk, target=target, row_sum=row_sum)
    return transformed_layer(matrix, table, write, betas)
