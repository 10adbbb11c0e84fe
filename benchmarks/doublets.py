"""Compare `pp.doublets` with Scrublet as scanpy runs it.

    python benchmarks/doublets.py FOLDER

FOLDER needs pbmc3k.h5ad, cellbench_rnamix.h5ad and more/dbl_pbmc_a.h5ad. speed.py has the
times.
"""

import argparse
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from clusters import simulate
from quality import load
from report import markdown
from scipy import sparse
from sklearn.metrics import average_precision_score, f1_score

import scexshrink as sx

LINEAGES = {"B": "B", "Mono|DC": "myeloid", " T|NK": "T and NK"}


def planted(adata, n=100):
    """Return the cells, of which the last ``n`` are sums of two held-out lineages."""
    lineage = adata.obs["label"].astype(str)
    for pattern, name in LINEAGES.items():
        lineage = lineage.mask(adata.obs["label"].str.contains(pattern), name)
    pairs = np.random.default_rng(0).permutation(adata.n_obs // 2 * 2).reshape(-1, 2)
    pairs = pairs[np.not_equal(*lineage.to_numpy()[pairs.T])][:n]
    rest = np.setdiff1d(np.arange(adata.n_obs), pairs)
    return ad.AnnData(
        sparse.vstack([adata.X[rest], adata.X[pairs[:, 0]] + adata.X[pairs[:, 1]]])
    )


def scores(find, folder):
    def run(adata, batch_key=None):
        return find(adata, batch_key=batch_key, copy=True).obs

    obs, blood = (
        run(ad.read_h5ad(folder / "more/dbl_pbmc_a.h5ad")),
        load(folder / "pbmc3k.h5ad", "label"),
    )
    mixtures = load(folder / "cellbench_rnamix.h5ad", "label")
    return {
        "dbl_pbmc_a: average precision": average_precision_score(
            obs["doublet"], obs["doublet_score"]
        ),
        "dbl_pbmc_a: F1": f1_score(obs["doublet"], obs["predicted_doublet"]),
        "planted in pbmc3k: found": run(planted(blood))["predicted_doublet"][
            -100:
        ].mean(),
        "called in one simulated type": run(simulate(blood, 1, 3000, 1))[
            "predicted_doublet"
        ].mean(),
        "called in five": run(simulate(blood, 5, 3000, 1))["predicted_doublet"].mean(),
        "called in cellbench_rnamix": run(mixtures, "batch")[
            "predicted_doublet"
        ].mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    routes = {"Scrublet": sc.pp.scrublet, "`pp.doublets`": sx.pp.doublets}
    print(
        markdown(
            pd.DataFrame({name: scores(find, folder) for name, find in routes.items()})
        )
    )


if __name__ == "__main__":
    main()
