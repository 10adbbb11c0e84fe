"""A study's designs, and the words that tell a user what was tested."""

import numpy as np

from ..._methods.conditions.design import Design, DesignError, Question, find_design
from ..._utils.checks import listing
from ..._utils.log import notify, warn
from .covariates import as_numbers
from .request import TREND_HINT
from .study import Study


def whole_study_designs(study: Study, min_cells: int = 1) -> tuple[list[Design], str]:
    """Return each question's design on the cells of all types, and the notice of them.

    A condition or a level that cannot be compared is passed over, unless all are such.
    """
    usable = study.sample_of_cell.sizes >= min_cells
    covariates = study.covariate_means(study.sample_of_cell)
    designs = []
    failures: dict[Question, DesignError] = {}
    for question in study.questions:
        try:
            designs.append(find_design(question, study.samples, usable, covariates))
        except DesignError as error:
            failures[question] = error

    if not designs:
        raise ValueError(_refusal(study, *next(iter(failures.items())), min_cells))
    if failures:
        causes = (f"{what_is_compared(study, q)}, as {e}" for q, e in failures.items())
        warn(
            f"Could not compare {'; nor '.join(causes)}{_too_small(study, min_cells)}."
        )
    notice = "\n".join(_announcement(study, design, min_cells) for design in designs)
    notify(notice)
    return designs, notice


def what_is_compared(study: Study, question: Question) -> str:
    """Return the words that follow "comparing"."""
    column = f"`obs[{study.request.condition_key!r}]`"
    if question.is_trend:
        return f"the samples along a trend in {column}"
    if question.is_interaction:
        return (
            f"the effect of {question.condition!r} against {question.reference!r} in "
            f"{column} at {question.level!r} with that at {question.base_level!r} in "
            f"`obs[{study.level_key!r}]`"
        )
    return f"{question.condition!r} with {question.reference!r} in {column}"


def how_it_is_compared(design: Design) -> str:
    """Return the error strata that take part, and the numbers of replicates."""
    question = design.question
    if question.is_trend or question.is_interaction:
        strata = {"within": design.within, "between": design.between}
        where = " and ".join(name for name, stratum in strata.items() if stratum)
        n_samples = len(design.samples)
        return f"{where} {len(design.replicates)} replicates, in {n_samples} samples"
    if design.between is None:
        return f"paired, in {design.n_paired} replicates"
    numbers = f"in {design.n_condition} and {design.n_reference} replicates"
    if design.n_paired:
        numbers += f", {design.n_paired} of them on both sides"
    return f"{'partly paired' if design.within else 'unpaired'}, {numbers}"


def _announcement(study: Study, design: Design, min_cells: int) -> str:
    clauses = [how_it_is_compared(design)]
    everyone = np.ones(len(study.samples), bool)
    concerned = design.question.arms(study.samples, everyone).codes >= 0
    n_small = np.count_nonzero(concerned & (study.sample_of_cell.sizes < min_cells))
    n_alone = np.count_nonzero(concerned) - n_small - len(design.samples)
    if design.drops_pairs:
        clauses.append("only some groups are paired, so all samples count as unpaired")
    if n_small:
        clauses.append(f"samples left out with under {min_cells} cells: {n_small}")
    if n_alone:
        clauses.append(f"samples left out for want of a partner: {n_alone}")
    clauses += _of_covariates(study, design)
    return (
        f"Comparing {what_is_compared(study, design.question)}: {'; '.join(clauses)}."
    )


def _of_covariates(study: Study, design: Design) -> list[str]:
    """Say which covariates are fitted, and how; and which are not, and why."""
    idle = design.idle_covariates
    fitted = {name: each for name, each in study.covariates.items() if name not in idle}
    clauses = []
    if fitted:
        numbers = [name for name, each in fitted.items() if each.is_number]
        clauses += [
            f"covariates: {listing(fitted)}",
            f"taken as numbers: {listing(numbers)}",
        ]
    clauses += [
        f"{name!r} varies within {each.n_mixed_samples} samples, which get their cells' "
        "mean"
        for name, each in fitted.items()
        if each.n_mixed_samples
    ]
    for name in idle:
        if design.between:
            clauses.append(
                f"{name!r} drops out, as it is the same in all these replicates"
            )
        else:
            clauses.append(
                f"{name!r} drops out, as it is constant within each replicate (to test "
                "whether it changes the effect, pass it as `interaction`)"
            )
    return clauses


def _too_small(study: Study, min_cells: int) -> str:
    n_small = np.count_nonzero(study.sample_of_cell.sizes < min_cells)
    clause = f"; {n_small} samples have fewer cells than `min_cells={min_cells}`"
    return clause if n_small else ""


def _refusal(
    study: Study, question: Question, error: DesignError, min_cells: int
) -> str:
    """Return why a question cannot be answered, with the likely cures."""
    sentences = [
        f"Cannot compare {what_is_compared(study, question)}, by the replicates in "
        f"`obs[{study.replicate_key!r}]`: {error}{_too_small(study, min_cells)}.",
        "Check those columns, and leave out what cannot be compared.",
    ]
    if len(study.conditions) > 2 and np.isfinite(as_numbers(study.conditions)).all():
        sentences.append(f"Each value is taken as a condition. {TREND_HINT}")
    sentences += [
        f"`obs[{name!r}]` holds categories, so each of its values is fitted apart. To fit "
        "it as a number, convert it with `.astype(float)`."
        for name, covariate in study.covariates.items()
        if covariate.has_numbers_as_categories
    ]
    return " ".join(sentences)
