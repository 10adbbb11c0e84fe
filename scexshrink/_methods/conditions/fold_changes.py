"""From a fitted effect to a fold change, with its 95% interval.

For two sides, the fitted levels of the log ratio L are mapped back to proportions:

    ratio = max(0, exp(L / (1 + c)) − c) + added counts / the smaller side's Σ μ

For a trend or an interaction, the fold change is the effect itself.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Floats
from .changes import Changes

#: The counts added to both sides for the estimate, which keep it finite.
_ADDED_FOR_ESTIMATE = 0.5
#: Each end of the interval is the wider of those with these counts added. A count of zero
#: says nothing against a mean of 0, and little against one of 3: its chance there is 5%.
_ADDED_FOR_ENDS = (0, 3)
#: The exponential of more than this overflows.
_LARGEST_LOG = 700


class FoldChanges(NamedTuple):
    """For each tested part, in log₂. The fields are the tables' columns."""

    logfoldchanges: Floats
    lower: Floats
    upper: Floats


def fold_changes(changes: Changes) -> FoldChanges:
    """Return the fold changes: between two sides, for one unit, or between two effects."""
    question = changes.design.question
    if not (question.is_trend or question.is_interaction):
        return _between_two_sides(changes)
    effects = changes.estimate.effects
    margins = changes.estimate.margins
    unit = changes.design.term_range * np.log(2)
    return FoldChanges(
        logfoldchanges=effects / unit,
        lower=(effects - margins) / unit,
        upper=(effects + margins) / unit,
    )


def _between_two_sides(changes: Changes) -> FoldChanges:
    ratios = changes.ratios
    in_condition = changes.design.in_condition
    weights = 1 / (ratios.noise + max(changes.dispersions))
    weights /= weights.sum(axis=0)
    mean_level = np.einsum("sj,sj->j", weights, ratios.logs)
    weight_of_condition = in_condition @ weights

    def log_fold(effects: Floats, added_counts: float) -> Floats:
        of_reference = mean_level - weight_of_condition * effects
        levels = np.array([of_reference, of_reference + effects]) / (1 + ratios.shifts)
        means = np.maximum(np.exp(np.minimum(levels, _LARGEST_LOG)) - ratios.shifts, 0)
        means += added_counts / ratios.expected_on_smaller_side
        with np.errstate(divide="ignore", invalid="ignore"):  # an end may be infinite
            return np.asarray(np.log2(means[1]) - np.log2(means[0]))

    effects = changes.estimate.effects
    margins = changes.estimate.margins
    lower = np.fmin(*(log_fold(effects - margins, added) for added in _ADDED_FOR_ENDS))
    upper = np.fmax(*(log_fold(effects + margins, added) for added in _ADDED_FOR_ENDS))
    lower[in_condition @ changes.parts.counts == 0] = -np.inf
    upper[~in_condition @ changes.parts.counts == 0] = np.inf
    return FoldChanges(log_fold(effects, _ADDED_FOR_ESTIMATE), lower, upper)
