"""The tables of what changed between conditions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.blocks.block import is_sparse
from ..._engine.blocks.sources import open_table
from ..._engine.groups import Groups, positions_in
from ..._engine.sums import SumRequest, Sums, Term
from ..._engine.survey import survey_table
from ..._methods.conditions.changes import CellNoise, Changes, find_changes
from ..._methods.conditions.design import Design, DesignError
from ..._utils.checks import listing
from ..._utils.log import warn
from ..._utils.types import Array, Floats, Indices, Mask
from ..inputs.counts import LEFT_OUT, Counts
from ..inputs.study import Study

_TERMS: tuple[Term, ...] = ("counts", "count_squares", "depth_products")


def _table(
    study: Study,
    other: int,
    design: Design,
    labels: dict[str, Any],
    shares: Floats,
    changes: Changes,
) -> pd.DataFrame:
    """Return one comparison's rows; ``shares`` is samples × parts."""
    own, of_reference = study.sides(other, design)
    names = study.samples.conditions.names
    changes = changes if other > study.reference else changes.reversed()
    return pd.DataFrame(
        {
            "group": None,
            "condition": names[other],
            "reference": names[study.reference],
            **labels,
            **changes._asdict(),
            "mean_condition": shares[own].mean(axis=0),
            "mean_reference": shares[of_reference].mean(axis=0),
            "n_condition": len(own),
            "n_reference": len(of_reference),
        }
    )


def percentages(study: Study) -> Floats:
    """Return samples × types: each type's share of a sample's cells, in percent."""
    return np.asarray(100 * study.strata.size / study.strata.size.sum(axis=0)).T


def share_changes(study: Study, designs: Mapping[int, Design]) -> pd.DataFrame:
    """Return a row for each type and condition."""
    cells, names, tables = study.strata.size.T, study.strata.groups.names, []
    untested: list[str] = []
    for other, design in designs.items():
        results = np.full((len(Changes._fields), len(names)), np.nan)
        try:
            tested, results_of_tested = find_changes(cells[design.samples], design)
        except DesignError as error:
            msg = (
                f"Cannot compare the shares: {error}. Pass a column with several "
                "larger types."
            )
            raise ValueError(msg) from None
        results[:, tested] = results_of_tested
        untested += compress(names, ~tested)
        labels, percent = {"group": names}, percentages(study)
        tables.append(_table(study, other, design, labels, percent, Changes(*results)))
    if untested:
        warn(
            "These types have too few cells to be tested, under three in the average "
            f"sample or all in one: {listing(dict.fromkeys(untested))}."
        )
    return pd.concat(tables, ignore_index=True)


def _sums_by_type(
    study: Study, counts: Counts, genes: Mask | None
) -> tuple[Floats, Iterator[Sums]]:
    """Return the cells' depths, and each type's sums by the samples that have it."""
    strata = study.strata
    # From disk or dask, one pass serves all types.
    if not (counts.table.in_memory and is_sparse(counts.matrix)):
        wanted = SumRequest(dict.fromkeys(_TERMS, strata.cells))
        survey = counts.survey(LEFT_OUT, genes=genes, sums=wanted)
        rows = [own[own >= 0] for own in strata.number]
        return survey.depth, ({t: survey.sums[t][own] for t in _TERMS} for own in rows)

    # One type at a time takes a small part of the memory.
    def sums(cells: Indices) -> Sums:
        codes = np.unique(strata.cells.codes[cells], return_inverse=True)[1]
        samples = Groups.numbered(codes)
        request = SumRequest(dict.fromkeys(_TERMS, samples))
        table = open_table(counts.rows(cells))
        return survey_table(table, check=False, keep=genes, sums=request).sums

    depth = counts.survey(LEFT_OUT, genes=genes).depth
    return depth, map(sums, strata.groups.members())


def gene_changes(
    study: Study, counts: Counts, genes: Mask | None, labels: Array, min_cells: int
) -> pd.DataFrame:
    """Return a row for each type, condition and tested gene among those of a mask."""
    strata = study.strata
    others = list(study.designs())
    kept = slice(None) if genes is None else genes
    depth, sums_by_type = _sums_by_type(study, counts, genes)
    moments = (strata.cells.totals(depth**power * (depth > 0)) for power in range(3))
    n_cells, depths, squares = (np.append(each, 0)[strata.number] for each in moments)
    fewest = 1 if strata.size.max() == 1 else min_cells
    tables, untested = [], defaultdict[str, list[str]](list)
    types = zip(strata.groups.names, sums_by_type, strict=True)
    for k, (name, sums) in enumerate(types):
        row_of = positions_in(strata.size[k] > 0)
        for other in others:
            try:
                design = study.design(other, n_cells[k] >= fewest)
                used = design.samples
                own: Sums = {term: sums[term][row_of[used]][:, kept] for term in _TERMS}
                noise = CellNoise.of(own, depths[k, used], squares[k, used])
                tested, changes = find_changes(own["counts"], design, noise)
            except DesignError as error:
                untested[str(error)].append(name)
                continue
            shares = np.zeros((len(row_of), tested.sum()))
            shares[used] = 1e6 * own["counts"][:, tested] / depths[k, used, None]
            titles = {"group": name, "names": labels[kept][tested]}
            table = _table(study, other, design, titles, shares, changes)
            tables.append(table.sort_values("pvals", kind="stable"))
    causes = (f"{listing(dict.fromkeys(untested[why]))}, as {why}" for why in untested)
    reasons = "; ".join(causes)
    cause = (
        f"Without the samples that have under {fewest} of their cells, these types "
        f"could not be tested: {reasons}."
    )
    if not tables:
        msg = (
            f"{cause} Check the replicates, or pass coarser types or a smaller "
            "`min_cells`."
        )
        raise ValueError(msg)
    if untested:
        warn(f"{cause} `tl.compare_shares` tests whether a condition lacks a type.")
    return pd.concat(tables, ignore_index=True)
