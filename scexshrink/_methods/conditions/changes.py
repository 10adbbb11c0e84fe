"""The test of a change in relative counts, with limma's variances (Smyth 2004).

Each part is compared with the parts that hold steady, since one that grows makes all
others seem to shrink. Tables are samples × parts, in the order of ``Design.samples``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..._engine.sums import Sums
from ..._utils.types import Floats, Mask
from .design import Design, DesignError

#: With fewer parts, the prior has no trend, and a fixed number of degrees of freedom.
MANY_PARTS = 100
_FIXED_FREEDOM = 4.0
_MOST_FREEDOM = 198.0
_ROUNDS = 5
#: A part is tested if it has this many counts in the average sample, and some in two.
_LEAST_MEAN = 3
#: φ, the dispersion between samples: where it starts, and its bounds.
_FIRST_DISPERSION = 0.05
_DISPERSIONS = (1e-3, 1e6)
#: φ is fitted to the parts with more counts than this quantile.
_WELL_COUNTED = 0.7
#: A variance is shrunk to no less than this share of itself.
_LEAST_KEPT = 0.75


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
        cross = 2 * rates * sums["depth_products"]
        squares = np.sum(sums["count_squares"] - cross, axis=0)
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
            expected = special.polygamma(1, [freedom / 2, degrees / 2]).sum()
            return float(spread - expected)

        prior_freedom = _MOST_FREEDOM
        if unexplained(_MOST_FREEDOM) > 0:
            prior_freedom = optimize.brentq(unexplained, 1e-3, _MOST_FREEDOM)
    return np.exp(fitted + log_bias(prior_freedom)), prior_freedom


class Changes(NamedTuple):
    """From the first condition to the second, for each tested part."""

    #: In log₂, with the ends of its 95% interval.
    logfoldchanges: Floats
    lower: Floats
    upper: Floats
    scores: Floats
    pvals: Floats
    pvals_adj: Floats

    def reversed(self) -> Changes:
        """Return the changes from the second condition to the first."""
        folds = -self.logfoldchanges, -self.upper, -self.lower
        return Changes(*folds, -self.scores, *self[4:])


def _sample_dispersion(design: Design, values: Floats, noise: Floats) -> float:
    """Return the φ at which the median residual variance is that of χ²_d / d."""
    wanted = stats.chi2.median(design.freedom) / design.freedom

    def excess(log_dispersion: float) -> float:
        residual = design.least_squares(values, noise + np.exp(log_dispersion))[2]
        return float(np.log((np.median(residual) + 1e-300) / wanted))

    low, high = np.log(_DISPERSIONS)
    root = optimize.brentq(excess, low, high, xtol=1e-7) if excess(low) > 0 else low
    return float(np.exp(root))


def _weighted_median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def find_changes(
    counts: Floats, design: Design, cells: CellNoise | None = None
) -> tuple[Mask, Changes]:
    """Return which parts have the counts to be tested, and their changes."""
    tested = counts.mean(axis=0) >= _LEAST_MEAN
    tested &= np.count_nonzero(counts, axis=0) > 1
    if tested.sum() < 2:
        msg = (
            f"fewer than two genes or types have {_LEAST_MEAN} counts in the average "
            "sample"
        )
        raise DesignError(msg)
    y = counts[:, tested].astype(np.float64, order="C")
    size = counts.sum(axis=1, dtype=np.float64)[:, None]
    psi = cells.dispersion[tested] if cells else np.zeros(y.shape[1])
    n_cells = cells.n_cells[:, None] if cells else 1.0
    totals, phi, d = y.sum(axis=0), _FIRST_DISPERSION, design.freedom
    counted = totals >= np.quantile(totals, _WELL_COUNTED * (len(totals) >= MANY_PARTS))
    trend = prior_trend(totals, psi)
    steady = np.ones(len(totals))
    scale = np.ones(len(totals))
    for _ in range(_ROUNDS):
        weights = 1 / (size.sum() / (size * totals) + phi)
        mean = size * np.average(y / size, axis=0, weights=weights)
        offset, noise = np.mean(1 / mean, axis=0), 1 / mean + psi / n_cells
        logs = (1 + offset) * np.log(y / mean + offset)
        centred = logs - logs.mean(axis=0)
        reference = steady / (scale * (noise.mean(axis=0) + phi))
        reference /= reference.sum()
        common = (centred @ reference)[:, None]
        values = (centred - common) / np.maximum(1 - reference, 1e-12)
        phi = _sample_dispersion(design, values[:, counted], noise[:, counted])
        change, unscaled, residual = design.least_squares(values, noise + phi)
        prior, d0 = prior_variance(residual, d, trend)
        shrunk = (d0 * prior + d * residual) / (d0 + d)
        scale = np.maximum(shrunk, _LEAST_KEPT * residual)
        error = np.sqrt(unscaled * scale)
        usual = _weighted_median(change, 1 / error)
        steady = 1 / (1 + ((change - usual) / (2 * error)) ** 4)
        size = size * np.exp(common)

    n, weights = len(design.first), np.resize(design.weights(noise + phi), y.shape)
    level = np.average(logs, axis=0, weights=weights)
    of_second = weights[n:].sum(axis=0) / weights.sum(axis=0)
    half_count = 0.5 / np.minimum(mean[:n].sum(axis=0), mean[n:].sum(axis=0))

    def log_fold(b: Floats) -> Floats:
        levels = np.array([level - of_second * b, level + (1 - of_second) * b])
        levels /= 1 + offset
        ratios = np.maximum(np.exp(np.minimum(levels, 700)) - offset, 0)
        first, second = np.log2(ratios + half_count)
        return np.asarray(second - first)

    margin, scores = special.stdtrit(d0 + d, 0.975) * error, change / error
    p_values = 2 * special.stdtr(d0 + d, -np.abs(scores))
    folds = log_fold(change), log_fold(change - margin), log_fold(change + margin)
    adjusted = stats.false_discovery_control(p_values)
    return tested, Changes(*folds, scores, p_values, adjusted)
