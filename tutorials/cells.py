"""The tutorials' cells: a public table where there is one, and else the packaged cells.

If ``SCEXSHRINK_SHARED`` names a folder, its ``data/*.h5ad`` are used, and nothing is
downloaded. Otherwise scanpy downloads pbmc3k.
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


def blood():
    """Return CSR counts of blood cells, with their types in ``obs["label"]``."""
    adata = _at_hand("pbmc3k") if FOLDER else _downloaded()
    if adata is not None:
        print("Using pbmc3k (10x Genomics 2016).")
        return adata
    print("Using 700 packaged cells (Zheng et al. 2017), on which the gains are small.")
    adata = sx.datasets.pbmc68k()
    adata.obs = adata.obs.rename(columns={"bulk_labels": "label"})
    return adata


def three_samples():
    """Return three samples of blood cells, each in an object of its own."""
    adata = _at_hand("pbmc_3chem")
    if adata is not None:
        print("Using blood cells from three chemistries of 10x Genomics.")
        names = adata.obs["batch"].value_counts().index
        return {name: adata[adata.obs["batch"] == name].copy() for name in names}
    adata, rng, samples = blood(), np.random.default_rng(0), {}
    print("Simulating three samples, each of which captures each gene at its own rate.")
    for first, name in enumerate("ABC"):
        sample = adata[first::3].copy()
        counts = sparse.csr_matrix(sample.X)
        rates = rng.uniform(0.2, 1, adata.n_vars)[counts.indices]
        counts.data = rng.binomial(counts.data.astype(int), rates)
        sample.X, sample.obs["batch"] = counts, pd.Categorical([name] * sample.n_obs)
        samples[name] = sample
    return samples
