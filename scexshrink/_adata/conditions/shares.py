"""The table of the types that grow or shrink."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._methods.conditions.changes import fit_changes
from ..._methods.conditions.design import Design, DesignError
from ..._utils.checks import listing, require_choice
from ..._utils.log import notify, warn
from ..._utils.types import Floats, Mask
from ..core import arguments
from .designs import what_is_compared, whole_study_designs
from .pseudobulk import not_independent
from .request import Category, Columns, Request
from .study import Study, find_study
from .tables import SIGNIFICANT, change_columns, comparison_rows, mean_columns


@dataclass(frozen=True)
class ShareComparison:
    """A study, with its designs and the rows of each."""

    study: Study
    designs: list[Design]
    rows: list[pd.DataFrame]
    #: What the user was told of the designs, and the types with too few cells.
    notice: str
    untested: list[str]

    @property
    def percentages(self) -> Floats:
        """Samples × types: each type's share of a sample's cells."""
        n_cells = self.study.by_type.size
        return np.asarray(100 * n_cells / n_cells.sum(axis=0)).T


def compare_types(adata: AnnData, request: Request) -> ShareComparison:
    """Test each type's share, for ``tl.compare_shares`` and for its plot."""
    no_cells = (
        f"{not_independent(request.replicate_key)}. If the rows are samples and the "
        "columns are types, pass this table of numbers to `tl.compare_genes`, which has "
        "the same test."
    )
    study = find_study(Columns.read(adata, request, unless_cells=no_cells))
    if study.has_rows_as_samples:
        raise ValueError(no_cells)
    known_steady = _known_steady(study, request.steady)
    designs, notice = whole_study_designs(study)

    rows = [_rows(study, design, known_steady) for design in designs]
    table = pd.concat(rows)
    untested = list(table["group"][table["steady"].isna()].unique())
    if untested:
        notify(
            "These types have too few cells to be tested, or all of them in one sample: "
            f"{listing(untested)}."
        )
    if known_steady is None:
        _warn_if_steady_is_a_guess(rows)
    return ShareComparison(study, designs, rows, notice, untested)


def _known_steady(
    study: Study, steady: Category | Sequence[Category] | None
) -> Mask | None:
    if steady is None:
        return None
    names = [str(name) for name in arguments.as_list(steady)]
    if not names:
        msg = "`steady` names no type. Name at least one, or pass None to have them found."
        raise ValueError(msg)
    for name in names:
        require_choice("type in `steady`", name, study.types.names)
    return np.isin(study.types.names, names)


def _require_shared_types(study: Study, design: Design, n_cells: Floats) -> None:
    """Refuse samples × types in which no type can be held against another."""
    present = n_cells > 0
    on_both_sides = present[design.in_condition].any(axis=0)
    on_both_sides &= present[~design.in_condition].any(axis=0)
    if not on_both_sides.any():
        msg = (
            f"No type of `obs[{study.request.groupby!r}]` is in both conditions, so none "
            "can hold steady. Integrate the samples before you cluster them, or pass "
            "coarser types."
        )
        raise ValueError(msg)
    if present.sum(axis=1).max() == 1:
        msg = (
            f"Cannot compare the shares, as each sample has only one type of "
            f"`obs[{study.request.groupby!r}]`. Pass a column with several larger types."
        )
        raise ValueError(msg)


def _rows(study: Study, design: Design, known_steady: Mask | None) -> pd.DataFrame:
    """Return a row for each type, with NaN for what was not tested."""
    n_cells = study.by_type.size.T[design.samples]
    _require_shared_types(study, design, n_cells)
    try:
        changes = fit_changes(n_cells, design, known_steady=known_steady)
    except DesignError as error:
        msg = (
            f"Cannot compare {what_is_compared(study, design.question)}: {error}. Pass a "
            "column with several larger types."
        )
        raise ValueError(msg) from None

    every_type = range(len(study.types))
    tested = np.flatnonzero(changes.parts.tested)
    has_test = changes.parts.has_test
    results = pd.DataFrame(change_columns(changes, has_test), index=tested[has_test])
    results = results.reindex(every_type)
    results = results.assign(**mean_columns(design, n_cells, n_cells.sum(axis=1), 100))
    steady = pd.Series(changes.next_guess.steady, index=tested).reindex(every_type)
    return comparison_rows(design, study.types.names, dict(results), {"steady": steady})


def _warn_if_steady_is_a_guess(comparisons: Sequence[pd.DataFrame]) -> None:
    for rows in comparisons:
        n_tested = rows["pvals_adj"].count()
        called = list(compress(rows["group"], rows["pvals_adj"] < SIGNIFICANT))
        if n_tested == 2:
            cause = "Only two types can be tested"
        elif 2 * len(called) >= n_tested:
            cause = (
                f"{len(called)} of {n_tested} tested types change, {listing(called)}"
            )
        else:
            continue
        warn(
            f"{cause}. Shares cannot tell whether these changed or the others did, so "
            "which types hold steady is a guess. If you know some that do, pass them "
            "as `steady=`."
        )
        return
