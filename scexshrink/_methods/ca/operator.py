"""Products with one block of profiles, on panels of ``LANES`` vectors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._engine.blocks.table import PassResult
from ..._engine.kernels.products import multiply, multiply_transposed
from ..._engine.kernels.tiles import SPARE
from ..._engine.kernels.vector import LANES, aligned_zeros
from ..._utils.threads import spans
from ..._utils.types import Array, Floats
from .profiles import Profiles


def to_panels(matrix: Floats, dtype: np.dtype[Any]) -> Floats:
    """Cut a matrix into aligned panels of ``LANES`` columns, padded with zeros."""
    panels = aligned_zeros((-(-matrix.shape[1] // LANES), len(matrix), LANES), dtype)
    for panel, part in zip(panels, spans(matrix.shape[1], LANES), strict=True):
        panel[:, : part.stop - part.start] = matrix[:, part]
    return panels


def from_panels(panels: Floats, width: int) -> Floats:
    """Return the first ``width`` columns of the panels as one matrix."""
    rows = panels.transpose(1, 0, 2).reshape(panels.shape[1], len(panels) * LANES)
    return rows[:, :width]


def _operands(block: Profiles, n_cols: int) -> tuple[Array, ...]:
    offset = n_cols + block.batch.astype(np.int64) * block.smooth.shape[1]
    return *block.tiles, block.scale, block.smooth, offset


def _multiply(block: Profiles, panels: Floats, n_cols: int) -> Floats:
    if panels.ctypes.data % 64:  # they came from another process
        panels = to_panels(from_panels(panels, len(panels) * LANES), panels.dtype)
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


def times_block(block: Profiles, *, panels: Floats, n_cols: int, width: int) -> Floats:
    """Return the block times the panels, as cells × ``width``."""
    return from_panels(_multiply(block, panels, n_cols), width)


def transposed_block(
    block: Profiles, rows: Floats, *, n_cols: int, height: int
) -> PassResult:
    """Return the transposed block times ``rows`` (cells × vectors), as panels."""
    return _multiply_transposed(
        block, to_panels(rows, block.smooth.dtype), n_cols, height
    )


def gram_block(
    block: Profiles, *, panels: Floats, n_cols: int, total_mass: float
) -> PassResult:
    """Return the block's part of ``R.T @ diag(w) @ R`` times the panels."""
    rows = _multiply(block, panels, n_cols)
    rows *= (block.mass / total_mass).astype(rows.dtype)[:, None]
    return _multiply_transposed(block, rows, n_cols, panels.shape[1])
