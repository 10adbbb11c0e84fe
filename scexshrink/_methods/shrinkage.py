"""Shrinkage of a cell's counts, and its optimal power β* (Erb 2022).

The numbers in brackets are those of the paper's equations. A cell has the counts n_j of D
genes, the depth N = Σ n_j and the proportions q = n / N. These are unbiased but noisy, and
moving them toward a *target* τ, by default 1 / D, trades some noise for bias. There are two
paths, on which a larger λ or a smaller β is nearer the target:

    James–Stein    p = λ τ + (1 − λ) q                                             (39)
    exponential    p ∝ τ^(1 − β) n^β, on the d genes with counts; zeros stay zero  (55)

The James–Stein weight with the least expected squared error is estimated by

    λ* = (1 − Σ q²) / ((N − 1) Σ (τ − q)²)                                         (43)

From here on, sums and means run over the d genes with counts, and the James–Stein estimate
p stands in for the true composition. The exponential path is a straight line in centred
log-ratios, clr p = log p − mean(log p). So its expected squared error there is a parabola
in β (61). The delta method gives the parabola's terms:

    W = (1 − p) / (p N)                     the variance of log q
    B = (mean(W) − W) / 2                   the bias of clr q                      (63)
    V = (1 − 2/d) W + mean(W) / d + k / N   the variance of clr q                  (64)
    A = clr p + B − clr τ                   the expected offset of clr q from the target

    β* = Σ A (A + s B) / Σ (V + A²)         the parabola's lowest point        (62, 65)

    formula        k                     s
    "published"    −(3 − 7/d + 4/d²)     +1
    "corrected"    1 − 1/d               −1

"published" is what (64) and (65) print and the author's R script computes. It is the
default, so that results agree with that script; and with an estimated p it does as well.
"corrected" mends two signs: that of a derivative of the clr in the paper's appendix, which
gives k, and that of the bias in (65), which disagrees with (62). Monte Carlo sides with it
if the true composition is put in for p.

Both weights are clipped to [0, 1]. λ* is 1 and β* is 0 where their denominators are not
positive, and β* is 1 for a cell with at most one gene. The arithmetic is that of
`_engine/kernels/shrinkage.py`, which the first pass over the counts runs.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from .._engine.blocks.block import Block, as_block
from .._engine.blocks.layers import transformed_layer
from .._engine.blocks.sources import is_dask
from .._engine.blocks.table import Table
from .._engine.kernels.powers import shrink
from .._engine.kernels.shrinkage import mix
from .._engine.survey import Shrinkage, Survey
from .._utils.memory import format_bytes, require_memory
from .._utils.types import Floats, Formula, Mask, Matrix

#: The most bytes of a dense result that is made from counts.
DENSE_LIMIT = 2 * 10**9


def optimal_powers(
    survey: Callable[..., Survey], *, target: Floats, formula: Formula
) -> Floats:
    """Return each cell's β* toward a closed target.

    ``survey`` makes a pass over the counts, as ``partial(survey_table, table, ...)`` does.
    """
    return survey(shrinkage=Shrinkage(formula, target)).betas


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
    block: Block,
    betas: Floats,
    out: Floats,
    *,
    target: Floats,
    row_sum: float,
    parts: Mask | None = None,
) -> None:
    """Write the shrunk ``parts`` of each row, closed to ``row_sum`` unless that is 0."""
    counts = block.data if parts is None else block.data * parts[block.indices]
    shrink(block.indptr, block.indices, counts, betas, target, row_sum, out=out)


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
    matrix: Matrix,
    table: Table,
    betas: Floats,
    *,
    target: Floats,
    row_sum: float,
    parts: Mask | None,
) -> Matrix:
    """Return the exponentially shrunk profiles in float32, as the same kind of matrix."""
    write = partial(write_shrunk, target=target, row_sum=row_sum, parts=parts)
    return transformed_layer(matrix, table, write, betas)
