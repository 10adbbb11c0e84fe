"""The test of a change in relative counts. docs/method.md has the formulas.

Each part is compared with the parts that hold steady, since one that grows makes all
others seem to shrink. Tables are samples × parts, in the order of ``Design.samples``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..._utils.types import Floats, Mask
from .design import Design, DesignError
from .variances import MANY_PARTS, CellNoise, prior_trend, prior_variance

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
        return Changes(
            -self.logfoldchanges, -self.upper, -self.lower, -self.scores, *self[4:]
        )


def _sample_dispersion(design: Design, values: Floats, noise: Floats) -> float:
    """Return the φ at which the median residual variance is that of χ²_d / d."""
    wanted = stats.chi2.median(design.freedom) / design.freedom

    def excess(log_dispersion: float) -> float:
        residual = design.least_squares(values, noise + np.exp(log_dispersion))[2]
        return float(np.log((np.median(residual) + 1e-300) / wanted))

    low, high = np.log(_DISPERSIONS)
    return float(
        np.exp(
            optimize.brentq(excess, low, high, xtol=1e-7) if excess(low) > 0 else low
        )
    )


def _weighted_median(values: Floats, weights: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def find_changes(
    counts: Floats, design: Design, cells: CellNoise | None = None
) -> tuple[Mask, Changes]:
    """Return which parts have the counts to be tested, and their changes."""
    tested = (counts.mean(axis=0) >= _LEAST_MEAN) & (
        np.count_nonzero(counts, axis=0) > 1
    )
    if tested.sum() < 2:
        msg = (
            f"fewer than two genes or types have {_LEAST_MEAN} counts in the average "
            "sample"
        )
        raise DesignError(msg)
    y, size = (
        counts[:, tested].astype(np.float64, order="C"),
        counts.sum(axis=1, dtype=np.float64)[:, None],
    )
    psi, n_cells = (
        (cells.dispersion[tested], cells.n_cells[:, None])
        if cells
        else (np.zeros(y.shape[1]), 1.0)
    )
    totals, phi, d = y.sum(axis=0), _FIRST_DISPERSION, design.freedom
    counted = totals >= np.quantile(totals, _WELL_COUNTED * (len(totals) >= MANY_PARTS))
    trend, steady, scale = (
        prior_trend(totals, psi),
        np.ones(len(totals)),
        np.ones(len(totals)),
    )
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
        scale = np.maximum(
            (d0 * prior + d * residual) / (d0 + d), _LEAST_KEPT * residual
        )
        error = np.sqrt(unscaled * scale)
        usual = _weighted_median(change, 1 / error)
        steady = 1 / (1 + ((change - usual) / (2 * error)) ** 4)
        size = size * np.exp(common)

    n, weights = len(design.first), np.resize(design.weights(noise + phi), y.shape)
    level, of_second = (
        np.average(logs, axis=0, weights=weights),
        weights[n:].sum(axis=0) / weights.sum(axis=0),
    )
    half_count = 0.5 / np.minimum(mean[:n].sum(axis=0), mean[n:].sum(axis=0))

    def log_fold(b: Floats) -> Floats:
        levels = np.array([level - of_second * b, level + (1 - of_second) * b]) / (
            1 + offset
        )
        first, second = np.log2(
            np.maximum(np.exp(np.minimum(levels, 700)) - offset, 0) + half_count
        )
        return np.asarray(second - first)

    margin, scores = special.stdtrit(d0 + d, 0.975) * error, change / error
    p_values = 2 * special.stdtr(d0 + d, -np.abs(scores))
    folds = log_fold(change), log_fold(change - margin), log_fold(change + margin)
    return tested, Changes(
        *folds, scores, p_values, stats.false_discovery_control(p_values)
    )
