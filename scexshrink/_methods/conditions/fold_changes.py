"""From a fitted effect to a fold change, with its 95% interval.

The fitted levels of the log ratio L are mapped back to proportions:

    ratio = max(0, exp(L / (1 + c)) − c) + added counts / Σ μ

The effect alone would be too small for a gene that starts near zero, where the shift c
flattens L. The levels are those of two sides, of a trend's two ends, or of an interaction's
four groups. Σ μ is over the smaller side's samples, or over the group's.

Ambient RNA has the share f = Σ A / Σ μ of a side, and the type's own level there is
(ratio − f) / (1 − f). The error of Σ A is added to that along with the added counts.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Floats
from .ambient import SOUP_ERROR
from .changes import Changes
from .log_ratios import INTERACTION_SIGNS

#: The counts added to both sides for the estimate, which keep it finite.
_ADDED_FOR_ESTIMATE = 0.5
#: Each end of the interval is the wider of those with these counts added. A count of zero
#: says nothing against a mean of 0, and little against one of 3: its chance there is 5%.
_ADDED_FOR_ENDS = (0, 3)
#: The exponential of more than this overflows.
_LARGEST_LOG = 600
_SIGNS_OF_TWO = np.array([[-1], [1]])


class FoldChanges(NamedTuple):
    """For each tested part, in log₂. The fields are the tables' columns."""

    logfoldchanges: Floats
    lower: Floats
    upper: Floats


class _Levels(NamedTuple):
    """The fitted L, as levels × parts: ``without_effect + slopes * effect``."""

    without_effect: Floats
    slopes: Floats


def fold_changes(changes: Changes) -> FoldChanges:
    """Return the fold changes: between two sides, for one unit, or between two effects."""
    design = changes.design
    ratios = changes.ratios
    levels = _of_four_groups if design.question.is_interaction else _of_two_ends
    without_effect, slopes = levels(changes)
    soup = ratios.soup_in_arms
    own = ratios.expected_in_arms - soup
    one_count = 1 / own if design.question.is_interaction else 1 / own.min(axis=0)
    error_of_soup = (np.sqrt(soup) / 2 + SOUP_ERROR * soup) / own
    signs = INTERACTION_SIGNS if design.question.is_interaction else _SIGNS_OF_TWO

    def log_fold(effects: Floats, added_counts: float) -> Floats:
        logs = (without_effect + slopes * effects) / (1 + ratios.shifts)
        means = np.exp(np.minimum(logs, _LARGEST_LOG)) - ratios.shifts
        means = np.maximum(means + (means - 1) * soup / own, 0)
        if added_counts:
            means += added_counts * one_count + _doubts(means, error_of_soup)
        with np.errstate(divide="ignore", invalid="ignore"):  # an end may be infinite
            return np.asarray(
                np.sum(signs * np.log2(means), axis=0) / design.term_range
            )

    effects = changes.estimate.effects
    margins = changes.estimate.margins
    lower = np.fmin(*(log_fold(effects - margins, added) for added in _ADDED_FOR_ENDS))
    upper = np.fmax(*(log_fold(effects + margins, added) for added in _ADDED_FOR_ENDS))
    # Four levels that are mapped back one by one can end a hair on the wrong side of zero.
    # The test decides whether an interval holds no change.
    tiny = np.finfo(float).tiny
    lower = np.where(effects > margins, np.fmax(lower, tiny), np.minimum(lower, 0))
    upper = np.where(effects < -margins, np.fmin(upper, -tiny), np.maximum(upper, 0))
    has_no_counts = design.arms.indicator().T @ changes.parts.counts == 0
    lower[np.any(has_no_counts & (signs > 0), axis=0)] = -np.inf
    upper[np.any(has_no_counts & (signs < 0), axis=0)] = np.inf
    return FoldChanges(log_fold(effects, _ADDED_FOR_ESTIMATE), lower, upper)


def _doubts(means: Floats, errors: Floats) -> Floats:
    """Return each level's error, or the largest one for a gene that has little but soup.

    Such a gene would otherwise show the soup's fold change as its own.
    """
    largest = errors.max(axis=0)
    is_soup = (largest / np.maximum(np.hypot(largest, means.max(axis=0)), 1e-300)) ** 2
    return np.asarray(errors + is_soup * (largest - errors))


def _of_two_ends(changes: Changes) -> _Levels:
    """Return the levels at the term's two ends, on a line through the mean."""
    ratios = changes.ratios
    term = changes.design.term
    weights = 1 / (ratios.noise + max(changes.dispersions))
    weights /= weights.sum(axis=0)
    return _Levels(
        without_effect=np.einsum("sj,sj->j", weights, ratios.logs),
        slopes=np.array([[term.min()], [term.max()]]) - term @ weights,
    )


def _of_four_groups(changes: Changes) -> _Levels:
    """Return the groups' means, of which the least known take most of the effect."""
    ratios = changes.ratios
    members = changes.design.arms.indicator().T
    weights = 1 / (ratios.noise + max(changes.dispersions))
    variances = 1 / (members @ weights)
    means = variances * (members @ (weights * ratios.logs))
    slopes = INTERACTION_SIGNS * variances / variances.sum(axis=0)
    interaction = np.sum(INTERACTION_SIGNS * means, axis=0)
    return _Levels(means - slopes * interaction, slopes)
