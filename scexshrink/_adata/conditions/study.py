"""The samples of a study and its questions, from the columns that a user names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups, Strata, combinations
from ..._methods.conditions.design import Question, Samples
from ..._utils.checks import listing, require_choice
from ..._utils.log import warn
from ..._utils.types import Floats, Mask
from ..inputs import arguments
from ..objects import require_anndata
from ..records.common import kind_of
from .covariates import Covariate, as_numbers

#: A value of a column, as a user names the reference or the base level.
Category: TypeAlias = str | int | float
#: A column, or a column and its base level.
Interaction: TypeAlias = str | tuple[str, Category]

TREND_HINT = "To test for a trend along its numbers, pass `trend=True`."


@dataclass(frozen=True)
class Study:
    """Cells by type and sample, and what is to be compared with what."""

    condition_key: str
    replicate_key: str
    groupby: str | None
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


def read_study(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str | None,
    reference: Category | None = None,
    covariates: str | Sequence[str] | None = None,
    interaction: Interaction | None = None,
    trend: bool = False,
) -> Study:
    """Read the columns, and refuse those that cannot mean what they are passed for."""
    require_anndata(adata)
    level_key, base_level = _split_interaction(interaction)
    _require_a_plain_trend(trend, reference, level_key)
    doses = _doses(adata, condition_key) if trend else None
    conditions = _conditions(adata, condition_key, doses)
    replicates = arguments.groups(adata, replicate_key)
    levels = arguments.groups(adata, level_key)
    types = arguments.groups(adata, groupby)
    _require_own_columns(adata, condition_key, replicate_key, groupby, level_key)

    groupings = [
        (condition_key, conditions),
        (replicate_key, replicates),
        (level_key, levels),
        (groupby, types),
    ]
    unlabelled = {
        str(key): groups.codes < 0 for key, groups in groupings if key is not None
    }
    names = arguments.names("covariates", covariates, or_none=True)
    columns = {name: arguments.column(adata, "obs", name) for name in names}
    unmeasured = {name: values.isna().to_numpy() for name, values in columns.items()}
    conditions = conditions.limited_to(~np.any(list(unlabelled.values()), axis=0))
    if not trend:
        _require_covariates_in_conditions(conditions, unmeasured, reference)
    complete = _complete_cells(unlabelled | unmeasured)
    conditions = _two_or_more("conditions", condition_key, conditions, complete)
    if level_key is not None:
        levels = _two_or_more("levels", level_key, levels, complete)

    sample_of_cell, first_cells = combinations(conditions, levels, replicates)
    samples = Samples(
        replicates=replicates.codes[first_cells],
        conditions=(
            np.take(conditions.names, conditions.codes[first_cells])
            if doses is None
            else doses[first_cells]
        ),
        levels=np.take(levels.names if level_key else [""], levels.codes[first_cells]),
    )
    questions = [Question(condition_key)]
    if not trend:
        questions = _questions(
            conditions, reference, levels if level_key else None, base_level
        )
    return Study(
        condition_key=condition_key,
        replicate_key=replicate_key,
        groupby=groupby,
        level_key=level_key,
        samples=samples,
        replicate_names=replicates.names,
        sample_of_cell=sample_of_cell,
        by_type=Strata.of(types.limited_to(complete), sample_of_cell),
        covariates={k: Covariate.of(k, v, sample_of_cell) for k, v in columns.items()},
        questions=questions,
    )


def _split_interaction(
    interaction: Interaction | None,
) -> tuple[str | None, Category | None]:
    """Return the column, and the base level if one is named."""
    if interaction is None or isinstance(interaction, str):
        return interaction, None
    if not isinstance(interaction, tuple | list) or len(interaction) != 2:
        msg = (
            "`interaction` must be an `obs` column, or a pair of a column and its base "
            f"level such as `('genotype', 'WT')`, not {interaction!r}."
        )
        raise ValueError(msg)
    return interaction[0], interaction[1]


def _require_a_plain_trend(
    trend: object, reference: Category | None, level_key: str | None
) -> None:
    if not isinstance(trend, bool | np.bool_):
        msg = (
            f"`trend` must be True or False, not {trend!r}. Pass the column with the "
            "numbers as `condition_key`."
        )
        raise ValueError(msg)
    if trend and level_key is not None:
        msg = (
            "A trend cannot be combined with an `interaction`. Leave out `trend`, so that "
            "the times or doses are categories, each of which is compared with the first."
        )
        raise ValueError(msg)
    if trend and reference is not None:
        msg = "A trend has no `reference`. Leave out one of the two."
        raise ValueError(msg)


def _require_own_columns(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    groupby: str | None,
    level_key: str | None,
) -> None:
    """Refuse a column that is passed for two jobs which exclude each other."""
    if replicate_key == groupby or kind_of(adata, replicate_key) == "cluster":
        msg = (
            f"`obs[{replicate_key!r}]` holds the types, which are no replicates. Pass the "
            "column with the donors or animals as `replicate_key`, and the types as "
            "`groupby`."
        )
        raise ValueError(msg)
    if level_key in {condition_key, replicate_key}:
        msg = (
            f"`obs[{level_key!r}]` already gives the conditions or the replicates. Pass a "
            "second factor, such as the genotype, as `interaction`."
        )
        raise ValueError(msg)
    if level_key is not None and level_key == groupby:
        msg = (
            f"`obs[{groupby!r}]` cannot be both `groupby` and the `interaction`. To test "
            "whether the types' genes respond alike, call `tl.compare_genes` without "
            "`groupby`."
        )
        raise ValueError(msg)


def _doses(adata: AnnData, key: str) -> Floats:
    """Return the numbers of a trend, which may be stored as categories or as text."""
    values = arguments.column(adata, "obs", key)
    numbers = as_numbers(values)
    is_no_number = values.notna().to_numpy() & ~np.isfinite(numbers)
    if is_no_number.any():
        examples = listing(values[is_no_number].astype(str).unique(), most=3)
        msg = (
            f"A trend needs finite numbers, and `obs[{key!r}]` has {examples}. Map its "
            "values to numbers, or leave out `trend`."
        )
        raise ValueError(msg)
    return numbers


def _conditions(adata: AnnData, key: str, doses: Floats | None) -> Groups:
    if doses is None:
        return arguments.groups(adata, key, cure=TREND_HINT)
    return Groups.numbered(pd.factorize(doses, sort=True)[0])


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
