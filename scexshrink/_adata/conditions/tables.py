"""The columns that the tables of genes, gene sets and shares have in common."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._methods.conditions.changes import Changes
from ..._methods.conditions.design import Design
from ..._methods.conditions.fold_changes import fold_changes
from ..._methods.conditions.variances import Estimate
from ..._utils.types import Floats, Mask
from ..core.arguments import as_list

#: A change with a smaller adjusted p-value is a *call*.
SIGNIFICANT = 0.05


def score_columns(estimate: Estimate, reported: Mask) -> dict[str, Floats]:
    """Return the tests of the ``reported`` parts, which are adjusted together."""
    p_values = estimate.p_values[reported]
    return {
        "scores": estimate.scores[reported],
        "pvals": p_values,
        "pvals_adj": stats.false_discovery_control(p_values),
    }


def change_columns(changes: Changes, reported: Mask) -> dict[str, Floats]:
    """Return the fold changes and tests of the ``reported`` ones among the tested parts."""
    folds = {
        k: values[reported] for k, values in fold_changes(changes)._asdict().items()
    }
    return folds | score_columns(changes.estimate, reported)


def mean_columns(
    design: Design, counts: Floats, totals: Floats, per: int
) -> dict[str, Floats]:
    """Return each side's mean of samples × parts, ``per`` so many of the ``totals``."""
    sides = {
        "mean_condition": design.in_condition,
        "mean_reference": ~design.in_condition,
    }
    return {name: (per * on / on.sum() / totals) @ counts for name, on in sides.items()}


def comparison_rows(
    design: Design,
    group: str | Sequence[str],
    results: Mapping[str, Any],
    remarks: Mapping[str, Any],
) -> pd.DataFrame:
    """Return the rows of one comparison, with the ``remarks`` after the replicates."""
    question = design.question
    levels = {"level": question.level, "base_level": question.base_level}
    return pd.DataFrame(
        {
            "group": group,
            "condition": question.condition,
            "reference": question.reference or "",
            **results,
            "n_condition": design.n_condition,
            "n_reference": design.n_reference,
            "n_paired": design.n_paired,
            **remarks,
            **(levels if question.is_interaction else {}),
        }
    )


def whole_table(
    comparisons: Sequence[pd.DataFrame],
    arguments: Mapping[str, object],
    replicate_key: str,
    notice: str,
    untested: Sequence[str],
) -> pd.DataFrame:
    """Join the comparisons, and keep in ``attrs`` what the console said of them."""
    table = pd.concat(comparisons, ignore_index=True)
    params = {
        name: _plain(value) for name, value in arguments.items() if name != "adata"
    }
    table.attrs["params"] = params | {
        "replicates": replicate_key,
        "design": notice,
        "untested": list(dict.fromkeys(untested)),
    }
    return table


def _plain(value: object) -> object:
    """Return an argument as JSON holds it: pandas copies, compares and saves attrs."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping | pd.DataFrame):
        return type(value).__name__
    items = list(map(_plain, as_list(value)))
    is_mask = bool(items) and all(isinstance(item, bool) for item in items)
    return "array" if is_mask else items
