"""Profiles less their background and centre: a sparse matrix minus a low-rank one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.blocks.table import PassResult, Table
from ..._engine.kernels.products import (
    column_sums,
    multiply,
    multiply_transposed,
    sparse_squares,
)
from ..._engine.kernels.tiles import SPARE
from ..._engine.kernels.vector import LANES, aligned_zeros
from ..._utils.threads import spans
from ..._utils.types import Array, Floats, Indices
from .background import Background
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
    panels = to_panels(rows, block.smooth.dtype)
    return _multiply_transposed(block, panels, n_cols, height)


def gram_block(
    block: Profiles, *, panels: Floats, n_cols: int, total_mass: float
) -> PassResult:
    """Return the block's part of ``R.T @ diag(w) @ R`` times the panels."""
    rows = _multiply(block, panels, n_cols)
    rows *= (block.mass / total_mass).astype(rows.dtype)[:, None]
    return _multiply_transposed(block, rows, n_cols, panels.shape[1])


@dataclass(frozen=True)
class Moments:
    """Row masses that sum to 1, and the means that they give."""

    mass: Floats
    total_mass: float
    #: The mean profile of all rows.
    mean: Floats
    #: The mean profile of each batch; batches × genes.
    batch_means: Floats
    #: The mean of profile minus background, for each batch; batches × genes.
    centre: Floats


def _batches(block: Profiles) -> Iterator[tuple[int, Indices]]:
    for b in np.unique(block.batch):
        yield b, np.flatnonzero(block.batch == b)


def _moments_block(block: Profiles, *, shape: tuple[int, int]) -> PassResult:
    sums = np.zeros(shape)
    smooth = np.zeros((shape[0], block.smooth.shape[1]))
    column_sums(*block.tiles, block.mass * block.scale, block.batch, out=sums)
    for b, rows in _batches(block):
        smooth[b] = block.mass[rows] @ block.smooth[rows]
    return PassResult([block.mass], [sums, smooth])


def moments(profiles: Table, background: Background) -> Moments:
    """Make one pass for the masses, the mean profile and the centres."""
    n_genes, n_batches = background.first.shape
    step = partial(_moments_block, shape=(n_batches, n_genes))
    (mass,), (sums, smooth) = profiles.reduce(step)
    expected = [background.loadings(b) @ smooth[b, :-1] for b in range(n_batches)]
    batch_mass = smooth[:, -1:]
    total = float(mass.sum())
    batch_mass = np.where(batch_mass > 0, batch_mass, 1)
    means = sums / batch_mass
    centre = (sums - expected) / batch_mass
    return Moments(mass / total, total, sums.sum(axis=0) / total, means, centre)


def _squares_block(
    block: Profiles, *, first: Indices, taps: Floats, metric: Floats, forms: Floats
) -> PassResult:
    of_cells = block.scale, block.smooth, block.batch, block.mass
    rows, columns = sparse_squares(*block.tiles, *of_cells, first, taps, metric)
    second_moments = np.zeros_like(forms)
    for b, members in _batches(block):
        smooth = block.smooth[members].astype(np.float64)
        rows[members] += np.einsum("ik,ik->i", smooth @ forms[b], smooth)
        second_moments[b] = (smooth.T * block.mass[members]) @ smooth
    return PassResult([rows], [columns, second_moments])


@dataclass(frozen=True)
class Residuals:
    """The cells × genes matrix R = p − e − centre, which is never formed.

    A row's few coefficients in the low-rank part count as extra columns of the sparse
    one, so one kernel multiplies by both.
    """

    profiles: Table
    background: Background
    centre: Floats
    dtype: np.dtype[Any]
    total_mass: float = 1.0

    @cached_property
    def _taps(self) -> Floats:
        taps = np.concatenate([self.background.taps, self.centre.T[:, :, None]], axis=2)
        return np.ascontiguousarray(taps)

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        """The low-rank part's factor: genes × (rank + 1) columns for each batch."""
        n_genes, n_batches, n_taps = self._taps.shape
        rank = self.background.rank
        nodes = self.background.first[:, :, None] + np.arange(n_taps, dtype=np.int32)
        nodes[:, :, -1] = rank
        nodes += np.arange(n_batches, dtype=np.int32)[:, None] * (rank + 1)
        indptr = np.arange(n_genes + 1) * n_batches * n_taps
        shape = n_genes, n_batches * (rank + 1)
        return sparse.csr_array((self._taps.ravel(), nodes.ravel(), indptr), shape)

    def _extend(self, matrix: Floats) -> Floats:
        matrix = np.ascontiguousarray(matrix)
        extra = -(self._loadings.T @ matrix)
        return to_panels(np.vstack([matrix, extra], dtype=self.dtype), self.dtype)

    def _fold(self, result: PassResult, width: int) -> Floats:
        genes, extra = np.split(from_panels(result.sums[0], width), [len(self._taps)])
        return np.asarray(genes - self._loadings @ extra)

    def times(self, matrix: Floats) -> Floats:
        """Return ``R @ matrix``."""
        panels = self._extend(matrix)
        width = matrix.shape[1]
        step = partial(times_block, panels=panels, n_cols=len(matrix), width=width)
        out = np.empty((self.profiles.n_rows, width), self.dtype)
        return self.profiles.map(step).fill(out)

    def transposed_times(self, matrix: Floats) -> Floats:
        """Return ``R.T @ matrix``."""
        n_genes, n_extra = self._loadings.shape
        step = partial(transposed_block, n_cols=n_genes, height=n_genes + n_extra)
        return self._fold(self.profiles.reduce(step, matrix), matrix.shape[1])

    def gram_times(self, matrix: Floats) -> Floats:
        """Return ``R.T @ diag(w) @ R @ matrix``, in one pass."""
        panels = self._extend(matrix)
        step = partial(gram_block, panels=panels, total_mass=self.total_mass)
        product = self.profiles.reduce(partial(step, n_cols=len(matrix)))
        return self._fold(product, matrix.shape[1])

    def squares(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return ``R² @ metric`` and ``w @ R²``, where R² is squared entry by entry."""
        batches = range(len(self.centre))

        def loadings(b: int) -> Floats:
            return np.column_stack([self.background.loadings(b), self.centre[b]])

        forms = np.array([(part.T * metric) @ part for part in map(loadings, batches)])
        taps = self._taps.astype(self.dtype)
        step = partial(
            _squares_block,
            first=self.background.first,
            taps=taps,
            metric=metric,
            forms=forms,
        )
        (rows,), (columns, second_moments) = self.profiles.reduce(step)
        for dense, second in zip(map(loadings, batches), second_moments, strict=True):
            columns = columns + np.einsum("jk,jk->j", dense @ second, dense)
        return np.maximum(rows, 0), np.maximum(columns, 0) / self.total_mass


def centred(
    profiles: Table, background: Background, dtype: np.dtype[Any]
) -> tuple[Residuals, Moments]:
    """Return profiles less their background and their own centre, and their means."""
    means = moments(profiles, background)
    return Residuals(profiles, background, means.centre, dtype, means.total_mass), means
