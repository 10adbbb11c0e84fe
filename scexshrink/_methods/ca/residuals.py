"""Profiles less their background and centre: a sparse matrix minus a low-rank one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.blocks.table import PassResult, Table
from ..._engine.kernels.products import column_sums, sparse_squares
from ..._utils.types import Floats, Indices
from . import operator
from .background import Background
from .profiles import Profiles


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
    sums, smooth = np.zeros(shape), np.zeros((shape[0], block.smooth.shape[1]))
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
    batch_mass, total = smooth[:, -1:], float(mass.sum())
    batch_mass = np.where(batch_mass > 0, batch_mass, 1)
    means, centre = sums / batch_mass, (sums - expected) / batch_mass
    return Moments(mass / total, total, sums.sum(axis=0) / total, means, centre)


def _squares_block(
    block: Profiles, *, first: Indices, taps: Floats, metric: Floats, forms: Floats
) -> PassResult:
    rows, columns = sparse_squares(
        *block.tiles,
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
        (n_genes, n_batches, n_taps), rank = self._taps.shape, self.background.rank
        nodes = self.background.first[:, :, None] + np.arange(n_taps, dtype=np.int32)
        nodes[:, :, -1] = rank
        nodes += np.arange(n_batches, dtype=np.int32)[:, None] * (rank + 1)
        indptr = np.arange(n_genes + 1) * n_batches * n_taps
        shape = n_genes, n_batches * (rank + 1)
        return sparse.csr_array(
            (self._taps.ravel(), nodes.ravel(), indptr), shape=shape
        )

    def _extend(self, matrix: Floats) -> Floats:
        matrix = np.ascontiguousarray(matrix)
        extra = -(self._loadings.T @ matrix)
        return operator.to_panels(
            np.vstack([matrix, extra], dtype=self.dtype), self.dtype
        )

    def _fold(self, result: PassResult, width: int) -> Floats:
        genes, extra = np.split(
            operator.from_panels(result.sums[0], width), [len(self._taps)]
        )
        return np.asarray(genes - self._loadings @ extra)

    def times(self, matrix: Floats) -> Floats:
        """Return ``R @ matrix``."""
        panels, width = self._extend(matrix), matrix.shape[1]
        step = partial(
            operator.times_block, panels=panels, n_cols=len(matrix), width=width
        )
        return self.profiles.map(step).fill(
            np.empty((self.profiles.n_rows, width), self.dtype)
        )

    def transposed_times(self, matrix: Floats) -> Floats:
        """Return ``R.T @ matrix``."""
        n_genes, n_extra = self._loadings.shape
        step = partial(
            operator.transposed_block, n_cols=n_genes, height=n_genes + n_extra
        )
        return self._fold(self.profiles.reduce(step, matrix), matrix.shape[1])

    def gram_times(self, matrix: Floats) -> Floats:
        """Return ``R.T @ diag(w) @ R @ matrix``, in one pass."""
        step = partial(
            operator.gram_block, panels=self._extend(matrix), total_mass=self.total_mass
        )
        return self._fold(
            self.profiles.reduce(partial(step, n_cols=len(matrix))), matrix.shape[1]
        )

    def squares(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return ``R² @ metric`` and ``w @ R²``, where R² is squared entry by entry."""
        batches = range(len(self.centre))

        def loadings(b: int) -> Floats:
            return np.column_stack([self.background.loadings(b), self.centre[b]])

        forms = np.array(
            [(dense.T * metric) @ dense for dense in map(loadings, batches)]
        )
        step = partial(
            _squares_block,
            first=self.background.first,
            taps=self._taps.astype(self.dtype),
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
