"""The answer in sentences, each of which is read off the tables."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..pl._results import with_column
from .tables import Results

#: So many comparisons get sentences of their own, and so many types are named in them.
_MOST_COMPARISONS = 4
_MOST_TYPES = 3


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 gene" or "no genes"."""
    return f"{f'{number:,}' if number else 'no'} {noun}{'' if number == 1 else 's'}"


def series(words: Iterable[str], most: int = 8) -> str:
    """Return words as a sentence lists them."""
    items = list(words)
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def fold(log_fold: float) -> str:
    """Return the size of a change in log₂, without its direction."""
    factor = 2 ** abs(log_fold)
    digits = 0 if factor >= 10 else 1 if factor >= 1.15 else 3
    return f"{factor:,.{digits}f}-fold"


def change(row: Any) -> str:
    """Return the change in a table's row, such as "up 2.1-fold"."""
    size = fold(row["logfoldchanges"])
    is_up = row["logfoldchanges"] > 0
    if "level" in row:
        return f"effect {size} {'higher' if is_up else 'lower'}"
    if row["reference"] == "":
        return f"{'up' if is_up else 'down'} {size} per unit"
    for side in ("condition", "reference"):
        if row.get(f"mean_{side}") == 0:
            return f"absent in {row[side]}"
    return f"{'up' if is_up else 'down'} {size}"


class Finding(NamedTuple):
    """What one comparison found."""

    title: str
    sentences: list[str]


def what_was_compared(results: Results) -> str:
    """Return the design in a sentence or two."""
    question = results.question
    assert question is not None
    rows = results.changes["genes"]
    first = rows.iloc[0]
    key = question.condition_key
    conditions = series(with_column(name, key) for name in rows["condition"].unique())
    reference = with_column(first["reference"], key)
    if question.trend:
        said = f"We looked for changes that follow {key}"
    elif "level" in rows:
        said = (
            f"We asked whether the effect of {conditions} against {reference} differs in "
            f"{series(rows['level'].unique())} from that in {first['base_level']}"
        )
    else:
        said = f"We compared {conditions} with {reference}"
    n_replicates = rows["n_condition"] + rows["n_reference"] - rows["n_paired"]
    fullest = rows.iloc[int(n_replicates.argmax())]
    up_to = "up to " if n_replicates.nunique() > 1 else ""
    said += f", in {up_to}{fullest['replicates']} (by {results.replicate_key})."
    if question.covariates:
        said += f" We allowed for {series(np.atleast_1d(question.covariates))}."
    return said


def _of_shares(results: Results, comparison: str) -> list[str]:
    rows = results.changes.get("shares")
    if rows is None or rows["pvals"][rows["comparison"] == comparison].isna().all():
        return ["The types' shares of the cells could not be tested."]
    calls = results.calls("shares").query("comparison == @comparison")
    if calls.empty:
        return ["No change was found in any type's share of the cells."]
    listed = (
        f"{results.titles[r['group']]} ({change(r)})" for _, r in calls.iterrows()
    )
    return [f"The share of the cells changed for {series(listed)}."]


def directions(rows: pd.DataFrame) -> tuple[str, str]:
    """Return the words for a call that rises, and for one that falls."""
    if "level" in rows:
        return "with a higher effect", "with a lower effect"
    return "up", "down"


def _first(calls: pd.DataFrame, n_names: int) -> str:
    """Return the surest calls, by direction."""
    first = calls[:n_names]
    sides = zip((first["rises"], ~first["rises"]), directions(calls), strict=True)
    return "; ".join(
        f"{series(first['names'][side])} ({word})" for side, word in sides if side.any()
    )


def _of_genes(results: Results, comparison: str) -> list[str]:
    rows = results.changes["genes"].query("comparison == @comparison")
    calls = results.calls("genes").query("comparison == @comparison")
    sets = results.calls("gene_sets").query("comparison == @comparison")
    tested = counted(rows["group"].nunique(), "tested type")
    if calls.empty:
        sentences = [f"No changed gene was found in the {tested}.", *_reach(rows)]
    else:
        by_type = calls["group"].value_counts()
        genes = counted(calls["names"].nunique(), "gene")
        sentences = [f"{genes} changed in at least one type."]
        if len(by_type) < rows["group"].nunique():
            sentences[0] += f" Of the {tested}, {len(by_type)} had such a gene."
        for name, n_calls in by_type[:_MOST_TYPES].items():
            own = _first(calls[calls["group"] == name], 4)
            sentences.append(
                f"In {results.titles[str(name)]}, {counted(n_calls, 'gene')} changed"
                f"{', led by' if n_calls > 4 else ':'} {own}."
            )
    if "gene_sets" in results.changes:
        n_sets = sets["names"].nunique()
        surest = _first(sets.drop_duplicates("names"), 3)
        sentences.append(
            f"{counted(n_sets, 'pathway')} changed in some type"
            f"{', led by' if n_sets > 3 else ':'} {surest}."
            if n_sets
            else "No changed pathway was found."
        )
    return sentences


def _reach(rows: pd.DataFrame) -> list[str]:
    """Say how large a change could have gone unseen."""
    common = rows[rows["mean_reference"] >= rows["mean_reference"].median()]
    margin = ((common["upper"] - common["lower"]) / 2).median()
    if not np.isfinite(margin):
        return ["These replicates are too few to rule out even large changes."]
    unit = " per unit" if rows["reference"].iloc[0] == "" else ""
    return [
        "That does not show that nothing changed. With these replicates, a well-measured "
        f"gene is known to within about {fold(margin)}{unit}, and only changes well "
        "beyond that can be found."
    ]


def calls_by_comparison(results: Results) -> pd.DataFrame:
    """Return comparisons × the numbers of calls in each table, from the most genes on."""
    comparisons = results.changes["genes"]["comparison"].unique()
    numbers = {
        name: results.calls(name)["comparison"].value_counts()
        for name in results.changes
    }
    table = pd.DataFrame(numbers).reindex(comparisons).fillna(0).astype(int)
    return table.sort_values("genes", ascending=False, kind="stable")


def findings(results: Results) -> list[Finding]:
    """Return what the comparisons with the most calls found."""
    return [
        Finding(name, [*_of_shares(results, name), *_of_genes(results, name)])
        for name in calls_by_comparison(results).index[:_MOST_COMPARISONS]
    ]
