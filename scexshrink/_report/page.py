"""Filling the page's template."""

from collections.abc import Sequence
from typing import Any

import jinja2
import pandas as pd

from . import answer
from .doubts import doubts
from .figures import MOST_COMPARISONS, Picture
from .methods import methods
from .tables import Results

#: The page has about so many rows of genes in all, within these bounds for a type.
_ROWS = 4000
_ROWS_OF_A_TYPE = (50, 300)
_MOST_SETS = 30


def _records(table: pd.DataFrame | None) -> list[dict[Any, Any]]:
    return [] if table is None else table.to_dict("records")


def _types(results: Results) -> list[dict[str, Any]]:
    """Return what the page says of each type."""
    types = [
        {
            "number": k + 1,
            "mark": results.marks[k],
            "name": name,
            "title": results.titles[name],
            "cells": size,
            "markers": list(results.markers[name]["gene"]) if results.markers else [],
        }
        for k, (name, size) in enumerate(results.sizes.items())
    ]
    if not results.question:
        return types
    fewest, most = _ROWS_OF_A_TYPE
    n_rows = min(max(_ROWS // len(types), fewest), most)
    calls = {name: results.calls(name) for name in ("genes", "gene_sets", "shares")}
    rows = results.changes["genes"]
    for each in types:
        genes, sets, shares = (t[t["group"] == each["name"]] for t in calls.values())
        each.update(
            n_comparisons=rows["comparison"][rows["group"] == each["name"]].nunique(),
            n_up=int(genes["rises"].sum()),
            n_down=int((~genes["rises"]).sum()),
            n_sets=len(sets),
            genes=_records(genes[:n_rows]),
            sets=_records(sets[:_MOST_SETS]),
            shares=_records(shares),
        )
    return types


def page(
    results: Results,
    pictures: dict[str, Picture],
    warnings: Sequence[str],
    files: Sequence[str],
) -> str:
    """Return the HTML."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("scexshrink._report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "change": answer.change,
        "counted": answer.counted,
        "number": lambda x, style=",.0f": "–" if pd.isna(x) else format(x, style),
    }
    paragraph, works = methods(results)
    content: dict[str, Any] = {"question": results.question}
    if results.question:
        content |= {
            "replicate_key": results.replicate_key,
            "compared": answer.what_was_compared(results),
            "findings": answer.findings(results),
            "comparisons": _records(
                answer.calls_by_comparison(results).reset_index(names="name")
            ),
            "directions": answer.directions(results.changes["genes"]),
        }
    obs = results.adata.obs
    return environment.get_template("page.html").render(
        **content,
        n_cells=results.adata.n_obs,
        median_power=obs["exshrink_beta"].median() if "powers" in pictures else None,
        tables=set(results.tables),
        doubts=doubts(results),
        warnings=warnings,
        samples=_records(results.tables.get("samples")),
        types=_types(results),
        pictures=pictures,
        most_comparisons=MOST_COMPARISONS,
        methods=paragraph,
        works=works,
        files=files,
    )
