"""Sums by group, in which logs are those of ``pp.rarefy``.

Those logs need each cell's depth and the common one. So they take a second pass over the
counts, unless the depths that the recipe recorded turn out to hold.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..._engine.groups import Groups, Strata
from ..._engine.sums import SumRequest, Term
from ..._engine.survey import Survey
from ..._methods.rarefying import thinning_shares
from ..._utils.types import Floats, Mask
from .counts import LEFT_OUT, Counts
from .links import has_all_cells
from .sources import RecipeRecord


def summed(
    counts: Counts,
    groups_of: Callable[[Mask], Groups],
    batches: Groups,
    terms: Callable[[Strata], Mapping[Term, Groups]],
) -> tuple[Survey, Strata]:
    """Return a survey with its sums; ``groups_of`` takes the mask of cells with counts."""
    guess = None
    recorded = _recorded_depths(counts)
    if recorded:
        depth, common_depth = recorded
        strata = Strata.of(groups_of(depth > 0), batches)
        guess = SumRequest(terms(strata), depth, thinning_shares(depth, common_depth))
    survey = counts.survey(
        LEFT_OUT, batches=batches, pooled=True, sums=guess, full_depth=True
    )
    depth = survey.depth
    shares = thinning_shares(depth, survey.rarefied_depth)
    if guess and np.array_equal([guess.depth, guess.shares], [depth, shares]):
        return survey, strata
    if not (guess and np.array_equal(guess.depth > 0, depth > 0)):
        strata = Strata.of(groups_of(depth > 0), batches)
    survey = replace(survey, sums={})  # which frees the sums of a wrong guess
    sums = counts.scan(sums=SumRequest(terms(strata), depth, shares)).sums
    return replace(survey, sums=sums), strata


def _recorded_depths(counts: Counts) -> tuple[Floats, float] | None:
    """Return the recipe's depths and its common one, which a subset would not share."""
    adata = counts.adata
    recipe = RecipeRecord.read(adata)
    if not (recipe and recipe.layer == counts.layer and has_all_cells(adata, "ca")):
        return None
    depth = recipe.depth(adata)
    return (depth, recipe.target_depth) if depth is not None and depth.any() else None
