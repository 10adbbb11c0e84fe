"""One side of speed.py's race from kang_study's file to its answer: `ours` or `theirs`."""

import sys

import anndata as ad
import scanpy as sc


def ours(adata):
    import scexshrink as sx

    sx.pp.recipe(adata, "batch")
    sx.tl.cluster(adata)
    sx.tl.rank_genes_groups(adata, "cluster")
    sx.tl.compare_genes(adata, "condition", "donor", groupby="cluster")
    sx.tl.compare_shares(adata, "condition", "donor")


def theirs(adata):
    import pandas as pd
    import routes
    from scipy import stats

    counts = adata.copy()
    adata.obsm["X_harmony"] = routes.harmony(
        routes.log_in_place(adata), adata.obs["batch"]
    )
    routes.neighbors(adata, "X_harmony")
    sc.tl.leiden(adata, resolution=0.5, flavor="igraph", n_iterations=2)
    sc.tl.rank_genes_groups(adata, "leiden", method="t-test")
    counts.obs = obs = adata.obs
    routes.pydeseq2_by_type(counts, "leiden")
    shares = pd.crosstab(
        [obs["condition"], obs["donor"]], obs["leiden"], normalize="index"
    )
    stats.wilcoxon(shares.loc["STIM"], shares.loc["CTRL"])


if __name__ == "__main__":
    {"ours": ours, "theirs": theirs}[sys.argv[1]](ad.read_h5ad(sys.argv[2]))
