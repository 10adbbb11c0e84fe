"""Reading a table of changes for a figure, which must make sense without the console."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from .._adata.conditions.tables import SIGNIFICANT
from .._adata.core import arguments
from .._utils.checks import listing, require_choice

_NEEDED = (
    "group",
    "condition",
    "reference",
    "names",
    "logfoldchanges",
    "pvals",
    "pvals_adj",
)
_OF_A_COMPARISON = "condition", "reference", "level", "base_level"
#: What stands for a name that ``read_csv`` took for a missing value, such as "None".
_UNNAMED = "(unnamed)"
#: Names of categories that say nothing without their column's.
_MUTE = re.compile(r"[-+\d.]+|true|false|yes|no|pos|neg", re.IGNORECASE)
#: For a gene that one side lacks: its marker, and the end of its interval that is infinite.
_ABSENT = {"reference": (">", "upper"), "condition": ("<", "lower")}


def read_results(
    table: object, groups: str | Sequence[str] | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of some types with the columns that figures need, and untested types.

    The new columns are ``comparison`` and ``replicates`` as words, ``called``, ``rises``,
    ``is_own_level``, and the ``marker``, which is a triangle if one side lacks the gene.
    """
    if (
        not isinstance(table, pd.DataFrame)
        or table.empty
        or not set(_NEEDED) <= set(table)
    ):
        msg = (
            "Pass rows of the table of `tl.compare_genes` or `tl.compare_gene_sets`, with "
            f"its columns {listing(_NEEDED)}."
        )
        raise ValueError(msg)
    params = table.attrs.get("params", {})
    untested = list(params.get("untested", []))
    rows = table.reset_index(drop=True)
    rows.attrs = {}
    for name in {"group", "names", *_OF_A_COMPARISON} & set(rows):
        rows[name] = (
            rows[name].astype(object).where(rows[name].notna(), _UNNAMED).astype(str)
        )
    tested = list(rows["group"].unique())
    untested = [name for name in untested if name not in tested]
    if groups is not None:
        chosen = chosen_types(groups, tested + untested)
        untested = [name for name in untested if name in chosen]
        if len(untested) == len(chosen):
            msg = f"{listing(untested)} could not be tested. Pass any of {listing(tested)}."
            raise ValueError(msg)
        rows = rows[rows["group"].isin(chosen)].copy()

    rows = _with_words(rows, params)
    rows["called"] = rows["pvals_adj"] < SIGNIFICANT
    # A set can fall against the other genes while its own mean hardly moves.
    rows["rises"] = rows.get("scores", rows["logfoldchanges"]) > 0
    expects_soup = "Ambient RNA is expected" in params.get("design", "")
    rows["is_own_level"] = (
        rows["ambient"].notna() if "ambient" in rows else expects_soup
    )
    rows["marker"] = "o"
    for side, (marker, end) in _ABSENT.items():
        if f"mean_{side}" in rows and end in rows:
            is_absent = (rows[f"mean_{side}"] == 0) & np.isinf(rows[end])
            rows.loc[is_absent, "marker"] = marker
    return rows, untested


def _with_words(rows: pd.DataFrame, params: Mapping[str, Any]) -> pd.DataFrame:
    """Add the columns ``comparison`` and ``replicates``, given the call's arguments."""
    condition_key = params.get("condition_key")
    level_key = arguments.as_list(params.get("interaction"))[0]
    keys = ["group", *(name for name in _OF_A_COMPARISON if name in rows)]
    first_rows = rows.drop_duplicates(keys).to_dict("records")
    words = [comparison_words(row, condition_key, level_key) for row in first_rows]
    numbers = [replicate_words(row) for row in first_rows]
    comparison_of_row = rows.groupby(keys, sort=False).ngroup().to_numpy()
    return rows.assign(
        comparison=np.array(words, object)[comparison_of_row],
        replicates=np.array(numbers, object)[comparison_of_row],
    )


def chosen_types(groups: object, types: Sequence[str]) -> list[str]:
    """Return the types that ``groups`` names, in its order; None is all."""
    if groups is None:
        return list(types)
    chosen = list(dict.fromkeys(map(str, arguments.as_list(groups))))
    if not chosen:
        msg = "`groups` names no type. Name at least one, or pass None for all."
        raise ValueError(msg)
    for name in chosen:
        require_choice("group", name, types)
    return chosen


def chosen_names(
    argument: str, names: str | Sequence[str] | None, rows: pd.DataFrame
) -> list[str]:
    """Return the genes or sets that an argument names, if the table has them."""
    chosen = arguments.names(argument, names)
    unknown = set(chosen) - set(rows["names"])
    if unknown:
        msg = (
            f"The table has no row for {listing(sorted(unknown))}. Pass names like "
            f"{rows['names'].iloc[0]!r}; a gene with too few counts is not tested."
        )
        raise ValueError(msg)
    return chosen


def with_column(name: str, column: str | None) -> str:
    """Return a category's name, after that of its column if it says nothing alone."""
    return f"{column} {name}" if column and _MUTE.fullmatch(name) else name


def comparison_words(row: Any, condition_key: str | None, level_key: str | None) -> str:
    """Return what a table's row compares with what."""
    if row["reference"] == "":
        return f"trend in {row['condition']}"
    if row["reference"] == _UNNAMED:  # as a trend's is too, once read from a file
        return str(row["condition"])
    sides = f"{with_column(row['condition'], condition_key)} against {row['reference']}"
    if "level" not in row:
        return sides
    level, base = (
        with_column(row[name], level_key) for name in ("level", "base_level")
    )
    return f"effect of {sides} in {level}, over that in {base}"


def replicate_words(row: Any) -> str:
    """Return the numbers of replicates behind a table's row, if it has them."""
    if not ("n_condition" in row and "n_reference" in row):
        return ""
    n_condition = row["n_condition"]
    n_reference = row["n_reference"]
    n_paired = row.get("n_paired", 0)
    if row["reference"] == "" or "level" in row:
        return f"{n_condition + n_reference - n_paired} replicates"
    if n_paired == n_condition == n_reference:
        return f"{n_paired} pairs"
    numbers = f"{n_condition} and {n_reference} replicates"
    return f"{numbers}, {n_paired} paired" if n_paired else numbers


def fold_label(rows: pd.DataFrame) -> str:
    """Return what the rows' ``logfoldchanges`` are, for an axis."""
    label = "log$_2$ fold change"
    if "level" in rows:
        label = "log$_2$ ratio of the fold changes"
    elif (rows["reference"] == "").all():
        label += " per unit"
    return label + ",\nless ambient RNA" * bool(rows["is_own_level"].any())


def remarks_legend(rows: pd.DataFrame) -> dict[str, Line2D]:
    """Return a legend's entries for the absent genes among some rows."""
    entries = {}
    for side, (marker, _) in _ABSENT.items():
        names = rows[side][rows["marker"] == marker].unique()
        if len(names):
            where = names[0] if len(names) == 1 else f"the {side}"
            entries[f"absent in {where}"] = legend_mark(marker)
    return entries


def legend_mark(marker: str, colour: Any = "0.2") -> Line2D:
    """Return a symbol for a legend."""
    return Line2D([], [], ls="", marker=marker, ms=4.5, color=colour)
