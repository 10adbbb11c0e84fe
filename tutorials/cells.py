"""The tutorials' cells: a public table where there is one, and else a stand-in.

If ``SCEXSHRINK_SHARED`` names a folder, its ``data/*.h5ad`` are used, and nothing is
downloaded. Each function prints which cells it returns.
"""

import os
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import scexshrink as sx

FOLDER = os.environ.get("SCEXSHRINK_SHARED")
KANG = "https://exampledata.scverse.org/pertpy/kang_2018.h5ad"


def _at_hand(name):
    path = Path(FOLDER or "", "data", f"{name}.h5ad")
    return ad.read_h5ad(path) if FOLDER and path.exists() else None


def _downloaded():
    try:
        counts, processed = sc.datasets.pbmc3k(), sc.datasets.pbmc3k_processed()
    except OSError:
        return None
    adata = counts[processed.obs_names].copy()
    adata.obs["label"] = processed.obs["louvain"]
    return adata


def _packaged():
    print("Stand-in: 700 packaged blood cells with 765 genes (Zheng et al. 2017).")
    adata = sx.datasets.pbmc68k()
    adata.obs = adata.obs.rename(columns={"bulk_labels": "label"})
    return adata


def blood():
    """Return CSR counts of blood cells, with their published types in ``obs["label"]``."""
    adata = _at_hand("pbmc3k") if FOLDER else _downloaded()
    if adata is None:
        return _packaged()
    print("pbmc3k (10x Genomics 2016), with the labels of Seurat's tutorial.")
    return adata


def _interferon():
    files = getattr(sc, "io", sc)  # scanpy 1.13 moved its readers
    try:
        adata = files.read(Path("data", "kang_2018.h5ad"), backup_url=KANG)
    except OSError:
        return None
    print(
        "Blood cells of eight donors, with and without interferon β (Kang et al. 2018)."
    )
    names = {"label": "condition", "replicate": "donor", "cell_type": "label"}
    obs = adata.obs[list(names)].rename(columns=names)
    return ad.AnnData(sparse.csr_matrix(adata.X), obs=obs, var=adata.var[[]])


def study():
    """Return counts with a ``condition``, a ``donor`` and a published ``label``."""
    if not FOLDER and (adata := _interferon()) is not None:
        return adata
    if (adata := _at_hand("pancreas_2tech")) is not None:
        print(
            "Stand-in: real human pancreas cells (Baron et al. 2016; Segerstolpe et al.",
            "2016), cut to 1,194 genes. The conditions are two protocols, not a treatment.",
            sep="\n",
        )
        adata.obs = adata.obs.rename(columns={"batch": "condition"})
        return adata
    adata = _packaged()
    print("Their donors and conditions are dealt at random, so nothing differs.")
    donors = np.random.default_rng(0).integers(8, size=adata.n_obs)
    adata.obs["donor"] = pd.Categorical(donors.astype(str))
    adata.obs["condition"] = pd.Categorical(np.where(donors % 2, "a", "b"))
    return adata
