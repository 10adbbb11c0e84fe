"""From a question and a study's samples to a linear model. Nobody writes a formula.

    question       the tested term                    fitted beside it
    two sides      the condition, 0 or 1              covariates
    a trend        the condition, as a number         covariates
    interaction    condition × level                  covariates, condition, level

What is paired with what follows from the replicates; see ``least_squares.py``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._engine.groups import Groups
from ..._utils.checks import listing
from ..._utils.types import Array, Floats, Indices, Mask
from .least_squares import ErrorStratum, Rows


class DesignError(ValueError):
    """The samples cannot answer the question. The message completes "cannot compare:"."""


@dataclass(frozen=True)
class Samples:
    """The samples of a study. Each is one replicate in one condition, at one level."""

    #: Each sample's replicate, as a number.
    replicates: Indices
    #: Each sample's condition: its name, or for a trend its number.
    conditions: Array
    #: The name of each sample's level in the interaction's column; "" if there is none.
    levels: Array

    def __len__(self) -> int:
        """Return the number of samples."""
        return len(self.replicates)


@dataclass(frozen=True)
class Question:
    """What one comparison asks. A trend has no reference, and is named by its column."""

    condition: str
    reference: str | None = None
    level: str | None = None
    base_level: str | None = None

    @property
    def is_trend(self) -> bool:
        """Whether the parts are tested for following a number."""
        return self.reference is None

    @property
    def is_interaction(self) -> bool:
        """Whether the effect at one level is compared with that at the base level."""
        return self.level is not None

    def arms(self, samples: Samples, usable: Mask) -> Groups:
        """Return each sample's arm of the comparison, or -1 if it takes no part.

        Arm 0 is the reference and arm 1 the condition. In an interaction these are at the
        base level, and arms 2 and 3 are the same at the other level. The arms of a trend
        are the samples up to the mean and those above it.
        """
        conditions = samples.conditions
        if self.is_trend:
            mean = conditions[usable].mean() if usable.any() else 0
            members = {
                f"{self.condition!r} up to its mean": conditions <= mean,
                f"{self.condition!r} above its mean": conditions > mean,
            }
        else:
            sides = self.reference, self.condition
            members = {repr(name): conditions == name for name in sides}
        if self.is_interaction:
            members = {
                f"{side} at {level!r}": on_side & (samples.levels == level)
                for level in (self.base_level, self.level)
                for side, on_side in members.items()
            }
        codes = np.select(
            [usable & m for m in members.values()], range(len(members)), -1
        )
        return Groups(codes, tuple(members))


@dataclass(frozen=True)
class Design:
    """The linear model of one comparison. Its arrays have a row for each of ``samples``."""

    question: Question
    #: The positions of the samples used, among all of the study's.
    samples: Indices
    replicates: Groups
    arms: Groups
    #: The tested term, centred and with a range of 1; and its range before that.
    term: Floats
    term_range: float
    #: What is fitted beside the term, by name: samples × columns for each covariate, and
    #: the two main effects of an interaction.
    covariates: Mapping[str, Floats]
    main_effects: Floats
    #: The error strata in which the term can be estimated; at least one is not None.
    within: ErrorStratum | None
    between: ErrorStratum | None
    #: Whether each sample was taken as a replicate of its own.
    drops_pairs: bool = False

    @property
    def strata(self) -> list[ErrorStratum]:
        """The error strata that take part."""
        return [stratum for stratum in (self.within, self.between) if stratum]

    @property
    def in_condition(self) -> Mask:
        """Which samples are on the condition's side, and not on the reference's."""
        return np.asarray(self.arms.codes % 2 == 1)

    @property
    def n_condition(self) -> int:
        """The number of replicates on the condition's side."""
        return len(np.unique(self.replicates.codes[self.in_condition]))

    @property
    def n_reference(self) -> int:
        """The number of replicates on the reference's side."""
        return len(np.unique(self.replicates.codes[~self.in_condition]))

    @property
    def n_paired(self) -> int:
        """The number of replicates on both sides."""
        return self.n_condition + self.n_reference - len(self.replicates)

    @property
    def idle_covariates(self) -> list[str]:
        """The covariates that the intercepts absorb, as pairs do a donor's genotype."""
        rows = [Rows.within(self.replicates)] if self.within else []
        rows += [Rows.between(self.replicates)] if self.between else []
        return [
            name
            for name, columns in self.covariates.items()
            if not any(each.basis(columns).size for each in rows)
        ]


def find_design(
    question: Question, samples: Samples, usable: Mask, covariates: Mapping[str, Floats]
) -> Design:
    """Return the model that answers a question from the ``usable`` samples.

    Each covariate is all samples × its columns, with a range of about 1.
    """
    arms = question.arms(samples, usable)
    _require_replicates(arms, samples.replicates)
    is_used = arms.codes >= 0
    used = np.flatnonzero(is_used)
    arms = arms.among(is_used)
    replicates = Groups.numbered(samples.replicates).among(is_used)
    term, main_effects = _term_and_main_effects(
        question, arms, samples.conditions[used]
    )
    term_range = float(np.ptp(term))
    term = (term - term.mean()) / term_range
    own_covariates = {name: columns[used] for name, columns in covariates.items()}

    both_rows = Rows.within(replicates), Rows.between(replicates)
    if question.is_interaction and not any(
        ErrorStratum.of(rows, term, main_effects) for rows in both_rows
    ):
        # One effect lies within replicates, and the other between them. Samples of one
        # replicate are alike, so taking them as unpaired errs toward fewer calls.
        unpaired = replace(samples, replicates=np.arange(len(samples)))
        return replace(
            find_design(question, unpaired, usable, covariates), drops_pairs=True
        )
    within, between = _error_strata(replicates, term, main_effects, own_covariates)
    is_alone = replicates.sizes[replicates.codes] == 1
    if between is None and is_alone.any():
        # Within replicates, a sample without a partner says nothing.
        is_used[used[is_alone]] = False
        return find_design(question, samples, is_used, covariates)
    return Design(
        question=question,
        samples=used,
        replicates=replicates,
        arms=arms,
        term=term,
        term_range=term_range,
        covariates=own_covariates,
        main_effects=main_effects,
        within=within,
        between=between,
    )


def _require_replicates(arms: Groups, replicates: Indices) -> None:
    for name, members in zip(arms.names, arms.members(), strict=True):
        n_replicates = len(np.unique(replicates[members]))
        if n_replicates < 2:
            msg = (
                f"{name} has {'one' if n_replicates else 'no'} replicate, and it takes "
                "two to tell a change from chance"
            )
            raise DesignError(msg)


def _term_and_main_effects(
    question: Question, arms: Groups, conditions: Array
) -> tuple[Floats, Floats]:
    """Return the tested term, and samples × the main effects of an interaction."""
    none = np.empty((len(conditions), 0))
    if question.is_trend:
        return conditions, none
    at_level, in_condition = np.divmod(arms.codes.astype(np.float64), 2)
    if question.is_interaction:
        return in_condition * at_level, np.column_stack([in_condition, at_level])
    return in_condition, none


def _error_strata(
    replicates: Groups,
    term: Floats,
    main_effects: Floats,
    covariates: Mapping[str, Floats],
) -> list[ErrorStratum | None]:
    """Return the models within and between replicates, where they can test the term."""
    within = Rows.within(replicates)
    between = Rows.between(replicates)

    def unconfounded(*names: str) -> list[ErrorStratum | None]:
        columns = [covariates[name] for name in names]
        others = np.hstack([main_effects, *columns])
        in_batches = between.in_blocks_of(columns)
        return [ErrorStratum.of(rows, term, others) for rows in (within, in_batches)]

    strata = unconfounded(*covariates)
    testable = [s if s and s.freedom >= 1 else None for s in strata]
    if any(testable):
        return testable
    if not covariates:
        msg = "the replicates leave no degree of freedom"
    elif any(strata):
        msg = f"the covariates {listing(covariates)} leave no degree of freedom"
    else:
        culprits = [name for name in covariates if not any(unconfounded(name))]
        msg = (
            "the condition is confounded with the covariates "
            f"{listing(culprits or covariates)}"
        )
    raise DesignError(msg)
