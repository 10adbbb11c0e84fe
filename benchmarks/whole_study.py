"""The route of the best-practices book (Heumos et al. 2023), from folders to genes.

    python benchmarks/whole_study.py FOLDER

FOLDER is as `dirt.write_study` leaves it. The route has three MADs, Scrublet, the log
route, Harmony, Leiden, `score_genes` and PyDESeq2. As a script, it also lays out a UMAP.
"""

import sys
from pathlib import Path

import anndata as ad
import pandas as pd
import routes
import scanpy as sc


def read_folders(folder):
    sheet = pd.read_csv(folder / "samples.csv", dtype=str).set_index("sample")
    samples = {
        name: sc.read_10x_mtx(folder / name / "outs/filtered_feature_bc_matrix")
        for name in sheet.index
    }
    adata = ad.concat(samples, label="sample", index_unique="-")
    adata.obs = adata.obs.join(sheet, on="sample")
    return adata


def best_practices(folder, lists=None):
    """Return the cells that are kept, logged and with their graph; and the genes' table."""
    adata = read_folders(folder)
    samples = adata.obs.groupby("sample", observed=True).indices.values()
    kept = [own[routes.within_three_mads(adata[own])] for own in samples]
    adata = adata[sorted(cell for own in kept for cell in own)].copy()
    sc.pp.scrublet(adata, batch_key="sample")
    adata = adata[~adata.obs["predicted_doublet"].astype(bool)].copy()
    logs = adata.copy()
    logs.obsm["X_pca"] = routes.harmony(routes.log_in_place(logs), logs.obs["sample"])
    adata.obs["type"] = routes.name_clusters(logs, lists)
    return logs, routes.pydeseq2_by_type(adata, "type")


if __name__ == "__main__":
    sc.tl.umap(best_practices(Path(sys.argv[1]))[0])
