"""A user's lists of genes, be they sets or markers, matched to an object's genes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._utils.checks import listing
from ..._utils.log import notify, warn
from ..._utils.types import Array, Mask
from . import arguments
from .genes import Namings, why_names_differ, without_versions

#: The names of a column of weights; the second is that of decoupleR's tables in R.
_WEIGHTS = ("weight", "mor")
#: So small a share of the sets' genes, or of the object's if those are fewer, is few.
_FEW = 0.1


class GeneLists(NamedTuple):
    """Lists × an object's genes."""

    names: Array
    weights: sparse.csr_array
    #: For each row of the ``memberships``, whether the object has that gene.
    is_found: Mask


def memberships(gene_sets: object, argument: str) -> pd.DataFrame:
    """Return the columns source, target and weight, with each gene once in a set."""
    if isinstance(gene_sets, Mapping):
        table = _of_mapping(gene_sets)
    elif isinstance(gene_sets, pd.DataFrame):
        table = _of_table(gene_sets)
    else:
        msg = (
            f"`{argument}` must be a dict of lists of genes, the path of a .gmt file, or a "
            "table with the columns 'source' and 'target', not a "
            f"{type(gene_sets).__name__}."
        )
        raise TypeError(msg)
    table = table.dropna(subset=["source", "target"])
    weights = pd.to_numeric(table["weight"], errors="coerce").astype(float)
    if not np.isfinite(weights).all():
        sets = table["source"][~np.isfinite(weights)].unique()
        msg = (
            f"The sets {listing(sets, most=3)} have weights that are no finite numbers. "
            "Drop those genes, or give them a weight."
        )
        raise ValueError(msg)
    names = table[["source", "target"]].astype(object).map(arguments.as_text)
    table = names.assign(weight=weights)
    if table.empty:
        msg = f"`{argument}` holds no gene. Pass lists of genes by their names."
        raise ValueError(msg)
    return table.groupby(["source", "target"], sort=False, as_index=False).mean()


def _of_mapping(gene_sets: Mapping[Any, Any]) -> pd.DataFrame:
    rows = []
    for name, genes in gene_sets.items():
        if isinstance(genes, Mapping):
            rows += [(name, gene, weight) for gene, weight in genes.items()]
        else:
            rows += [(name, gene, 1.0) for gene in arguments.as_list(genes)]
    return pd.DataFrame(rows, columns=["source", "target", "weight"], dtype=object)


def _of_table(table: pd.DataFrame) -> pd.DataFrame:
    if not {"source", "target"} <= set(table):
        msg = (
            "A table of gene sets needs the columns 'source' for the sets and 'target' for "
            f"their genes, and this one has {listing(table.columns)}. Rename them."
        )
        raise ValueError(msg)
    weights = next((table[name].to_numpy() for name in _WEIGHTS if name in table), 1.0)
    return table[["source", "target"]].assign(weight=weights)


def match_lists(
    members: pd.DataFrame, labels: Array, other_names: Namings, fewest: int
) -> GeneLists:
    """Find the lists' genes among ``labels``; some list must have the ``fewest``."""
    set_of, names = pd.factorize(members["source"])
    target_of, targets = pd.factorize(members["target"])
    wanted = without_versions(pd.Index(targets))
    ours = without_versions(pd.Index(labels).astype(str))
    # A name that the object has as it is spelt means that gene alone.
    is_spelt_alike = wanted.isin(ours)
    if wanted.str.upper().isin(ours.str.upper()).sum() > 2 * is_spelt_alike.sum():
        notify(
            "The sets' genes are matched without regard to case. If they are of another "
            "species, orthologues with other names are missed."
        )
    # A symbol may name several of the object's genes, which then all belong to the set.
    pairs = pd.merge(
        pd.DataFrame({"name": wanted.str.upper(), "target": range(len(wanted))}),
        pd.DataFrame({"name": ours.str.upper(), "gene": range(len(ours))}),
    )
    is_exact = wanted[pairs["target"]] == ours[pairs["gene"]]
    pairs = pairs[is_exact | ~is_spelt_alike[pairs["target"]]]
    by_target = sparse.csr_array((members["weight"], (set_of, target_of)))
    matched: Any = np.ones(len(pairs)), (pairs["target"], pairs["gene"])
    weights = by_target @ sparse.csr_array(matched, shape=(len(wanted), len(ours)))
    weights.eliminate_zeros()

    n_found = pairs["target"].nunique()
    n_usable = np.count_nonzero(np.diff(weights.indptr) >= fewest)
    found = (
        f"Found {n_found:,} of the sets' {len(wanted):,} genes, and {fewest} or more "
        f"for {n_usable:,} of the {len(names):,} sets."
    )
    cause = _why_few(other_names, ours, wanted, n_found)
    if not n_usable:
        msg = f"{found} {cause or 'Pass larger sets.'}"
        raise ValueError(msg)
    if cause:
        warn(f"{found} {cause}")
    else:
        notify(found)
    is_found = np.isin(target_of, pairs["target"])
    return GeneLists(np.asarray(names, object), weights, is_found)


def _why_few(
    other_names: Namings, ours: "pd.Index[str]", wanted: "pd.Index[str]", n_found: int
) -> str | None:
    """Return the likely cause, if few of the sets' genes were found."""
    if 2 * n_found >= len(wanted):
        return None
    for column, names in other_names.items():
        if wanted.isin(without_versions(names)).sum() > 2 * n_found:
            cure = (
                "Leave out `gene_symbols`"
                if column is None
                else f"Pass `gene_symbols={column!r}`"
            )
            return (
                f"The sets name their genes otherwise. {cure}, whose names match them."
            )
    if n_found >= _FEW * min(len(wanted), len(ours)):
        return None
    return (
        f"{why_names_differ(object=ours, sets=wanted)} Use sets of your own species, or "
        "put their kind of name in a `var` column and pass it as `gene_symbols`."
    )
