"""How noisy a sum of cells is, which the cells themselves tell.

With a cell's count n_ij and depth N_i, a sample's sums y_sj and T_s, and r = y / T:

    m_s = T_s² / Σ_i N_i²                          the sample's effective number of cells
    x_sj = Σ_i (n_ij − r_sj N_i)² − y_sj (1 − 1 / m_s)      the squares beyond Poisson's
    ψ_j = max(0, Σ_s x_sj / Σ_s r_sj² Σ_i N_i²)             the dispersion between cells

A sum with the mean μ then has the squared coefficient of variation 1 / μ + ψ / m.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.sums import Sums, Term
from ..._utils.types import Floats, Indices

#: The sums over each sample's cells that ``CellSpread.of`` reads beside the counts.
CELL_TERMS: tuple[Term, ...] = ("count_squares", "depth_products")


class CellNoise(NamedTuple):
    """What the differences between cells add to the noise of their sums."""

    #: ψ, for each part.
    dispersions: Floats
    #: m, for each sample.
    n_cells: Floats

    @classmethod
    def none(cls, n_samples: int, n_parts: int) -> CellNoise:
        """Return the noise of plain Poisson counts, such as numbers of cells."""
        return cls(np.zeros(n_parts), np.ones(n_samples))


@dataclass(frozen=True)
class CellSpread:
    """How the cells of one type differ within each sample."""

    #: y and x, as samples × genes.
    counts: Floats
    excess_squares: Floats
    #: m, for each sample.
    n_cells: Floats

    @classmethod
    def of(cls, sums: Sums, depth: Floats, depth_squares: Floats) -> CellSpread:
        """Take the sums as samples × genes, and each sample's Σ N and Σ N²."""
        counts = sums["counts"]
        depth = np.where(depth > 0, depth, 1)
        n_cells = depth**2 / np.where(depth_squares > 0, depth_squares, 1)
        excess = np.zeros_like(counts)
        # A sample of one cell has no differences between cells.
        for s in np.flatnonzero(~np.isclose(n_cells, 1)):
            rates = counts[s] / depth[s]
            squares = sums["count_squares"][s] - 2 * rates * sums["depth_products"][s]
            squares += rates**2 * depth_squares[s]
            excess[s] = squares - counts[s] * (1 - 1 / n_cells[s])
        return cls(counts, excess, n_cells)

    def noise(self, rows: Indices) -> CellNoise:
        """Return the noise as some of the samples show it."""
        is_used = np.isin(np.arange(len(self.n_cells)), rows)
        excess = is_used @ self.excess_squares
        # r² Σ N² is y² / m.
        expected = np.einsum(
            "s,sj,sj->j", is_used / self.n_cells, self.counts, self.counts
        )
        dispersions = np.maximum(excess, 0) / np.where(expected > 0, expected, 1)
        return CellNoise(dispersions, self.n_cells[rows])
