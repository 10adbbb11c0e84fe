"""The arguments of a comparison, and the columns of ``obs`` that they name."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups
from ..._utils.checks import listing
from ..._utils.log import notify
from ..._utils.types import Floats
from ..core import arguments
from ..core.features import letters
from ..core.objects import require_anndata
from ..core.records import kind_of
from .covariates import as_numbers

#: A value of a column, as a user names the reference or the base level.
Category: TypeAlias = str | int | float
#: A column, or a column and its base level.
Interaction: TypeAlias = str | tuple[str, Category]
TREND_HINT = "To test for a trend along its numbers, pass `trend=True`."
#: Names are compared in lower case, by their letters and digits alone.
_CONTROL = re.compile(
    r"controls?|ctrl|untreated|unstim(?:ulated)?|vehicle|dmso|mock|sham|healthy|normal|wt"
    r"|wildtype"
)
_DONOR_COLUMN = re.compile(
    r"(?:donor|patient|mouse|animal|subject|individual|participant)(?:id|name|no|number)?"
)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of a comparison or of its plot, as the user gave them."""

    condition_key: str
    replicate_key: str
    groupby: str | None
    interaction: Interaction | None
    trend: bool
    reference: Category | None = None
    covariates: str | Sequence[str] | None = None
    #: For shares.
    steady: Category | Sequence[Category] | None = None
    #: For genes.
    min_cells: int | None = None
    ambient: bool = False
    layer: str | None = None
    mask_var: arguments.Vector | None = None
    gene_symbols: str | None = None
    check_values: bool = True


@dataclass(frozen=True)
class Columns:
    """All that a comparison takes from ``obs``, with a value for each row."""

    request: Request
    #: The column that the replicates are from, and whether the one that was passed for them
    #: makes most rows replicates.
    replicate_key: str
    has_rows_as_replicates: bool
    reference: Category | None
    level_key: str | None
    base_level: Category | None
    #: The numbers of a trend.
    doses: Floats | None
    conditions: Groups
    replicates: Groups
    levels: Groups
    types: Groups
    covariates: dict[str, pd.Series[Any]]

    @classmethod
    def read(cls, adata: AnnData, request: Request, unless_cells: str = "") -> Columns:
        """Read the columns; ``unless_cells`` is an error for rows that are replicates."""
        require_anndata(adata)
        replicates = arguments.groups(adata, request.replicate_key)
        if unless_cells and replicates.sizes.max() == 1:
            raise ValueError(unless_cells)
        level_key, base_level = _split_interaction(request.interaction)
        _require_a_plain_trend(request.trend, request.reference, level_key)
        doses = _doses(adata, request.condition_key) if request.trend else None
        names = arguments.names("covariates", request.covariates, or_none=True)
        columns = cls(
            request=request,
            replicate_key=request.replicate_key,
            reference=_reference(adata, request),
            has_rows_as_replicates=bool(np.median(replicates.sizes) == 1),
            level_key=level_key,
            base_level=base_level,
            doses=doses,
            conditions=_conditions(adata, request.condition_key, doses),
            replicates=replicates,
            levels=arguments.groups(adata, level_key),
            types=arguments.groups(adata, request.groupby),
            covariates={name: arguments.column(adata, "obs", name) for name in names},
        )
        _require_own_columns(adata, request, level_key)
        for name in adata.obs.columns:
            if _DONOR_COLUMN.fullmatch(letters(name)) and name not in columns.named:
                columns = columns.pooled_by(name, arguments.column(adata, "obs", name))
        return columns

    @property
    def named(self) -> set[str | None]:
        """The columns of the conditions, levels, types and replicates."""
        request = self.request
        return {
            request.condition_key,
            self.level_key,
            request.groupby,
            self.replicate_key,
        }

    def pooled_by(self, name: str, values: pd.Series[Any]) -> Columns:
        """Take donors as the replicates, if they nest several of these on one side."""
        donors, names = pd.factorize(values)
        replicates = self.replicates
        rows = pd.DataFrame({"donor": donors, "replicate": replicates.codes})
        rows["condition"] = 0 if self.request.trend else self.conditions.codes
        rows["level"] = self.levels.codes
        rows = rows[(rows >= 0).all(axis=1)].drop_duplicates()
        is_nested = rows.groupby("replicate")["donor"].nunique().max() == 1
        has_several = rows.duplicated(["donor", "condition", "level"]).any()
        if (
            len(names) < 2
            or values.dtype.kind == "b"
            or not (is_nested and has_several)
        ):
            return self
        notify(
            f"Some of `obs[{self.replicate_key!r}]` are of one {name} and one condition, "
            f"so the replicates are those of `obs[{name!r}]`. If that is wrong, rename it."
        )
        # A sample without a donor stays a replicate of its own.
        codes = np.where(donors < 0, replicates.codes, len(replicates) + donors)
        pooled = Groups(codes, (*replicates.names, *map(str, names)))
        return replace(
            self, replicate_key=name, replicates=pooled.limited_to(codes >= 0)
        )


def _reference(adata: AnnData, request: Request) -> Category | None:
    """Return the reference given, or else the only condition that is named as a control."""
    if request.reference is not None or request.trend:
        return request.reference
    conditions = arguments.column(adata, "obs", request.condition_key)
    names = map(str, conditions.dropna().unique())
    controls = [name for name in names if _CONTROL.fullmatch(letters(name))]
    is_ordered = getattr(conditions.dtype, "ordered", False)
    return controls[0] if len(controls) == 1 and not is_ordered else None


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
    adata: AnnData, request: Request, level_key: str | None
) -> None:
    """Refuse a column that is passed for two jobs which exclude each other."""
    replicate_key = request.replicate_key
    groupby = request.groupby
    if replicate_key == groupby or kind_of(adata, replicate_key) == "cluster":
        msg = (
            f"`obs[{replicate_key!r}]` holds the types, which are no replicates. Pass the "
            "column with the donors or animals as `replicate_key`, and the types as "
            "`groupby`."
        )
        raise ValueError(msg)
    if level_key in {request.condition_key, replicate_key}:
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
