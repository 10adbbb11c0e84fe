"""The first pass of every call that reads counts, which checks them."""

from dataclasses import replace
from typing import Any

from .._adata.inputs.arguments import Vector, target_profile
from .._adata.inputs.cautions import warn_of_unmeasured_genes
from .._adata.inputs.counts import NO_MASS, Counts
from .._adata.inputs.powers import Powers, warn_of_other_powers
from .._adata.inputs.which_counts import depth_before_cut, warn_of_lost_depth
from .._engine.batches import Batches
from .._engine.survey import Shrinkage, Survey, survey_table
from .._utils.types import Floats, Mask

#: Past so many batches × genes, looking for unmeasured genes would outweigh the call.
MOST_BATCH_TOTALS = 2**23


def first_pass(
    counts: Counts,
    *,
    genes: Mask | None = None,
    batches: Batches | None = None,
    shrinkage: Shrinkage | None = None,
) -> Survey:
    """Return the margins of the genes in a mask, and refuse values that are no counts."""
    with counts.naming_the_cure():
        return survey_table(
            counts.table,
            check=counts.check,
            keep=genes,
            batches=batches,
            shrinkage=shrinkage,
        )


def target_of(counts: Counts, target: Vector) -> Floats:
    """Return the closed target of shrinkage; the pooled one takes a pass of its own."""
    return target_profile(counts.adata, target, lambda: first_pass(counts).totals[0])


def reviewed_survey(
    counts: Counts,
    empty_cells: str = NO_MASS,
    *,
    genes: Mask | None = None,
    batches: Batches | None = None,
    powers: Powers | None = None,
    full_depth: bool = False,
) -> Survey:
    """Make the first pass and warn of what it finds. Its ``betas`` are the powers to use.

    ``empty_cells`` tells the user what becomes of cells without counts. A call that gives
    values of single genes asks for ``full_depth``, the depth before any genes were cut.
    """
    powers = powers or Powers()
    survey = first_pass(
        counts, genes=genes, batches=batches, shrinkage=powers.shrinkage
    )
    counts.require_some(survey)
    if full_depth and (depth := depth_before_cut(counts, survey)) is not None:
        survey = replace(survey, depth=depth)
    elif genes is None:
        warn_of_lost_depth(counts, survey, any_record=full_depth)
    counts.review(survey, empty_cells)
    if len(survey.batches) > 1:
        warn_of_unmeasured_genes(survey, counts.adata.var_names)
    if powers.rule.kind == "optimal":
        warn_of_other_powers(counts, powers, survey.betas)
    return survey if powers.values is None else replace(survey, betas=powers.values)


def survey_across(
    counts: Counts, batches: Batches, empty_cells: str = NO_MASS, **options: Any
) -> Survey:
    """Do the same for a call that compares batches, but takes the table as one."""
    if len(batches) * counts.adata.n_vars > MOST_BATCH_TOTALS:
        return reviewed_survey(counts, empty_cells, **options)
    return reviewed_survey(counts, empty_cells, batches=batches, **options).pooled()
