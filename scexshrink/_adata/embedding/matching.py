"""Matching a query's genes to those of a reference."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.survey import Survey
from ..._methods.ca.depletion import depleted_genes
from ..._methods.ca.fit import Fit
from ..._methods.neighbors.search import nearest
from ..._methods.screening import unmeasured
from ..._utils.checks import listing
from ..._utils.log import info, notify, warn
from ..._utils.types import Floats, Indices, Mask
from ..core.genes import (
    are_positions,
    namings,
    why_names_differ,
    without_versions,
)

#: The share of the reference's mass that the matched genes must carry.
_ENOUGH = 0.5
#: So many of a query's cells show which of the reference's cells it is like.
_CELLS_COMPARED = 2000
_AS_LACKING = (
    "They are predicted from the others; `check_values=False` takes them as they are."
)


def _positions(ours: pd.Index[str], theirs: pd.Index[str]) -> Indices:
    """Return each of our names' position among theirs; -1 if either has it twice."""
    single = ~theirs.duplicated(keep=False)
    found = np.append(np.flatnonzero(single), -1)[theirs[single].get_indexer(ours)]
    return np.where(ours.duplicated(keep=False), -1, found)


def _share(positions: Indices, mass: Floats) -> float:
    return float(mass[positions[positions >= 0]].sum())


def _by_other_names(
    query: AnnData, reference: AnnData, mass: Floats, *, repeats: bool
) -> Indices | None:
    """Return the positions by the two namings that match best, if any match enough."""
    ours, theirs = (
        {
            "var_names" if name is None else f"var[{name!r}]": without_versions(names)
            for name, names in namings(adata).items()
        }
        for adata in (query, reference)
    )
    matches = {(a, b): _positions(ours[a], theirs[b]) for a in ours for b in theirs}
    if repeats:  # stripping versions cannot tell those apart
        matches.pop(("var_names", "var_names"), None)
    best = max(matches, key=lambda pair: _share(matches[pair], mass), default=None)
    if best is None or _share(matches[best], mass) < _ENOUGH:
        return None
    notify(
        "The `var_names` of the two objects do not match as they are, so the genes were "
        f"matched by the query's `{best[0]}` and the reference's `{best[1]}`, without any "
        "version numbers."
    )
    return matches[best]


def match_genes(query: AnnData, reference: AnnData, mass: Floats) -> Indices:
    """Return each query gene's position in the reference, or -1."""
    ours = query.var_names
    theirs = reference.var_names
    numbered = query is not reference and all(map(are_positions, (ours, theirs)))
    same = ours.equals(theirs)
    positions = np.arange(len(ours)) if same else _positions(ours, theirs)
    if np.any(positions < 0) and _share(positions, mass) >= _ENOUGH:
        # Another release of the genome has new versions of some of the same IDs.
        loosely = _positions(without_versions(ours), without_versions(theirs))
        positions = np.where(positions < 0, loosely, positions)
    repeated = ours[(positions < 0) & ours.isin(theirs)].unique()
    if numbered or len(repeated) or _share(positions, mass) < _ENOUGH:
        by_others = _by_other_names(query, reference, mass, repeats=len(repeated) > 0)
        if by_others is not None:
            positions = by_others
        elif len(repeated):
            in_query = ours[ours.isin(repeated)].has_duplicates
            msg = (
                f"The {'query' if in_query else 'reference'} has duplicate gene names, so "
                f"genes cannot be matched: {listing(repeated[:5])}. Call "
                "`var_names_make_unique()` on both objects."
            )
            raise ValueError(msg)
        elif numbered:
            warn(
                "The genes have numbers for names, so they are matched by position, which "
                "is wrong if their order differs. Give both objects their `var_names`."
            )

    used = mass > 0
    share = _share(positions, mass)
    n_missing = used.sum() - used[positions[positions >= 0]].sum()
    missing = (
        f"{n_missing} of the reference's {used.sum()} genes are missing from the "
        f"query; they carry {abs(1 - share):.1%} of its mass."
    )
    if share < _ENOUGH:
        cure = (
            f"{why_names_differ(query=ours, reference=theirs[used])} Give both objects "
            "the same kind of name, in `var_names` or in a column of `var`."
        )
        if np.mean(positions >= 0) > _ENOUGH:
            cure = (
                "The names match, but the query is a small panel. Embed the reference "
                "on those genes, with "
                "`mask_var=reference.var_names.isin(query.var_names)` in `pp.recipe` "
                "or `tl.ca`."
            )
        msg = f"Too few genes match. {missing} {cure}"
        raise ValueError(msg)
    if n_missing:
        notify(
            f"{missing} They count as not measured, and are filled in from the rest."
        )
    else:
        info("    the query has all of the reference's genes")
    return positions


def zero_filled_genes(
    query: AnnData, fit: Fit, survey: Survey, positions: Indices
) -> Mask:
    """Return the query's genes without counts, if it seems never to have measured them.

    ``positions`` has each query gene's position in the reference, or -1.
    """
    columns = fit.genes.columns_of(positions)
    shared = np.flatnonzero(columns >= 0)
    lost = np.zeros(query.n_vars, bool)
    if fit.centres is None:
        return lost
    totals = survey.totals.sum(axis=0)[shared]
    tau = fit.centres.pooled[-1, columns[shared]]
    common = shared[
        unmeasured(totals, tau * totals.sum() / tau.sum(), query.n_obs, surely=True)
    ]
    if len(common):
        lost[shared] = totals == 0
        notify(
            f"{lost.sum():,} genes have no count in the query, as after an outer join, "
            f"among them common ones such as {listing(query.var_names[common[:3]])}. "
            f"{_AS_LACKING}"
        )
    return lost


def depleted_in_query(
    query: AnnData, fit: Fit, survey: Survey, positions: Indices, cells: Floats
) -> Mask:
    """Return the genes that all of the reference's cells have, and the query hardly."""
    shared = fit.genes.columns_of(positions) >= 0
    totals = np.full(len(fit.genes.mass), np.nan)
    totals[positions[shared]] = survey.totals.sum(axis=0)[shared]
    placed = cells[survey.depth > 0]
    some = placed[:: len(placed) // _CELLS_COMPARED + 1]
    filled = np.flatnonzero(fit.cells.mass > 0)
    matches = filled[nearest(fit.cells.coordinates[filled], some, 1)[1][:, 0]]
    lost = shared & depleted_genes(fit, totals, fit.cells.undamped[matches])[positions]
    if lost.any():
        names = query.var_names[lost][np.argsort(-fit.genes.mass[positions[lost]])]
        notify(
            f"{len(names)} genes that nearly all of the reference's cells have are far "
            "rarer in the query, as ribosomal ones are in nuclei: "
            f"{listing(names, most=12)}. {_AS_LACKING}"
        )
    return np.asarray(lost)
