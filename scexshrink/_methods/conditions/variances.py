"""How noisy a sum of cells is, and residual variances shrunk as in limma (Smyth 2004)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..._engine.sums import Sums
from ..._utils.types import Floats

#: With fewer parts, the prior has no trend, and a fixed number of degrees of freedom.
MANY_PARTS = 100
_FIXED_FREEDOM = 4.0
_MOST_FREEDOM = 198.0


class CellNoise(NamedTuple):
    """A sum of cells has the squared coefficient of variation 1 / mean + ψ / m."""

    #: ψ, each gene's dispersion between cells.
    dispersion: Floats
    #: m, each sample's effective number of cells.
    n_cells: Floats

    @classmethod
    def of(cls, sums: Sums, depth: Floats, depth_squares: Floats) -> CellNoise:
        """Estimate the noise from samples × genes, and each sample's Σ N and Σ N²."""
        counts, n_cells = sums["counts"], depth**2 / depth_squares
        if np.allclose(n_cells, 1):  # each sample is one row, as in a bulk table
            return cls(np.zeros(counts.shape[1]), n_cells)
        rates = counts / depth[:, None]
        expected = depth_squares @ rates**2
        squares = np.sum(
            sums["count_squares"] - 2 * rates * sums["depth_products"], axis=0
        )
        excess = squares + expected - (1 - 1 / n_cells) @ counts
        return cls(np.maximum(excess, 0) / np.maximum(expected, 1e-300), n_cells)


def prior_trend(totals: Floats, dispersion: Floats) -> Floats:
    """Return parts × the terms in which the log of the prior variance is linear."""
    if len(totals) < MANY_PARTS:
        return np.ones((len(totals), 1))
    rank = 2 * (stats.rankdata(totals) - 1) / (len(totals) - 1) - 1
    spread = np.log1p(dispersion)
    return np.column_stack([np.vander(rank, 5), spread, spread**2, spread * rank])


def prior_variance(
    variances: Floats, freedom: int, trend: Floats
) -> tuple[Floats, float]:
    """Return each part's s₀², and d₀, from the moments of the variances' logs."""

    def log_bias(degrees: float) -> float:
        return float(special.digamma(degrees / 2) - np.log(degrees / 2))

    floor = 1e-5 * (np.median(variances) or 1)
    logs = np.log(np.maximum(variances, floor)) - log_bias(freedom)
    coefficients, _, rank, _ = np.linalg.lstsq(trend, logs, rcond=1e-10)
    fitted, prior_freedom = trend @ coefficients, _FIXED_FREEDOM
    if len(logs) >= MANY_PARTS:
        spread = np.sum((logs - fitted) ** 2) / (len(logs) - rank)

        def unexplained(degrees: float) -> float:
            return float(
                spread - special.polygamma(1, [freedom / 2, degrees / 2]).sum()
            )

        prior_freedom = _MOST_FREEDOM
        if unexplained(_MOST_FREEDOM) > 0:
            prior_freedom = optimize.brentq(unexplained, 1e-3, _MOST_FREEDOM)
    return np.exp(fitted + log_bias(prior_freedom)), prior_freedom
