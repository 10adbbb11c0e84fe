"""The test of a change in relative counts.

The model of part j in sample s is a weighted linear one:

    v_sj = effect_j · term_s + other columns + intercepts + e_sj
    var(e_sj) = σ_j² (noise_sj + φ)

The term, the other columns and the intercepts are those of ``design.py``. The noise is
known from the counts and the cells (``noise.py``). φ is the dispersion between samples,
which all parts share, and σ_j² is a part's own factor (``variances.py``).

Counts measure only proportions, so a part that grows makes all others seem to shrink. The
values v therefore compare each part's log ratio L (``log_ratios.py``) with those of the
parts that hold steady:

    z_sj     = L_sj − mean_s L_sj
    a_j      ∝ steady_j / error_j²                 closed over the parts
    common_s = Σ_j a_j z_sj
    v_sj     = (z_sj − common_s) / (1 − a_j)       a part is no baseline for itself

Which parts hold steady depends on the effects, so the fit is repeated in rounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.types import Floats, Mask
from .ambient import SOUP_ERROR
from .design import Design, DesignError
from .log_ratios import LogRatios, log_ratios
from .noise import CellNoise
from .variances import (
    MANY_PARTS,
    Estimate,
    combined,
    moderated,
    prior_terms,
    sample_dispersion,
)

#: The number of rounds. It is fixed, so that a result changes smoothly with the counts.
_ROUNDS = 5
#: φ before the first round: samples that differ by about a fifth.
_FIRST_DISPERSION = 0.05
#: φ is fitted to the parts with more counts than this quantile. In the others, the noise
#: of counting hides it.
_WELL_COUNTED = 0.7
#: A part is tested if it has this mean count in the samples that have most of it. With
#: fewer, it could hardly be called, and would only add to the number of tests.
_LEAST_MEAN = 3
#: Among few parts, one more test costs little, and this many counts in all are enough.
_ENOUGH_AMONG_FEW = 30
#: The share by which the expected soup may be more wrong on one side than on the other.
_UNEVEN_SOUP_ERROR = 0.1


@dataclass(frozen=True)
class Parts:
    """The parts that are tested, with what stays the same in all rounds."""

    #: Which of the table's parts these are.
    tested: Mask
    #: Samples × parts: all counts, and those expected from ambient RNA if any are.
    counts: Floats
    soup: Floats | None
    cells: CellNoise
    #: The parts that the user knows to hold steady, if any are named.
    known_steady: Mask | None
    #: The parts that have a test. The only steady one has nothing to be compared with.
    has_test: Mask
    #: The parts that φ is fitted to, and parts × the terms of the prior variance.
    well_counted: Mask
    prior_terms: Floats


@dataclass(frozen=True)
class Guess:
    """What one round hands to the next."""

    #: Each sample's total, corrected for the parts that changed.
    sizes: Floats
    #: φ; the larger one, if there are two error strata.
    dispersion: float
    #: How far each part holds steady, from 0 to 1, and its effect's standard error.
    steady: Floats
    errors: Floats


@dataclass(frozen=True)
class Changes:
    """A fitted comparison. Its tables are ``design.samples`` × the tested parts."""

    design: Design
    parts: Parts
    ratios: LogRatios
    #: v, each sample's values.
    values: Floats
    #: φ in each of ``design.strata``.
    dispersions: list[float]
    #: Each part's effect in natural logs, from the term's least value to its largest.
    estimate: Estimate
    next_guess: Guess


def fit_changes(
    counts: Floats,
    design: Design,
    cells: CellNoise | None = None,
    known_steady: Mask | None = None,
    soup: Floats | None = None,
) -> Changes:
    """Fit a design to ``design.samples`` × parts of counts, of which some are ``soup``."""
    parts = _parts_to_test(counts, soup, design, cells, known_steady)
    sizes = counts.sum(axis=1, dtype=np.float64)
    guess = _first_guess(
        sizes if soup is None else sizes - soup.sum(axis=1), parts, design
    )
    for _ in range(_ROUNDS - 1):
        guess = _fit_once(parts, design, guess).next_guess
    changes = _fit_once(parts, design, guess)
    return changes if soup is None else _with_error_of_soup(changes)


def _with_error_of_soup(changes: Changes) -> Changes:
    """Widen each error by the effect that a wrong amount of soup would feign."""
    ratios = changes.ratios
    strata = zip(changes.design.strata, changes.dispersions, strict=True)
    fits = [s.least_squares(ratios.soup_shares, ratios.noise, phi) for s, phi in strata]
    weights = [1 / fit.unscaled_variances for fit in fits]
    feigned = np.average([fit.effects for fit in fits], axis=0, weights=weights)
    uneven = _UNEVEN_SOUP_ERROR * ratios.soup_shares.mean(axis=0)
    errors = np.hypot(changes.estimate.errors, np.hypot(SOUP_ERROR * feigned, uneven))
    return replace(changes, estimate=changes.estimate._replace(errors=errors))


def _fit_once(parts: Parts, design: Design, guess: Guess) -> Changes:
    """Run one round."""
    ratios = log_ratios(
        parts.counts, parts.soup, guess.sizes, guess.dispersion, parts.cells, design
    )
    common, values = _against_steady_parts(ratios.logs, guess.steady / guess.errors**2)
    dispersions = _dispersions_by_stratum(design, parts, values, ratios.noise)
    estimate = _estimate(design, parts, values, ratios.noise, dispersions)
    next_guess = Guess(
        sizes=guess.sizes * np.exp(common),
        dispersion=max(dispersions),
        steady=steadiness(estimate) if parts.known_steady is None else guess.steady,
        errors=estimate.errors,
    )
    return Changes(
        design=design,
        parts=parts,
        ratios=ratios,
        values=values,
        dispersions=dispersions,
        estimate=estimate,
        next_guess=next_guess,
    )


def _has_enough_counts(counts: Floats, design: Design) -> Mask:
    """Return which parts can be tested. Not looking at the sides keeps the test valid."""
    n_samples, n_parts = counts.shape
    n_largest = n_samples
    if len(np.unique(design.term)) == 2:
        # A part that only the smaller side has must not drown among the other's zeros.
        n_condition = np.count_nonzero(design.in_condition)
        n_largest = 2 * min(n_condition, n_samples - n_condition)
    n_others = n_samples - n_largest
    largest = np.partition(counts, n_others, axis=0)[n_others:] if n_others else counts
    enough = largest.sum(axis=0) >= _LEAST_MEAN * n_largest
    if n_parts < MANY_PARTS:
        enough |= counts.sum(axis=0) >= _ENOUGH_AMONG_FEW
    return np.asarray(enough & (np.count_nonzero(counts, axis=0) >= 2))


def _parts_to_test(
    counts: Floats,
    soup: Floats | None,
    design: Design,
    cells: CellNoise | None,
    known_steady: Mask | None,
) -> Parts:
    tested = _has_enough_counts(counts, design)
    if tested.sum() < 2:
        msg = "fewer than two genes or types have enough counts to be tested"
        raise DesignError(msg)
    has_test = np.ones(tested.sum(), bool)
    if known_steady is not None:
        known_steady = known_steady[tested]
        if not known_steady.any():
            msg = "the types in `steady` have too few cells"
            raise DesignError(msg)
        if known_steady.sum() == 1:
            has_test = ~known_steady

    cells = cells or CellNoise.none(*counts.shape)
    cells = cells._replace(dispersions=cells.dispersions[tested])
    counts = counts.compress(tested, axis=1)
    totals = counts.sum(axis=0, dtype=np.float64)
    least_total = np.quantile(totals, _WELL_COUNTED) if len(totals) >= MANY_PARTS else 0
    return Parts(
        tested=tested,
        counts=counts,
        soup=None if soup is None else soup.compress(tested, axis=1),
        cells=cells,
        known_steady=known_steady,
        has_test=has_test,
        well_counted=has_test & (totals >= least_total),
        prior_terms=prior_terms(totals, cells.dispersions),
    )


def _first_guess(sizes: Floats, parts: Parts, design: Design) -> Guess:
    """Start from the samples' totals, with each part's error taken from its noise."""
    ratios = log_ratios(
        parts.counts, parts.soup, sizes, _FIRST_DISPERSION, parts.cells, design
    )
    errors = np.sqrt(ratios.noise.mean(axis=0) + _FIRST_DISPERSION)
    steady = np.ones(len(errors))
    if parts.known_steady is not None:
        steady *= parts.known_steady
    return Guess(
        sizes=sizes, dispersion=_FIRST_DISPERSION, steady=steady, errors=errors
    )


def _against_steady_parts(logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return what the steady parts have in common in each sample, and the values v."""
    weights = weights / weights.sum()
    values = logs - logs.mean(axis=0)
    common = values @ weights
    values -= common[:, None]
    values /= np.maximum(1 - weights, 1e-12)
    return common, values


def _dispersions_by_stratum(
    design: Design, parts: Parts, values: Floats, noise: Floats
) -> list[float]:
    values = values.compress(parts.well_counted, axis=1)
    noise = noise.compress(parts.well_counted, axis=1)
    return [sample_dispersion(stratum, values, noise) for stratum in design.strata]


def _estimate(
    design: Design,
    parts: Parts,
    values: Floats,
    noise: Floats,
    dispersions: list[float],
) -> Estimate:
    """Estimate the effects in each error stratum, and combine them."""
    estimates = []
    for stratum, dispersion in zip(design.strata, dispersions, strict=True):
        fitted = stratum.least_squares(values, noise, dispersion)
        estimates.append(
            moderated(fitted, stratum.freedom, parts.prior_terms, parts.has_test)
        )
    return combined(estimates)


def steadiness(estimate: Estimate) -> Floats:
    """Return how far each part holds steady, from 0 to 1.

    Most parts are taken to be unchanged, so the median effect stands for no change. A
    part counts fully if it has that effect, and half at two standard errors from it.
    """
    effects, errors, _ = estimate
    median = np.quantile(effects, 0.5, weights=1 / errors, method="inverted_cdf")
    distances = (effects - median) / (2 * errors)
    return np.asarray(1 / (1 + distances**4))
