"""The ways from counts to an embedding that the benchmarks compare."""

import os
import sys
from contextlib import redirect_stdout
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import scanpy as sc
from dirt import depth_of, is_mito
from scipy import sparse, stats
from sklearn.preprocessing import normalize

import scexshrink as sx
from scexshrink._methods.ca.flavors import Depth


def _pca(adata):
    n_genes = (
        adata.var["highly_variable"].sum()
        if "highly_variable" in adata.var
        else adata.n_vars
    )
    sc.pp.pca(adata, min(50, adata.n_obs - 1, n_genes - 1))
    return adata.obsm["X_pca"]


def log_normalise(adata, total=None):
    adata = adata.copy()
    sc.pp.normalize_total(adata, target_sum=total)
    sc.pp.log1p(adata)
    return adata


def log_in_place(adata, n_genes=2000):
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    if n_genes and n_genes < adata.n_vars:
        sc.pp.highly_variable_genes(adata, n_top_genes=n_genes)
    return _pca(adata)


def log_route(adata, n_genes=2000):
    return log_in_place(adata.copy(), n_genes)


def scaled_route(adata):
    """Return 30 components of the scaled variable genes, as Seurat's users compute them."""
    adata = log_normalise(adata, 1e4)
    if adata.n_vars > 2000:
        sc.pp.highly_variable_genes(adata, n_top_genes=2000, subset=True)
    adata.X = adata.X.toarray()
    sc.pp.scale(adata, max_value=10)
    sc.pp.pca(adata, min(30, min(adata.shape) - 1))
    return adata.obsm["X_pca"]


def pearson_route(adata):
    adata = adata[:, adata.X.getnnz(axis=0) > 0].copy()
    sc.experimental.pp.highly_variable_genes(
        adata,
        flavor="pearson_residuals",
        n_top_genes=min(2000, adata.n_vars),
        subset=True,
    )
    sc.experimental.pp.normalize_pearson_residuals(adata)
    return _pca(adata)


def ca_route(adata, **options):
    return sx.tl.ca(adata, copy=True, **options).obsm["X_ca"]


def harmony(points, batches, theta=2, seed=0):
    from harmonypy import run_harmony

    found = run_harmony(
        points,
        {"b": np.asarray(batches)},
        "b",
        theta=theta,
        random_state=seed,
        verbose=False,
    )
    return np.asarray(found.Z_corr)


def log_reference(adata):
    """Return a reference for ``sc.tl.ingest``, on its variable genes."""
    adata = log_normalise(adata, 1e4)
    if adata.n_vars > 2000:
        sc.pp.highly_variable_genes(adata, n_top_genes=2000, subset=True)
    _pca(adata)
    sc.pp.neighbors(adata)
    return adata


def ingest(query, reference):
    query = log_normalise(query, 1e4)[:, reference.var_names].copy()
    sc.tl.ingest(query, reference, obs="label", embedding_method="pca")
    return query


def scranpy_graph(adata):
    """Go from counts to scranpy's graph, with its defaults and the machine's threads.

    It takes one sample, since its correction of batches would outweigh all other steps.
    """
    import scranpy

    threads, counts = {"num_threads": os.cpu_count()}, adata.X.T
    factors = scranpy.center_size_factors(counts.sum(axis=0).A1.astype(float))
    logged = scranpy.normalize_counts(counts, factors)
    variances = scranpy.model_gene_variances(logged, **threads)
    genes = scranpy.choose_highly_variable_genes(variances["statistics"]["residual"])
    axes = scranpy.run_pca(logged[genes, :], **threads)["components"]
    return scranpy.build_snn_graph(axes, **threads)


def neighbors(adata, key):
    newer = hasattr(sc, "io")  # scanpy 1.13 renamed the argument
    sc.pp.neighbors(adata, **({"use": f"obsm.{key}"} if newer else {"use_rep": key}))


def within_three_mads(adata):
    """Return the barcodes that are no outliers in depth, genes or mitochondrial share."""
    depth = depth_of(adata.X)
    n_genes = np.ravel((adata.X > 0).sum(axis=1))
    mito_share = depth_of(adata.X[:, is_mito(adata)]) / np.maximum(depth, 1)
    measures = np.array([-np.log1p(depth), -np.log1p(n_genes), mito_share])
    limits = 3 * stats.median_abs_deviation(measures, axis=1, scale="normal")
    return np.all(np.median(measures, axis=1) + limits >= measures.T, axis=1)


def named_by_scores(adata, lists, batch_key):
    """Return the list with the highest mean `score_genes` in each cell's Leiden cluster."""
    points = log_route(adata)
    logs = log_normalise(adata)
    logs.obsm["X_pca"] = harmony(points, adata.obs[batch_key]) if batch_key else points
    return name_clusters(logs, lists)


def name_clusters(logs, lists):
    """Do so for logged cells with `obsm["X_pca"]`, which get a graph and clusters."""
    neighbors(logs, "X_pca")
    sc.tl.leiden(logs, flavor="igraph", n_iterations=2)
    if lists is None:
        return logs.obs["leiden"]
    spelling = dict(zip(logs.var_names.str.upper(), logs.var_names, strict=True))
    scores = {}
    for name, genes in lists.items():
        if found := [spelling[g.upper()] for g in genes if g.upper() in spelling]:
            sc.tl.score_genes(logs, found)
            scores[name] = logs.obs["score"]
    by_cluster = pd.DataFrame(scores).groupby(logs.obs["leiden"], observed=True)
    return by_cluster.transform("mean").idxmax(axis=1)


def pseudobulk(cells):
    """Return the sums of the samples with ten cells, as ``obs`` and dense counts."""
    rows = cells.obs.groupby(["condition", "donor"], observed=True).indices.values()
    rows = [some for some in rows if len(some) >= 10]
    sums = np.array([np.ravel(cells.X[some].sum(axis=0)) for some in rows], np.int64)
    obs = cells.obs[["condition", "donor"]].iloc[[some[0] for some in rows]].astype(str)
    return sc.AnnData(sums, obs, cells.var[[]])


def pydeseq2(bulk, design):
    """Return PyDESeq2's table for the genes with ten counts, as its tutorial does."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    kept = bulk[:, bulk.X.sum(axis=0) >= 10].copy()
    fitted = DeseqDataSet(adata=kept, design=design, quiet=True)
    fitted.deseq2()
    test = DeseqStats(
        fitted,
        ["condition", *sorted(set(bulk.obs["condition"]), reverse=True)],
        quiet=True,
    )
    test.summary()
    return test.results_df


def pydeseq2_by_type(adata, groupby):
    """Test each type that three donors have in both conditions, into one table."""
    tables = {}
    for name, rows in adata.obs.groupby(groupby, observed=True).indices.items():
        if len(rows) >= 200:
            bulk = pseudobulk(adata[rows].copy())
            if (pairs := bulk[bulk.obs["donor"].duplicated(keep=False)]).n_obs >= 6:
                tables[name] = pydeseq2(pairs, "~donor + condition")
    table = pd.concat(tables, names=["group", "names"]).reset_index()
    names = {"log2FoldChange": "logfoldchanges", "pvalue": "pvals", "padj": "pvals_adj"}
    return table.rename(columns=names)


def _fitted_magic(counts, knn):
    from magic import MAGIC

    roots = sparse.csr_matrix(normalize(counts.astype(float), "l1")).sqrt()
    return MAGIC(knn=knn, random_state=0, verbose=0).fit(roots)


def magic(counts):
    """Return MAGIC's proportions at its defaults, smoothed as square roots."""
    with redirect_stdout(sys.stderr):  # it advises whatever `verbose` says
        smooth = _fitted_magic(counts, 5).transform(genes="all_genes")
    return np.square(np.asarray(smooth))


def magic_steps(counts, knn):
    """Yield t, and the plain proportions after t steps on MAGIC's graph.

    Smoothing roots biases small proportions, so this scores far better.
    """
    step, smooth = _fitted_magic(counts, knn).diff_op, normalize(counts.toarray(), "l1")
    for t in (1, 2, 3):
        yield t, (smooth := np.asarray(step @ smooth))


def altered_default(adata, **changes):
    """Run the default with one part of its recipe changed; no argument does this."""
    with patch.multiple(Depth, **changes):
        return ca_route(adata)


RIVALS = {"log route": log_route, "scaled route": scaled_route}
PEERS = RIVALS | {
    "log, all genes": partial(log_route, n_genes=None),
    "Pearson residuals": pearson_route,
    "classic CA": partial(ca_route, flavor="classic", beta=1),
    "chipower at β*": partial(ca_route, flavor="chipower"),
    "depth (default)": ca_route,
    "rarefied": partial(ca_route, flavor="rarefied"),
}
ABLATIONS = {
    "– expected profile": partial(altered_default, expected_depth=lambda *_: None),
    "– cap on the power": partial(altered_default, max_mean_power=np.inf),
    "– damping": partial(ca_route, denoise=False),
    "β = ½ for β*": partial(ca_route, beta=0.5),
}
