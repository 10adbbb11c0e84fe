"""The names of genes, and matching a query's genes to a reference's."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.survey import Survey
from ..._methods.ca.depletion import depleted_genes
from ..._methods.ca.fit import Fit
from ..._methods.neighbors.search import nearest
from ..._utils.checks import listing
from ..._utils.log import info, warn
from ..._utils.types import Array, Floats, Indices, Mask
from .arguments import column
from .cautions import unmeasured
from .features import letters

#: The share of the reference's mass that the matched genes must carry.
_ENOUGH = 0.5
#: So many of a query's cells show which of the reference's cells it is like.
_CELLS_COMPARED = 2000
#: The names of columns with symbols, in lower case and by their letters alone.
_SYMBOLS = re.compile(
    r"(?:gene|hgnc|mgi)?symbols?|(?:gene|feature)(?:short)?names?|features|genes?|name"
)
#: As in MT-CO1, mt-Nd1, mt:CoI, MT.CYB and GRCh38_MT-ND1, but not MT1A or MTOR.
_MITOCHONDRIAL = r"(?i)(?:.*_)?mt(?:[-:]|[._](?:nd|co|atp|cyb|cytb|rnr|t))"
#: An ID of Ensembl or RefSeq with its version. In the name of a clone, such as AC004381.6,
#: the last number tells different genes apart.
_VERSIONED = r"^((?:.*_)?ENS[A-Z]*\d{6,}|[NX][MR]_\d+)\.\d+(_PAR_Y)?$"


def without_versions(names: pd.Index[str]) -> pd.Index[str]:
    """Return names without the versions of Ensembl IDs, which change with each release."""
    return names.str.replace(
        _VERSIONED, lambda match: match[1] + (match[2] or ""), regex=True
    )


def is_ensembl(names: pd.Index[str]) -> bool:
    """Return whether most names are Ensembl IDs."""
    return bool(np.mean(names.str.match(r"ENS[A-Z]*\d{6}")) > 0.5)


def are_positions(names: pd.Index[str]) -> bool:
    """Know the names that anndata, R and pandas make up. Entrez IDs are far larger."""
    digits = names.astype(str).str.extract(r"(?i)^(?:V|X|feature-?)?(\d{1,9})$")[0]
    numbers = digits.astype(float)
    return bool(not numbers.hasnans and numbers.median() < 1.5 * len(names))


def namings(adata: AnnData) -> dict[str | None, pd.Index[str]]:
    """Return each ``var`` column of text that tells most genes apart; None is the index."""
    found: dict[str | None, pd.Index[str]] = {None: adata.var_names}
    for name in adata.var.columns:
        values = column(adata, "var", name) if isinstance(name, str) else pd.Series()
        if values.dtype.kind in "OUT" and values.nunique() > len(values) / 2:
            text = values.astype(object).fillna("").astype(str)
            found[name] = pd.Index(text)
    return {where: names for where, names in found.items() if not are_positions(names)}


def gene_symbols(adata: AnnData) -> pd.Series[str] | None:
    """Return a column of symbols, if there is one that says more than ``var_names``."""
    for name in adata.var.columns:
        if isinstance(name, str) and _SYMBOLS.fullmatch(letters(name)):
            values = column(adata, "var", name)
            if values.dtype.kind in "OUT" and list(values) != list(adata.var_names):
                return values
    return None


def _likely_cause(names: pd.Index[str], wanted: pd.Index[str]) -> str:
    if is_ensembl(names) != is_ensembl(wanted):
        sides = "query", "reference"
        ids, symbols = sides if is_ensembl(names) else sides[::-1]
        return f"The {ids} seems to use Ensembl IDs, and the {symbols} gene symbols."
    if wanted.str.upper().isin(names.str.upper()).mean() > _ENOUGH:
        return "The names seem to differ in case, as mouse and human symbols do."
    return "The usual causes are gene symbols against Ensembl IDs, or another species."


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
    warn(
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
            f"{_likely_cause(ours, theirs[used])} Give both objects the same kind of "
            "name, in `var_names` or in a column of `var`."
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
        warn(f"{missing} They count as not measured, and are filled in from the rest.")
    else:
        info("    the query has all of the reference's genes")
    return positions


def warn_of_zero_filled_genes(
    query: AnnData, fit: Fit, survey: Survey, columns: Indices
) -> None:
    """Say so if the query lists common genes of the reference, but has no count of them.

    ``columns`` has each query gene's position among those of the fit, or -1.
    """
    shared = np.flatnonzero(columns >= 0)
    if fit.centres and shared.size:
        totals = survey.totals.sum(axis=0)[shared]
        tau = fit.centres.pooled[-1, columns[shared]]
        expected = tau * totals.sum() / tau.sum()
        lacking = shared[unmeasured(totals, expected, query.n_obs)]
        if len(lacking):
            warn(
                f"At least {len(lacking)} common genes of the reference, such as "
                f"{listing(query.var_names[lacking[:3]])}, have no count in the query. "
                "If it never measured them, as after an outer join, drop them from "
                "the query."
            )


def warn_of_depleted_genes(
    reference: AnnData, fit: Fit, query_totals: Floats, query_cells: Floats
) -> None:
    """Name the genes that all of the reference's cells have, and the query hardly has."""
    filled = np.flatnonzero(fit.cells.mass > 0)
    some = query_cells[:: len(query_cells) // _CELLS_COMPARED + 1]
    matches = filled[nearest(fit.cells.coordinates[filled], some, 1)[1][:, 0]]
    depleted = np.flatnonzero(
        depleted_genes(fit, query_totals, fit.cells.undamped[matches])
    )
    if len(depleted):
        largest_first = depleted[np.argsort(-fit.genes.mass[depleted])]
        warn(
            f"{len(depleted)} genes that nearly all of the reference's cells have are far "
            f"rarer in the query: {listing(reference.var_names[largest_first], most=12)}. "
            "That is the mark of another protocol, as ribosomal genes are of nuclei, and "
            "it can give wrong labels at the usual confidence. Drop such genes from the "
            "query, and call this again."
        )


def mitochondrial(adata: AnnData, labels: Array) -> Mask:
    """Return the genes that their ``labels``, names or symbols show to be mitochondrial."""
    symbols = gene_symbols(adata)
    namings = labels, adata.var_names, labels if symbols is None else symbols
    texts = (pd.Index(np.asarray(names, str)) for names in namings)
    found = [text.str.match(_MITOCHONDRIAL) for text in texts]
    return np.asarray(np.any(found, axis=0))
