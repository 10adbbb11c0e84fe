"""Products with a sparse matrix minus a low-rank one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.blocks.table import PassResult, Table
from ..._engine.kernels.products import multiply, multiply_transposed
from ..._engine.kernels.tiles import SPARE
from ..._engine.kernels.vector import LANES, aligned_zeros
from ..._utils.threads import spans
from ..._utils.types import Array, Floats
from .profiles import Profiles


def _to_panels(matrix: Floats, dtype: np.dtype[Any]) -> Floats:
    """Cut a matrix into aligned panels of ``LANES`` columns, padded with zeros."""
    panels = aligned_zeros((-(-matrix.shape[1] // LANES), len(matrix), LANES), dtype)
    for panel, part in zip(panels, spans(matrix.shape[1], LANES), strict=True):
        panel[:, : part.stop - part.start] = matrix[:, part]
    return panels


def _from_panels(panels: Floats, width: int) -> Floats:
    rows = panels.transpose(1, 0, 2).reshape(panels.shape[1], len(panels) * LANES)
    return rows[:, :width]


def _operands(block: Profiles, n_cols: int) -> tuple[Array, ...]:
    offset = n_cols + block.batch.astype(np.int64) * block.smooth.shape[1]
    return *block.tiles, block.scale, block.smooth, offset


def _multiply(block: Profiles, panels: Floats, n_cols: int) -> Floats:
    if panels.ctypes.data % 64:  # they came from another process
        panels = _to_panels(_from_panels(panels, len(panels) * LANES), panels.dtype)
    out = aligned_zeros((len(panels), len(block.mass), LANES), panels.dtype)
    operands = _operands(block, n_cols)
    tile = aligned_zeros((SPARE + 1, LANES), out.dtype)
    for panel, product in zip(panels, out, strict=True):
        multiply(*operands, panel, tile=tile, out=product)  # type: ignore[call-arg, misc]
    return out


def _multiply_transposed(
    block: Profiles, panels: Floats, n_cols: int, height: int
) -> PassResult:
    out = aligned_zeros((len(panels), height, LANES), panels.dtype)
    operands = _operands(block, n_cols)
    tile = aligned_zeros((SPARE + 1, LANES), out.dtype)
    for panel, product in zip(panels, out, strict=True):
        multiply_transposed(*operands, panel, tile=tile, out=product)  # type: ignore[call-arg, misc]
    return PassResult(sums=[out])


def _times_block(block: Profiles, *, panels: Floats, n_cols: int, width: int) -> Floats:
    return _from_panels(_multiply(block, panels, n_cols), width)


def _transposed_block(
    block: Profiles, rows: Floats, *, n_cols: int, height: int
) -> PassResult:
    return _multiply_transposed(
        block, _to_panels(rows, block.smooth.dtype), n_cols, height
    )


def _gram_block(
    block: Profiles, *, panels: Floats, n_cols: int, total_mass: float
) -> PassResult:
    rows = _multiply(block, panels, n_cols)
    rows *= (block.mass / total_mass).astype(rows.dtype)[:, None]
    return _multiply_transposed(block, rows, n_cols, panels.shape[1])


@dataclass(frozen=True)
class Operator:
    """A matrix R that is never formed.

    A row's few coefficients in the low-rank part count as extra columns of the sparse
    one, so one kernel multiplies by both.
    """

    profiles: Table
    #: The low-rank part's other factor: R's columns × the extra columns.
    loadings: sparse.csr_array
    dtype: np.dtype[Any]

    @property
    def n_cols(self) -> int:
        """The number of R's columns."""
        return int(self.loadings.shape[0])

    def _extend(self, matrix: Floats) -> Floats:
        matrix = np.ascontiguousarray(matrix)
        extra = -(self.loadings.T @ matrix)
        return _to_panels(np.vstack([matrix, extra], dtype=self.dtype), self.dtype)

    def _fold(self, panels: Floats, width: int) -> Floats:
        product = _from_panels(panels, width)
        folded: Floats = product[: self.n_cols] - self.loadings @ product[self.n_cols :]
        return folded

    def times(self, matrix: Floats) -> Floats:
        """Return ``R @ matrix``."""
        step = partial(
            _times_block,
            panels=self._extend(matrix),
            n_cols=self.n_cols,
            width=matrix.shape[1],
        )
        out = np.empty((self.profiles.n_rows, matrix.shape[1]), self.dtype)
        return self.profiles.map(step).fill(out)

    def transposed_times(self, matrix: Floats) -> Floats:
        """Return ``R.T @ matrix``."""
        step = partial(
            _transposed_block, n_cols=self.n_cols, height=sum(self.loadings.shape)
        )
        return self._fold(self.profiles.reduce(step, matrix).sums[0], matrix.shape[1])

    def gram_times(self, matrix: Floats, total_mass: float) -> Floats:
        """Return ``R.T @ diag(w) @ R @ matrix``, in one pass."""
        step = partial(
            _gram_block,
            panels=self._extend(matrix),
            n_cols=self.n_cols,
            total_mass=total_mass,
        )
        return self._fold(self.profiles.reduce(step).sums[0], matrix.shape[1])
