"""Checked counts, in the form that the kernels take."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._engine.blocks.block import Block, as_block, is_sparse, like
from .._engine.blocks.layers import transformed_block
from .._engine.blocks.sources import open_table
from .._engine.kernels.shrinkage import UNIFORM
from .._engine.survey import Shrinkage, Survey, survey_table
from .._engine.values import NotCountsError
from .._methods.shrinkage import (
    close_target,
    james_stein_block,
    require_room_for_dense,
    write_shrunk,
)
from .._utils.checks import require_formula, unit_interval, warn_of_idle_formula
from .._utils.log import warn
from .._utils.types import Floats, Formula, Matrix


def _as_rows(counts: Matrix) -> tuple[Matrix, bool]:
    if np.ma.is_masked(counts):
        msg = "`counts` has masked (missing) values. Fill them, or drop their rows."
        raise ValueError(msg)
    matrix = counts if is_sparse(counts) else np.asarray(counts)
    if matrix.dtype.kind not in "biuf":
        msg = (
            f"`counts` must be an array of numbers, not {type(counts).__name__} of "
            f"{matrix.dtype}. For an AnnData, pass its `X` or use `scexshrink.pp`."
        )
        raise TypeError(msg)
    if matrix.ndim not in {1, 2} or 0 in matrix.shape:
        msg = f"`counts` must be one row or a table, not of shape {matrix.shape}."
        raise ValueError(msg)
    return (matrix.reshape(1, -1), True) if matrix.ndim == 1 else (matrix, False)


def _as_target(target: ArrayLike | None, n_parts: int) -> Floats:
    if target is None:
        return UNIFORM
    if np.shape(target) != (n_parts,):
        msg = (
            f"`target` must be None for the uniform one, or have shape ({n_parts},), "
            f"not {np.shape(target)}."
        )
        raise ValueError(msg)
    return close_target(np.asarray(target, np.float64))


@dataclass(frozen=True)
class Sample:
    """Rows of counts, with their optimal weights toward a closed target."""

    matrix: Matrix
    #: Whether the caller gave one row without a row axis.
    single: bool
    target: Floats
    formula: Formula
    weights: Survey

    @classmethod
    def of(
        cls, counts: Matrix, target: ArrayLike | None, formula: Formula = "published"
    ) -> Sample:
        """Check the arguments that all estimators share."""
        require_formula(formula)
        matrix, single = _as_rows(counts)
        tau = _as_target(target, matrix.shape[1])
        wanted = Shrinkage(formula, tau, risks=True)
        try:
            weights = survey_table(open_table(matrix), check=False, shrinkage=wanted)
        except NotCountsError as error:
            msg = f"`counts` {error}. Pass the raw counts."
            raise ValueError(msg) from None
        n_empty = np.count_nonzero(weights.depth == 0)
        if n_empty:
            warn(f"{n_empty} of {matrix.shape[0]} rows have no counts, and stay empty.")
        return cls(matrix, single, tau, formula, weights)

    def shaped(self, rows: Floats) -> Floats:
        """Drop the row axis if the counts had none."""
        return rows[0] if self.single else rows

    def like_counts(self, block: Block) -> Matrix:
        """Return rows as the same kind of array as the counts."""
        return self.shaped(like(self.matrix, block))

    def _per_row(self, name: str, given: ArrayLike | None, optimal: Floats) -> Floats:
        if given is None:
            return optimal
        if np.shape(given) not in {(), optimal.shape}:
            msg = (
                f"`{name}` must be a number or have shape {optimal.shape}, not "
                f"{np.shape(given)}."
            )
            raise ValueError(msg)
        return np.full(optimal.shape, unit_interval(name, given))

    def lambdas(self, given: ArrayLike | None) -> Floats:
        """Return the weights given, or else λ*."""
        return self._per_row("lambda_", given, self.weights.lambdas)

    def betas(self, given: ArrayLike | None) -> Floats:
        """Return the powers given, or else β*."""
        warn_of_idle_formula(self.formula, given)
        return self._per_row("beta", given, self.weights.betas)

    def require_room(self) -> None:
        """Refuse to fill the zeros of a large sparse table."""
        if is_sparse(self.matrix):
            require_room_for_dense(self.matrix.shape, 8, "Pass fewer rows at a time.")

    def mixed(self, lambdas: Floats) -> Floats:
        """Return the rows' points on the mixture geodesic."""
        self.require_room()
        block = as_block(self.matrix)
        return james_stein_block(block, lambdas, target=self.target, dtype=np.float64)

    def powered(self, betas: Floats, *, row_sum: float = 1.0) -> Block:
        """Return their points on the exponential one; not closed if ``row_sum`` is 0."""
        shrink = partial(write_shrunk, target=self.target, row_sum=row_sum)
        return transformed_block(shrink, as_block(self.matrix), betas, np.float64)
