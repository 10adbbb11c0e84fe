from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata.clusters.names import names_of_groups
from .._adata.clusters.record import record_behind
from .._adata.clusters.stability import other_trees, stability
from .._adata.clusters.stored_trees import genes_behind
from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.genes import mitochondrial
from .._adata.core.summing import summed
from .._adata.quality.barcodes import empty_droplet_groups
from .._methods.clusters.merging import nearest_groups, weight_leaving
from .._methods.integration.mixing import mixing_by_group
from .._methods.markers.ranking import Comparison, first_genes, marker_terms
from .._utils.docs import documented
from .._utils.log import progress


@documented
def clusters(
    adata: AnnData,
    groupby: str = "cluster",
    *,
    layer: str | None = None,
    batch_key: str | Sequence[str] | None = None,
    neighbors_key: str | None = None,
    gene_symbols: str | None = None,
    check_values: bool = True,
) -> pd.DataFrame:
    """Return one row for each cluster, to judge it by.

    Parameters
    ----------
    adata
        An object with its counts and a graph, as for :func:`scexshrink.tl.cluster`. It is
        not changed.
    groupby
        Any `obs` column of groups, such as `"cluster_state"` or `"leiden"`.
    {layer}
    batch_key
        The `obs` columns with the samples. `None` is the batches of an earlier call, or
        else `obs["sample"]` if its values repeat. `()` is none.
    {neighbors_key, gene_symbols, check_values}

    Returns
    -------
    A table with these columns. The last three are there only with batches.

    `cells`, `median_depth`
        Its number of cells, and their median number of counts. A cluster far below the
        others may be damaged cells, and one far above may be doublets.
    `cell_type`
        The names that :func:`scexshrink.tl.annotate` gave to a tenth of its cells or more,
        if that ran, from the commonest on.
    `empty_droplets`
        Whether :func:`scexshrink.pp.quality` would call most of it empty.
    `mito_share`
        The median share of mitochondrial counts, which is high in damaged cells. It is
        there if names such as `MT-CO1`, in any case, are in `var_names` or a column of
        symbols.
    `doublet_share`, `doublet_score`
        The share of its cells that :func:`scexshrink.pp.doublets` called, and their mean
        score, if that ran. The score still tells after the called cells are removed.
    `markers`
        Its first three genes by :func:`scexshrink.tl.rank_genes_groups`.
    `nearest`, `against_nearest`, `evidence`
        The nearest cluster, the three genes that mark it best against that one, and how far
        the counts of the two differ. Below 1.1, noise could explain the difference.
    `weight_leaving`
        The share of its cells' weight in the graph that goes to other clusters. It is about
        0.01 for a distinct type, and 0.05 or more for a cut through a gradient. A cluster
        of few cells has more, since each cell has 15 neighbours.
    `stability`
        For the clusters or states of :func:`scexshrink.tl.cluster`: the Jaccard index with
        the best match of five other seeds, averaged. Under 0.75, the cluster's border is a
        matter of chance.
    `mixing`
        How well its batches mix, as in :func:`mixing`.
    `largest_batch`, `batch_share`
        The batch that most of its cells come from, and their share.

    {Examples on pbmc68k}
    >>> sx.pp.recipe(adata)
    >>> "CD79A" in sx.get.clusters(adata, "bulk_labels")["markers"]["CD19+ B"]
    True
    """
    analysis = Analysis(adata)
    labelled = arguments.groups(adata, groupby)
    names = arguments.gene_labels(adata, gene_symbols)
    counts = analysis.counts(layer, check=check_values)
    batches = analysis.batches(batch_key)
    with progress("describing the clusters"):
        graph = analysis.stored_graph(neighbors_key).checked()
        survey, strata = summed(counts, labelled.limited_to, batches, marker_terms)
        groups = strata.groups
        filled = survey.depth > 0
        if not groups.names:
            msg = (
                f"No cell with counts has a group in `obs[{groupby!r}]`. Pass another "
                "column."
            )
            raise ValueError(msg)
        index = pd.Index(groups.names, name=groupby)
        table = pd.DataFrame({"cells": groups.sizes}, index)
        table = table.assign(**names_of_groups(adata, groups, but=groupby))
        table["median_depth"] = groups.medians(survey.depth)
        table["empty_droplets"] = empty_droplet_groups(counts, survey, batches, groups)
        mito = mitochondrial(adata, names)
        if mito.any():
            own = counts.scan(genes=mito).depth
            shares = own / np.where(filled, survey.depth, 1)
            table["mito_share"] = groups.medians(shares)
        if "predicted_doublet" in adata.obs:
            called = arguments.column(adata, "obs", "predicted_doublet").astype(str)
            is_doublet = called.isin(["True", "1", "1.0"]).to_numpy() * 1.0
            table["doublet_share"] = groups.totals(is_doublet) / groups.sizes
        if "doublet_score" in adata.obs:
            scores = arguments.column(adata, "obs", "doublet_score").astype(float)
            table["doublet_score"] = [scores.iloc[i].mean() for i in groups.members()]
        table = table.assign(
            markers="", nearest=None, against_nearest="", evidence=np.nan
        )
        genes = genes_behind(analysis, graph, survey.used)
        if len(groups) > 1:
            comparison = Comparison(strata, survey, genes)
            of_all = comparison.markers(range(len(groups)))
            table["markers"] = first_genes([m.scores for m in of_all], names[genes])
            nearest, table["evidence"] = nearest_groups(
                strata, survey.sums, genes, graph.weights, graph.points
            )
            table["nearest"] = list(table.index[nearest])
            of_pairs = [comparison.scores_against(*pair) for pair in enumerate(nearest)]
            table["against_nearest"] = first_genes(of_pairs, names[genes])
        table["weight_leaving"] = weight_leaving(graph.weights, groups)
        if record := record_behind(adata, groupby):
            seed = record.growth.seed or 0
            trees = other_trees(counts, survey, graph, batches, genes, seed)
            table["stability"] = stability(groups, record, trees)
        if len(batches) > 1:
            table["mixing"] = mixing_by_group(graph.points, filled, batches, groups)
            table["largest_batch"] = np.take(batches.names, strata.size.argmax(axis=1))
            table["batch_share"] = strata.size.max(axis=1) / groups.sizes
    return table
