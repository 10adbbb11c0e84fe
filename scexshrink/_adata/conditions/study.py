"""The samples of a study and its questions, from the columns that a user names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.groups import Groups, Strata, combinations
from ..._methods.conditions.design import Question, Samples
from ..._utils.checks import listing, require_choice
from ..._utils.log import warn
from ..._utils.types import Floats, Mask
from .covariates import Covariate, as_numbers
from .request import Category, Columns, Request

#: With more rows in the median sample of the largest type, the rows are cells.
_MOST_LIBRARIES = 5


@dataclass(frozen=True)
class Study:
    """Cells by type and sample, and what is to be compared with what."""

    request: Request
    replicate_key: str
    has_rows_as_replicates: bool
    level_key: str | None
    samples: Samples
    #: The names that ``samples.replicates`` number.
    replicate_names: tuple[str, ...]
    #: Each cell's sample, and the cells by type × sample.
    sample_of_cell: Groups
    by_type: Strata
    covariates: Mapping[str, Covariate]
    questions: Sequence[Question]

    @property
    def types(self) -> Groups:
        """Each cell's type."""
        return self.by_type.groups

    @property
    def is_trend(self) -> bool:
        """Whether the conditions are numbers along a trend."""
        return self.questions[0].is_trend

    @property
    def conditions(self) -> list[str]:
        """The conditions' names, with the reference first; none for a trend."""
        pairs = [
            (q.reference, q.condition)
            for q in self.questions
            if q.reference is not None
        ]
        return list(dict.fromkeys(name for pair in pairs for name in pair))

    @property
    def levels(self) -> list[str]:
        """The levels' names, with the base level first; only "" without an interaction."""
        pairs = [(q.base_level or "", q.level or "") for q in self.questions]
        return list(dict.fromkeys(name for pair in pairs for name in pair))

    @property
    def has_rows_as_samples(self) -> bool:
        """Whether the median sample is one row: as in a bulk table, or by mistake."""
        return bool(np.median(self.sample_of_cell.sizes) == 1)

    @property
    def has_rows_as_sums(self) -> bool:
        """Whether the rows are libraries, as in a bulk table, and not cells."""
        sizes = self.by_type.size[self.types.sizes.argmax()]
        return bool(np.median(sizes[sizes > 0]) <= _MOST_LIBRARIES)

    def sample_names(self) -> list[str]:
        """Return each sample's name: its replicate, condition and level."""
        replicates = np.take(self.replicate_names, self.samples.replicates)
        conditions = [f"{c:g}" if self.is_trend else c for c in self.samples.conditions]
        parts = zip(replicates, conditions, self.samples.levels, strict=True)
        return [", ".join(filter(None, own)) for own in parts]

    def samples_of_type(self, name: str) -> Groups:
        """Return each cell's sample if it is of this type, and no sample if not."""
        is_of_type = self.types.codes == self.types.names.index(name)
        codes = np.where(is_of_type, self.sample_of_cell.codes, -1)
        return Groups(codes, self.sample_of_cell.names)

    def covariate_means(self, samples: Groups) -> dict[str, Floats]:
        """Return samples × columns for each covariate."""
        return {name: each.means(samples) for name, each in self.covariates.items()}


def find_study(columns: Columns) -> Study:
    """Return the samples that the columns describe, and the questions to ask of them."""
    request = columns.request
    level_key = columns.level_key
    replicates = columns.replicates
    groupings = {
        request.condition_key: columns.conditions,
        columns.replicate_key: replicates,
        level_key: columns.levels,
        request.groupby: columns.types,
    }
    unlabelled = {
        k: groups.codes < 0 for k, groups in groupings.items() if k is not None
    }
    unmeasured = {
        k: values.isna().to_numpy() for k, values in columns.covariates.items()
    }
    labelled = ~np.any(list(unlabelled.values()), axis=0)
    conditions = columns.conditions.limited_to(labelled)
    if not request.trend:
        _require_covariates_in_conditions(conditions, unmeasured, columns.reference)
    complete = _complete_cells(unlabelled | unmeasured)
    conditions = _two_or_more("conditions", request.condition_key, conditions, complete)
    levels = columns.levels
    if level_key is not None:
        levels = _two_or_more("levels", level_key, levels, complete)

    sample_of_cell, first_cells = combinations(conditions, levels, replicates)
    samples = Samples(
        replicates=replicates.codes[first_cells],
        conditions=(
            np.take(conditions.names, conditions.codes[first_cells])
            if columns.doses is None
            else columns.doses[first_cells]
        ),
        levels=np.take(levels.names if level_key else [""], levels.codes[first_cells]),
    )
    questions = [Question(request.condition_key)]
    if not request.trend:
        questions = _questions(
            conditions,
            columns.reference,
            levels if level_key else None,
            columns.base_level,
        )
    return Study(
        request=request,
        replicate_key=columns.replicate_key,
        has_rows_as_replicates=columns.has_rows_as_replicates,
        level_key=level_key,
        samples=samples,
        replicate_names=replicates.names,
        sample_of_cell=sample_of_cell,
        by_type=Strata.of(columns.types.limited_to(complete), sample_of_cell),
        covariates={
            name: Covariate.of(name, values, sample_of_cell)
            for name, values in columns.covariates.items()
        },
        questions=questions,
    )


def _position_of(what: str, chosen: Category | None, names: Sequence[str]) -> int:
    """Return which of the names a user chose; None is the first, and 0 also names 0.0."""
    if chosen is None:
        return 0
    if str(chosen) not in names and isinstance(chosen, int | float | np.number):
        numbers = as_numbers(names)
        if np.any(numbers == chosen):
            return int(np.argmax(numbers == chosen))
    require_choice(what, str(chosen), names)
    return names.index(str(chosen))


def _require_covariates_in_conditions(
    conditions: Groups, unmeasured: Mapping[str, Mask], reference: Category | None
) -> None:
    """Say so if a covariate's missing values would take a whole condition away."""
    for name, is_missing in unmeasured.items():
        left = conditions.limited_to(~is_missing).names
        lost = [condition for condition in conditions.names if condition not in left]
        if not lost:
            continue
        cause = (
            f"The covariate `obs[{name!r}]` is missing in all cells of {listing(lost)}"
        )
        position = _position_of("reference", reference, conditions.names)
        if conditions.names[position] in lost or len(left) < 2:
            msg = (
                f"{cause}. Leave the covariate out, or compare only the conditions that "
                "have it."
            )
            raise ValueError(msg)
        warn(f"{cause}, which cannot be compared unless the covariate is left out.")


def _complete_cells(missing: Mapping[str, Mask]) -> Mask:
    """Return the cells that have a value in every column, and count the others."""
    incomplete = np.any(list(missing.values()), axis=0)
    if incomplete.any():
        where = listing(name for name, lacking in missing.items() if lacking.any())
        warn(
            f"{np.count_nonzero(incomplete):,} cells lack a value in the columns {where}, "
            "and are left out."
        )
    return np.asarray(~incomplete)


def _two_or_more(what: str, key: str, groups: Groups, cells: Mask) -> Groups:
    """Return the groups of some cells, unless there is nothing to compare."""
    groups = groups.limited_to(cells)
    if len(groups.names) < 2:
        msg = (
            f"`obs[{key!r}]` needs two {what} with labelled cells. Pass another column."
        )
        raise ValueError(msg)
    return groups


def _questions(
    conditions: Groups,
    reference: Category | None,
    levels: Groups | None,
    base_level: Category | None,
) -> list[Question]:
    """Compare each other condition with the reference, at each level but the base."""
    others = list(conditions.names)
    first = others.pop(_position_of("reference", reference, conditions.names))
    if levels is None:
        return [Question(other, first) for other in others]
    other_levels = list(levels.names)
    base = other_levels.pop(_position_of("base level", base_level, levels.names))
    return [
        Question(other, first, level, base)
        for other in others
        for level in other_levels
    ]
