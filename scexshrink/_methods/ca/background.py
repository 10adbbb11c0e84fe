"""The low-rank matrix that is subtracted from the profiles before they are centred."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln

from ..._engine.kernels.interpolation import BELOW, TAPS, read_windows, tap_weight
from ..._utils.threads import spans
from ..._utils.types import Floats, Indices

# The grid of log Poisson means, in steps; six-point interpolation on it is good to
# about 1e-5. Below its lower end E[K^β] / μ is 1, and no count reaches its upper end.
_STEP = 0.4
_LOWEST = -250
_HIGHEST = 150
_RAREST = -100
_POWER_STEPS = 64
_SERIES_FROM = 300.0
_AT_ONCE = 2**14


@dataclass(frozen=True)
class Background:
    """In batch b, entry (i, j) is ``taps[j, b] @ coefficients[i, first[j, b]:]``."""

    #: Genes × batches: the first of the nodes between which a gene interpolates.
    first: Indices
    #: Genes × batches × nodes: the weights of those nodes.
    taps: Floats
    rank: int

    @classmethod
    def constant(cls, n_genes: int, n_batches: int, *, rank: int) -> Background:
        """Return one value for each cell (rank 1), or nothing at all (rank 0)."""
        shape = n_genes, n_batches
        return cls(np.zeros(shape, np.int32), np.ones((*shape, rank)), rank)

    def loadings(self, b: int) -> Floats:
        """Return batch ``b``'s taps as a genes × rank matrix."""
        dense = np.zeros((len(self.first), self.rank))
        nodes = self.first[:, b, None] + np.arange(self.taps.shape[2])
        np.put_along_axis(dense, nodes, self.taps[:, b], axis=1)
        return dense


@cache
def _power_moments() -> Floats:
    """Tabulate E[K^β] / μ for K ~ Poisson(μ), with 0^β = 0, by β and log μ."""
    beta = np.arange(-BELOW, _POWER_STEPS + TAPS - BELOW)[:, None] / _POWER_STEPS
    log_mean = np.arange(_LOWEST - BELOW, _HIGHEST + TAPS) * _STEP
    mean = np.exp(log_mean)
    small = mean < _SERIES_FROM

    k = np.arange(1, 2 * _SERIES_FROM)
    log_pmf = np.outer(k - 1, log_mean[small]) - mean[small] - gammaln(k + 1)[:, None]
    summed = k**beta @ np.exp(np.maximum(log_pmf, -300))

    # Taylor's series about μ, with the Poisson's central moments μ, μ and 3μ² + μ.
    large = mean[~small]
    falling = beta * (beta - 1)
    second = falling * (beta - 2) * (3 * beta - 5) / 24
    series = large ** (beta - 1) * (1 + falling / 2 / large + second / large**2)
    return np.hstack([summed, series])


@dataclass(frozen=True)
class PoissonProfile:
    """What an average cell of a given depth and power shows: E[K^β], closed.

    For K ~ Poisson(N τ_j), the ratio E[K^β] / (N τ_j) is a smooth function of
    log N + log τ_j. So a cell needs it only at a few nodes of log τ, and a gene
    interpolates between six of them.
    """

    lowest: int
    #: What each node adds to a row's sum over the genes, for each batch.
    node_sums: Floats

    @classmethod
    def around(cls, pooled: Floats) -> tuple[PoissonProfile, Background]:
        """Return both factors for a batches × genes matrix of pooled profiles."""
        tau = pooled.T
        position = np.log(np.where(tau > 0, tau, tau.max())) / _STEP
        position = np.maximum(position, _RAREST)
        node = np.floor(position).astype(np.int32)
        weights = [tau * tap_weight(position - node, tap) for tap in range(TAPS)]
        first = np.ascontiguousarray(node - node.min())
        background = Background(first, np.stack(weights, -1), int(first.max()) + TAPS)
        sums = [background.loadings(b).sum(axis=0) for b in range(len(pooled))]
        return cls(int(node.min()) - BELOW, np.array(sums)), background

    def coefficients(self, depth: Floats, betas: Floats, batch: Indices) -> Floats:
        """Return the coefficients, as cells × nodes; zero for empty cells."""
        rank = self.node_sums.shape[1]
        filled = depth > 0
        start = np.log(np.where(filled, depth, 1)) / _STEP + self.lowest
        start = np.clip(start, _LOWEST, _HIGHEST - rank) - _LOWEST + BELOW
        nodes = betas * _POWER_STEPS + BELOW
        ratios = read_windows(_power_moments(), nodes, start, rank)
        sums = np.einsum("ik,ik->i", ratios, self.node_sums[batch])
        ratios *= np.divide(1, sums, out=np.zeros_like(sums), where=filled)[:, None]
        return ratios

    def average(self, depth: Floats, betas: Floats, mass: Floats) -> Floats:
        """Return the cells' mean coefficients, as if all were in the first batch."""
        total = np.zeros(self.node_sums.shape[1])
        batch = np.zeros(_AT_ONCE, np.int32)
        for part in spans(len(depth), _AT_ONCE):
            rows = self.coefficients(depth[part], betas[part], batch[: len(mass[part])])
            total += mass[part] @ rows
        return total
