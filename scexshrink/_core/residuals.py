"""Profiles less their background and centre: a sparse matrix minus a low-rank one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._blocks.table import Harvest, Table
from .._kernels.products import column_sums, gather, scatter, sparse_squares
from .._kernels.vector import LANES, aligned_zeros
from .._types import Array
from .background import Background
from .profiles import Profiles

if TYPE_CHECKING:
    from collections.abc import Iterator


@dataclass(frozen=True)
class Moments:
    """Row masses that sum to 1, and the means that they give."""

    mass: Array
    total_mass: float
    #: The mean profile of all rows.
    mean: Array
    #: The mean of profile minus background, for each batch.
    centre: Array


def _batches(block: Profiles) -> Iterator[tuple[int, Array]]:
    for b in np.unique(block.batch):
        yield b, np.flatnonzero(block.batch == b)


def _moments_block(block: Profiles, *, shape: tuple[int, int]) -> Harvest:
    sums, smooth = np.zeros(shape), np.zeros((shape[0], block.smooth.shape[1]))
    column_sums(*block.packed, block.mass * block.scale, block.batch, out=sums)
    for b, rows in _batches(block):
        smooth[b] = block.mass[rows] @ block.smooth[rows]
    return Harvest([block.mass], [sums, smooth])


def moments(profiles: Table, background: Background) -> Moments:
    """Make one pass for the masses, the mean profile and the centres."""
    n_genes, n_batches = background.first.shape
    step = partial(_moments_block, shape=(n_batches, n_genes))
    (mass,), (sums, smooth) = profiles.sweep(step)
    expected = [background.loadings(b) @ smooth[b, :-1] for b in range(n_batches)]
    batch_mass, total = smooth[:, -1:], float(mass.sum())
    centre = (sums - expected) / np.where(batch_mass > 0, batch_mass, 1)
    return Moments(mass / total, total, sums.sum(axis=0) / total, centre)


def _to_panels(matrix: Array, dtype: np.dtype[Any]) -> Array:
    """Cut a matrix into aligned panels of ``LANES`` columns, padded with zeros."""
    panels = aligned_zeros((-(-matrix.shape[1] // LANES), len(matrix), LANES), dtype)
    for p, panel in enumerate(panels):
        part = matrix[:, p * LANES : (p + 1) * LANES]
        panel[:, : part.shape[1]] = part
    return panels


def _from_panels(panels: Array, width: int) -> Array:
    return panels.transpose(1, 0, 2).reshape(panels.shape[1], len(panels) * LANES)[
        :, :width
    ]


def _operands(block: Profiles, n_genes: int) -> tuple[Array, ...]:
    offset = n_genes + block.batch.astype(np.int64) * block.smooth.shape[1]
    return *block.packed, block.scale, block.smooth, offset


def _gather(block: Profiles, panels: Array, n_genes: int) -> Array:
    if panels.ctypes.data % 64:  # they came from another process
        panels = _to_panels(_from_panels(panels, len(panels) * LANES), panels.dtype)
    out = aligned_zeros((len(panels), len(block.mass), LANES), panels.dtype)
    operands = _operands(block, n_genes)
    for panel, product in zip(panels, out, strict=True):
        gather(*operands, panel, out=product)  # type: ignore[call-arg, misc]
    return out


def _scatter(block: Profiles, panels: Array, n_genes: int, height: int) -> Harvest:
    out = aligned_zeros((len(panels), height, LANES), panels.dtype)
    operands = _operands(block, n_genes)
    for panel, product in zip(panels, out, strict=True):
        scatter(*operands, panel, out=product)  # type: ignore[call-arg, misc]
    return Harvest(sums=[out])


def _times_block(
    block: Profiles, *, panels: Array, n_genes: int, width: int
) -> Harvest:
    return Harvest([_from_panels(_gather(block, panels, n_genes), width)])


def _transposed_block(
    block: Profiles, rows: Array, *, n_genes: int, height: int
) -> Harvest:
    return _scatter(block, _to_panels(rows, block.smooth.dtype), n_genes, height)


def _gram_block(
    block: Profiles, *, panels: Array, n_genes: int, total_mass: float
) -> Harvest:
    rows = _gather(block, panels, n_genes)
    rows *= (block.mass / total_mass).astype(rows.dtype)[:, None]
    return _scatter(block, rows, n_genes, panels.shape[1])


def _squares_block(
    block: Profiles, *, first: Array, taps: Array, metric: Array, forms: Array
) -> Harvest:
    rows, columns = sparse_squares(
        *block.packed,
        block.scale,
        block.smooth,
        block.batch,
        block.mass,
        first,
        taps,
        metric,
    )
    second_moments = np.zeros_like(forms)
    for b, members in _batches(block):
        smooth = block.smooth[members].astype(np.float64)
        rows[members] += np.einsum("ik,ik->i", smooth @ forms[b], smooth)
        second_moments[b] = (smooth.T * block.mass[members]) @ smooth
    return Harvest([rows], [columns, second_moments])


@dataclass(frozen=True)
class Residuals:
    """The cells × genes matrix p − e − centre, which is never formed.

    Each cell's few coefficients count as extra columns of the sparse matrix, so one
    kernel multiplies by both parts; ``_loadings`` maps those columns back to genes.
    """

    profiles: Table
    background: Background
    centre: Array
    dtype: np.dtype[Any]

    @property
    def n_genes(self) -> int:
        """The number of columns."""
        return len(self.background.first)

    @cached_property
    def _taps(self) -> Array:
        taps = np.concatenate([self.background.taps, self.centre.T[:, :, None]], axis=2)
        return np.ascontiguousarray(taps)

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        """The low-rank part's genes × (batches · (rank + 1)) factor."""
        (n_genes, n_batches, n_taps), rank = self._taps.shape, self.background.rank
        nodes = self.background.first[:, :, None] + np.arange(n_taps, dtype=np.int32)
        nodes[:, :, -1] = rank
        nodes += np.arange(n_batches, dtype=np.int32)[:, None] * (rank + 1)
        indptr = np.arange(n_genes + 1) * n_batches * n_taps
        shape = n_genes, n_batches * (rank + 1)
        return sparse.csr_array(
            (self._taps.ravel(), nodes.ravel(), indptr), shape=shape
        )

    def _extend(self, matrix: Array) -> Array:
        return _to_panels(np.vstack([matrix, -(self._loadings.T @ matrix)]), self.dtype)

    def _fold(self, panels: Array, width: int) -> Array:
        product = _from_panels(panels, width)
        folded: Array = (
            product[: self.n_genes] - self._loadings @ product[self.n_genes :]
        )
        return folded

    def times(self, matrix: Array) -> Array:
        """Return ``R @ matrix``."""
        step = partial(
            _times_block,
            panels=self._extend(matrix),
            n_genes=self.n_genes,
            width=matrix.shape[1],
        )
        return self.profiles.sweep(step).rows[0]

    def transposed_times(self, matrix: Array) -> Array:
        """Return ``R.T @ matrix``."""
        step = partial(
            _transposed_block, n_genes=self.n_genes, height=sum(self._loadings.shape)
        )
        return self._fold(self.profiles.sweep(step, matrix).sums[0], matrix.shape[1])

    def gram_times(self, matrix: Array, total_mass: float) -> Array:
        """Return ``R.T @ diag(w) @ R @ matrix``, in one pass."""
        step = partial(
            _gram_block,
            panels=self._extend(matrix),
            n_genes=self.n_genes,
            total_mass=total_mass,
        )
        return self._fold(self.profiles.sweep(step).sums[0], matrix.shape[1])

    def squares(self, metric: Array, total_mass: float) -> tuple[Array, Array]:
        """Return ``R² @ metric`` and ``w @ R²``, where R² is squared entry by entry."""
        batches = range(len(self.centre))

        def loadings(b: int) -> Array:
            return np.column_stack([self.background.loadings(b), self.centre[b]])

        forms = np.array(
            [(dense.T * metric) @ dense for dense in map(loadings, batches)]
        )
        step = partial(
            _squares_block,
            first=self.background.first,
            taps=self._taps,
            metric=metric,
            forms=forms,
        )
        (rows,), (columns, second_moments) = self.profiles.sweep(step)
        for dense, second in zip(map(loadings, batches), second_moments, strict=True):
            columns = columns + np.einsum("jk,jk->j", dense @ second, dense)
        return np.maximum(rows, 0), np.maximum(columns, 0) / total_mass
