"""The variance of an effect: shrunk toward that of like parts, and combined over strata.

The shrinkage is limma's (Smyth 2004). With d residual degrees of freedom, a part's residual
variance s², its unscaled variance u, and a prior s₀² that is worth d₀ degrees of freedom:

    V = u max((d₀ s₀² + d s²) / (d₀ + d), 0.75 s²)             D = d₀ + d

Estimates b from several error strata are weighted by their shares f of Σ 1 / V:

    effect = Σ f b
    error² = (1 + 4 Σ f (1 − f) / D) / Σ (1 / V)               Meier (1953)
    freedom = 1 / Σ (f² / D)                                   Satterthwaite
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..._utils.types import Floats, Mask
from .least_squares import Coefficients, ErrorStratum

#: A table with fewer parts, such as one of cell types, is too small to show how the prior
#: depends on the counts, or how much it is worth.
MANY_PARTS = 100
#: d₀ in such a table, at most: the other parts count for as much as four more samples.
_PRIOR_FREEDOM_OF_FEW = 4.0
#: d₀ in a large table, at most. Beyond it, Student's t hardly differs from the normal.
_MOST_PRIOR_FREEDOM = 198.0
#: A variance is shrunk to no less than this share of itself, so that a part with one
#: outlying sample is not called on the strength of the others' calm.
_LEAST_KEPT = 0.75
#: Residual variances are about 1. One that is zero by chance is raised to this, as in
#: limma.
LEAST_VARIANCE = 1e-5
#: The bounds of φ. The lower one is a difference of 3% between samples.
_DISPERSION_BOUNDS = (1e-3, 1e6)


class Estimate(NamedTuple):
    """Each part's effect, its standard error, and that error's degrees of freedom."""

    effects: Floats
    errors: Floats
    freedom: Floats

    @property
    def scores(self) -> Floats:
        """The t statistics."""
        return np.asarray(self.effects / self.errors)

    @property
    def p_values(self) -> Floats:
        """The two-sided p-values."""
        return np.asarray(2 * special.stdtr(self.freedom, -np.abs(self.scores)))

    @property
    def margins(self) -> Floats:
        """Half the width of each effect's 95% interval."""
        return np.asarray(special.stdtrit(self.freedom, 0.975) * self.errors)


def _surplus(
    dispersion: float, stratum: ErrorStratum, values: Floats, noise: Floats
) -> float:
    """Return how far a φ is too large, in a nearly linear form whose root is soon found."""
    wanted = special.chdtri(stratum.freedom, 0.5) / stratum.freedom
    fitted = stratum.least_squares(values, noise, dispersion)
    return float(wanted / max(float(np.median(fitted.residual_variances)), 1e-300) - 1)


def sample_dispersion(stratum: ErrorStratum, values: Floats, noise: Floats) -> float:
    """Return the φ at which the parts' median residual variance is that of χ²_d / d."""
    lowest, highest = _DISPERSION_BOUNDS
    model = stratum, values, noise
    if _surplus(lowest, *model) >= 0:
        return lowest
    # SciPy keeps the function alive in a cycle, so a closure would keep the tables too.
    return float(optimize.brentq(_surplus, lowest, highest, args=model, rtol=1e-7))


def prior_terms(totals: Floats, cell_dispersions: Floats) -> Floats:
    """Return parts × the terms in which log s₀² is linear, from their counts and ψ."""
    if len(totals) < MANY_PARTS:
        return np.ones((len(totals), 1))
    rank = 2 * (stats.rankdata(totals) - 1) / (len(totals) - 1) - 1
    spread = np.log1p(cell_dispersions)
    return np.column_stack([np.vander(rank, 5), spread, spread**2, spread * rank])


def _mean_log(freedom: float) -> float:
    """Return the mean of log(χ² / freedom)."""
    return float(special.digamma(freedom / 2) - np.log(freedom / 2))


def _prior_freedom(variance_of_logs: float, freedom: int) -> float:
    """Return the d₀ at which log s² has this variance about its prior."""

    def unexplained(prior_freedom: float) -> float:
        expected = special.polygamma(1, [freedom / 2, prior_freedom / 2]).sum()
        return float(variance_of_logs - expected)

    if unexplained(_MOST_PRIOR_FREEDOM) <= 0:
        return _MOST_PRIOR_FREEDOM
    return float(optimize.brentq(unexplained, 1e-3, _MOST_PRIOR_FREEDOM))


def prior_variances(
    variances: Floats, freedom: int, terms: Floats, informative: Mask
) -> tuple[Floats, float]:
    """Return each part's s₀², and d₀, from the moments of the ``informative`` log s²."""
    logs = np.log(variances[informative]) - _mean_log(freedom)
    coefficients, _, rank, _ = np.linalg.lstsq(terms[informative], logs, rcond=1e-10)
    fitted = terms @ coefficients
    if len(variances) < MANY_PARTS:
        # Two parts have one log ratio between them, and so lend each other nothing.
        lent = (len(variances) - 2) * freedom / 2
        priors = np.exp(fitted + _mean_log(_PRIOR_FREEDOM_OF_FEW))
        return priors, min(_PRIOR_FREEDOM_OF_FEW, lent)
    variance_of_logs = np.sum((logs - fitted[informative]) ** 2) / (len(logs) - rank)
    prior_freedom = _prior_freedom(variance_of_logs, freedom)
    return np.exp(fitted + _mean_log(prior_freedom)), prior_freedom


def moderated(
    fitted: Coefficients, freedom: int, terms: Floats, informative: Mask
) -> Estimate:
    """Return one error stratum's estimate, with its variances shrunk toward their prior."""
    own = np.maximum(fitted.residual_variances, LEAST_VARIANCE)
    priors, prior_freedom = prior_variances(own, freedom, terms, informative)
    total_freedom = prior_freedom + freedom
    shrunk = (prior_freedom * priors + freedom * own) / total_freedom
    variances = fitted.unscaled_variances * np.maximum(shrunk, _LEAST_KEPT * own)
    return Estimate(
        fitted.effects, np.sqrt(variances), np.full(len(own), total_freedom)
    )


def combined(estimates: Sequence[Estimate]) -> Estimate:
    """Return the weighted mean of independent estimates whose weights are estimated too."""
    effects = np.array([estimate.effects for estimate in estimates])
    precisions = np.array([estimate.errors**-2 for estimate in estimates])
    freedom = np.array([estimate.freedom for estimate in estimates])
    shares = precisions / precisions.sum(axis=0)
    inflation = 1 + 4 * np.sum(shares * (1 - shares) / freedom, axis=0)
    return Estimate(
        effects=np.sum(shares * effects, axis=0),
        errors=np.sqrt(inflation / precisions.sum(axis=0)),
        freedom=1 / np.sum(shares**2 / freedom, axis=0),
    )
