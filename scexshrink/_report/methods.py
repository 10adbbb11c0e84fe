"""The paragraph of methods, from the records of the calls that ran."""

from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from .. import __version__
from .._adata.clusters.names import name_columns
from .._adata.core.links import graph_embedding
from .._adata.core.records import keys_of, kind_of
from .answer import series, what_was_compared
from .tables import Results

#: The paragraph names a work by these words, and the list has those that it names.
_WORKS = {
    "Benjamini and Hochberg 1995": "Controlling the false discovery rate. Journal of the "
    "Royal Statistical Society B 57, 289–300.",
    "Erb 2022": "Power transformations of relative count data as a shrinkage problem. "
    "arXiv:2205.09215.",
    "Greenacre 2007": "Correspondence Analysis in Practice, 2nd edition. Chapman & Hall.",
    "Korsunsky et al. 2019": "Fast, sensitive and accurate integration of single-cell data "
    "with Harmony. Nature Methods 16, 1289–1296.",
    "McInnes et al. 2018": "UMAP: uniform manifold approximation and projection for "
    "dimension reduction. arXiv:1802.03426.",
    "Smyth 2004": "Linear models and empirical Bayes methods for assessing differential "
    "expression in microarray experiments. Statistical Applications in Genetics and "
    "Molecular Biology 3, article 3.",
    "Traag et al. 2019": "From Louvain to Leiden: guaranteeing well-connected communities. "
    "Scientific Reports 9, 5233.",
    "Wolf et al. 2018": "SCANPY: large-scale single-cell gene expression data analysis. "
    "Genome Biology 19, 15.",
}


def _params(results: Results, key: str) -> Mapping[str, Any]:
    """Return the parameters under a key, or none if that is no record of ours."""
    adata = results.adata
    return dict(adata.uns[key].get("params", {})) if kind_of(adata, key) else {}


def _of_cells(results: Results) -> Iterator[str]:
    adata = results.adata
    if quality := _params(results, "quality"):
        dirt = ["empty droplets", "damaged cells", *["doublets"] * quality["doublets"]]
        yield (
            f"In each sample, {series(dirt)} were found by comparing each barcode with the "
            "cells that it resembles."
        )
    yield f"The analysis has {adata.n_obs:,} cells and {adata.n_vars:,} genes."
    embedding = graph_embedding(adata)
    fit = _params(results, "ca")
    if fit and embedding in {"X_ca", "X_ca_integrated"}:
        record = adata.uns["ca"]
        power = (
            "their own optimal power"
            if record.get("powers") == "optimal"
            else "a power"
        )
        how = f"raised to {power} (Erb 2022; on average {record['mean_power']:.2g})"
        if fit.get("flavor") == "rarefied":
            how = f"taken to a common depth, {how}"
        yield (
            f"Each cell's counts were {how}, and embedded on "
            f"{adata.obsm[embedding].shape[1]} axes by correspondence analysis (Greenacre "
            "2007)."
        )
    else:
        yield f"The cells' neighbours were found in the embedding {embedding or 'given'}."
    if (
        embedding == "X_ca_integrated"
        and len(adata.uns["ca_integrated"]["batches"]) > 1
    ):
        yield (
            f"The {len(adata.uns['ca_integrated']['batches'])} batches were aligned by a "
            "variant of Harmony (Korsunsky et al. 2019)."
        )
    if kind_of(adata, "cluster") == "cluster":
        yield (
            "Leiden's communities (Traag et al. 2019) were joined where noise explains "
            "their difference, and ordered in a tree, whose cut gives "
            f"{len(results.tables['clusters'])} clusters."
        )
    if results.groupby in name_columns(adata):
        n_lists = len(adata.uns[results.groupby]["lists"])
        yield f"The types were named from {n_lists} lists of marker genes."
    elif results.groupby != "cluster":
        yield f"The types are those of the column {results.groupby}."
    yield "The maps of the cells are UMAPs (McInnes et al. 2018)."


def _of_comparisons(results: Results) -> Iterator[str]:
    design = results.tables["genes"].attrs["params"]["design"]
    yield what_was_compared(results)
    yield (
        "Each type's counts were summed for each replicate and condition, and the sums "
        "were tested with a weighted linear model with moderated variances (Smyth 2004)."
    )
    yield from (line for line in design.splitlines() if line.startswith("Ambient"))
    if "shares" in results.tables:
        yield (
            "The same test on the numbers of cells compared each type's share with the "
            "types that hold steady."
        )
    if "gene_sets" in results.tables:
        n_sets = results.tables["gene_sets"]["names"].nunique()
        yield f"Each of {n_sets:,} gene sets was compared with all other genes."
    yield (
        "A change counts as found if its adjusted p-value is under 0.05 (Benjamini and "
        "Hochberg 1995); genes and sets are adjusted within each type and comparison."
    )


def methods(results: Results) -> tuple[str, list[str]]:
    """Return the paragraph, and the works that it cites."""
    params = (_params(results, key) for key in keys_of(results.adata))
    seeds = sorted({str(each["rng"]) for each in params if "rng" in each})
    sentences = [
        f"The counts were analysed with scexshrink {__version__} and scanpy "
        f"{version('scanpy')} (Wolf et al. 2018)"
        + (f", with the random seed {series(seeds)}." if seeds else "."),
        *_of_cells(results),
        *(_of_comparisons(results) if results.question else ()),
    ]
    paragraph = " ".join(sentences)
    return paragraph, [f"{k}. {work}" for k, work in _WORKS.items() if k in paragraph]
