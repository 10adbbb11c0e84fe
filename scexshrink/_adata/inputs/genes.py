"""Matching a query's genes to a reference's, by name."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.survey import Survey
from ..._methods.ca.fit import Fit
from ..._utils.checks import listing
from ..._utils.log import info, warn
from ..._utils.types import Floats, Indices
from .arguments import column
from .cautions import unmeasured

#: The share of the reference's mass that the matched genes must carry.
_ENOUGH = 0.5


def _is_ensembl(names: pd.Index[str]) -> bool:
    return bool(np.mean(names.str.match(r"ENS[A-Z]*\d{6}")) > 0.5)


def _are_positions(names: pd.Index[str]) -> bool:
    """Know the names that anndata, R and pandas make up. Entrez IDs are far larger."""
    numbers = (
        names.astype(str)
        .str.extract(r"(?i)^(?:V|X|feature-?)?(\d{1,9})$")[0]
        .astype(float)
    )
    return bool(not numbers.hasnans and numbers.median() < 1.5 * len(names))


def _likely_cause(query: AnnData, reference: AnnData, wanted: pd.Index[str]) -> str:
    names = query.var_names

    def cover(candidates: pd.Index[str], among: pd.Index[str] = wanted) -> bool:
        return bool(among.isin(candidates).mean() > _ENOUGH)

    if _is_ensembl(names) != _is_ensembl(wanted):
        ids, symbols = (
            ("query", "reference") if _is_ensembl(names) else ("reference", "query")
        )
        cause = f"The {ids} seems to use Ensembl IDs, and the {symbols} gene symbols."
    elif _is_ensembl(names) and cover(
        names.str.replace(r"\.\d+$", "", regex=True),
        wanted.str.replace(r"\.\d+$", "", regex=True),
    ):
        cause = "The Ensembl IDs seem to differ in their version suffixes."
    elif cover(names.str.upper(), wanted.str.upper()):
        cause = "The names seem to differ in case, as mouse and human symbols do."
    else:
        cause = (
            "The usual causes are gene symbols against Ensembl IDs, another species, "
            "or a query that was cut down to a few genes."
        )
    for owner, adata, other in (
        ("query", query, wanted),
        ("reference", reference, names),
    ):
        for name in adata.var.columns:
            values = column(adata, "var", name)
            if values.dtype.kind == "O" and cover(pd.Index(values.astype(str)), other):
                return f"{cause} Set the {owner}'s `var_names` to its `var[{name!r}]`."
    return f"{cause} Give both objects the same kind of `var_names`."


def match_genes(query: AnnData, reference: AnnData, mass: Floats) -> Indices:
    """Return each query gene's position in the reference, or -1."""
    ours, theirs = query.var_names, reference.var_names
    if query is not reference and _are_positions(ours) and _are_positions(theirs):
        warn(
            "The genes have numbers for names, so they are matched by position, which is "
            "wrong if their order differs. Give both objects their `var_names`."
        )
    if ours.equals(theirs):
        info("    the query has all of the reference's genes")
        return np.arange(len(ours))
    for owner, names, others in (("query", ours, theirs), ("reference", theirs, ours)):
        repeated = names[names.duplicated() & names.isin(others)].unique()
        if len(repeated):
            msg = (
                f"The {owner} has duplicate gene names, so genes cannot be matched: "
                f"{listing(repeated[:5])}. Call `var_names_make_unique()` on both "
                "objects."
            )
            raise ValueError(msg)

    present, used = theirs.isin(ours), mass > 0
    positions = np.append(np.flatnonzero(present), -1)[
        theirs[present].get_indexer(ours)
    ]
    n_missing, share = np.count_nonzero(used & ~present), mass[present].sum()
    report = (
        f"{n_missing} of the reference's {used.sum()} genes are missing from the "
        f"query; they carry {abs(1 - share):.1%} of its mass."
    )
    if share < _ENOUGH:
        msg = (
            f"Too few genes match. {report} "
            f"{_likely_cause(query, reference, theirs[used])}"
        )
        raise ValueError(msg)
    if n_missing:
        warn(
            f"{report} They count as not measured, and are filled in from the other genes."
        )
    else:
        info("    the query has all of the reference's genes")
    return np.asarray(positions)


def warn_of_zero_filled_genes(
    query: AnnData, fit: Fit, survey: Survey, columns: Indices
) -> None:
    """Say so if the query lists common genes of the reference, but has no count of them.

    ``columns`` has each query gene's position among those of the fit, or -1.
    """
    if fit.centres and (shared := np.flatnonzero(columns >= 0)).size:
        totals = survey.totals.sum(axis=0)[shared]
        tau = fit.centres.pooled[-1, columns[shared]]
        lacking = shared[
            unmeasured(totals, tau * totals.sum() / tau.sum(), query.n_obs)
        ]
        if len(lacking):
            warn(
                f"At least {len(lacking)} common genes of the reference, such as "
                f"{listing(query.var_names[lacking[:3]])}, have no count in the "
                "query. If it "
                "never measured them, as after an outer join, drop them from the query."
            )
