"""A user's gene sets, matched to an object's genes, and the table of those that change."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._methods.conditions.gene_sets import FEWEST_GENES, fit_sets
from ..._utils.checks import listing
from ..._utils.log import notify, warn
from ..._utils.types import Array
from ..core import arguments
from ..core.genes import Namings, why_names_differ, without_versions
from .genes import GeneComparison
from .tables import comparison_rows, score_columns

#: The names of a column of weights; the second is that of decoupleR's tables in R.
_WEIGHTS = ("weight", "mor")
#: So small a share of the sets' genes, or of the object's if those are fewer, is few.
_FEW = 0.1


class GeneSets(NamedTuple):
    """Sets × an object's genes."""

    names: Array
    weights: sparse.csr_array


def memberships(gene_sets: object) -> pd.DataFrame:
    """Return the columns source, target and weight, with each gene once in a set."""
    if isinstance(gene_sets, Mapping):
        table = _of_mapping(gene_sets)
    elif isinstance(gene_sets, pd.DataFrame):
        table = _of_table(gene_sets)
    else:
        msg = (
            "`gene_sets` must be a dict of lists of genes, the path of a .gmt file, or a "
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
        msg = "`gene_sets` holds no gene. Pass sets of five genes or more."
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


def match_sets(members: pd.DataFrame, labels: Array, other_names: Namings) -> GeneSets:
    """Find the sets' genes among an object's ``labels``, and say how many there are."""
    set_of, names = pd.factorize(members["source"])
    target_of, targets = pd.factorize(members["target"])
    wanted = without_versions(pd.Index(targets))
    ours = without_versions(pd.Index(labels).astype(str))
    if wanted.str.upper().isin(ours.str.upper()).sum() > 2 * wanted.isin(ours).sum():
        notify(
            "The sets' genes are matched without regard to case. If they are of another "
            "species, orthologues with other names are missed."
        )
        wanted = wanted.str.upper()
        ours = ours.str.upper()
    # A symbol may name several of the object's genes, which then all belong to the set.
    pairs = pd.merge(
        pd.DataFrame({"name": wanted, "target": range(len(wanted))}),
        pd.DataFrame({"name": ours, "gene": range(len(ours))}),
    )
    by_target = sparse.csr_array((members["weight"], (set_of, target_of)))
    matched: Any = np.ones(len(pairs)), (pairs["target"], pairs["gene"])
    weights = by_target @ sparse.csr_array(matched, shape=(len(wanted), len(ours)))
    weights.eliminate_zeros()

    n_found = pairs["target"].nunique()
    n_testable = np.count_nonzero(np.diff(weights.indptr) >= FEWEST_GENES)
    found = (
        f"Found {n_found:,} of the sets' {len(wanted):,} genes, and {FEWEST_GENES} or more "
        f"for {n_testable:,} of the {len(names):,} sets."
    )
    cause = _why_few(other_names, ours, wanted, n_found)
    if not n_testable:
        msg = f"{found} {cause or 'Pass larger sets.'}"
        raise ValueError(msg)
    if cause:
        warn(f"{found} {cause}")
    else:
        notify(found)
    return GeneSets(np.asarray(names, object), weights)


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


def set_rows(comparison: GeneComparison, sets: GeneSets) -> list[pd.DataFrame]:
    """Return the rows of each type and question, from the least p-value on."""
    counted = sparse.csr_array(sets.weights * comparison.experiment.reported)
    counted.eliminate_zeros()
    tables = []
    for summed in comparison.types():
        for fit in comparison.fits(summed):
            tested = fit.changes.parts.tested
            weights = counted[:, tested]
            n_genes = np.diff(weights.indptr)
            enough = n_genes >= FEWEST_GENES
            if not enough.any():
                cause = f"no set has {FEWEST_GENES} genes with enough counts"
                comparison.note_untested(fit.name, cause)
                continue
            changes = fit_sets(fit.changes, weights[enough])
            leading = comparison.experiment.labels[tested][changes.leading_genes]
            results = {
                "names": sets.names[enough],
                "n_genes": n_genes[enough],
                "logfoldchanges": changes.logfoldchanges,
                **score_columns(changes.estimate, np.ones(enough.sum(), bool)),
                "leading_genes": [", ".join(genes) for genes in leading.tolist()],
            }
            rows = comparison_rows(fit.changes.design, fit.name, results, {})
            tables.append(rows.sort_values("pvals", kind="stable"))
    return tables
