"""Compare `pp.doublets` with Scrublet as scanpy runs it.

    python benchmarks/doublets.py [FOLDER]

FOLDER needs pbmc3k.h5ad, baron_human1.h5ad, cellbench_rnamix.h5ad and more/dbl_pbmc_a.h5ad.
speed.py has the times. The Python port of scDblFinder is a further rival if it is there. It
pins its dependencies, so install it with --no-deps, beside xgboost and leidenalg, from
git+https://github.com/ETHZ-INS/scDblFinderPy.
"""

import argparse
import warnings
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import anndata as ad
import data
import numpy as np
import pandas as pd
import scanpy as sc
from clusters import simulate
from quality import load
from report import has_rival, markdown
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


def small_captures(adata, n_captures=40, n_cells=300):
    """Yield captures of random cells, of which 6% are sums of two."""
    n_sums = int(0.06 * n_cells)
    for seed in range(n_captures):
        order = np.random.default_rng(seed).permutation(adata.n_obs)
        counts = adata.X[order[: n_cells + n_sums]]
        sums = counts[:n_sums] + counts[n_sums : 2 * n_sums]
        capture = ad.AnnData(sparse.vstack([sums, counts[2 * n_sums :]], format="csr"))
        capture.obs["doublet"] = np.arange(n_cells) < n_sums
        yield capture


def sc_dbl_finder(adata, batch_key, copy):
    """Run the Python port of scDblFinder on each capture, and name its columns as ours."""
    from scDblFinderPy.scDblFinder import compute_doublet_score

    captures = adata.obs[batch_key] if batch_key else np.zeros(adata.n_obs)
    parts = []
    for cells in adata.obs.groupby(captures, observed=True).indices.values():
        with redirect_stdout(StringIO()):
            parts.append(compute_doublet_score(adata[cells].copy()).obs)
    obs = pd.concat(parts).loc[adata.obs_names]
    obs["doublet_score"] = obs["scDblFinder_score"]
    obs["predicted_doublet"] = obs["scDblFinder_class"] == "doublet"
    return ad.AnnData(obs=obs)


def scores(find, folder):
    def run(adata, batch_key=None):
        return find(adata, batch_key=batch_key, copy=True).obs

    obs, blood = (
        run(ad.read_h5ad(folder / "more/dbl_pbmc_a.h5ad")),
        load(folder / "pbmc3k.h5ad", "label"),
    )
    mixtures = load(folder / "cellbench_rnamix.h5ad", "label")
    pancreas = load(folder / "baron_human1.h5ad", "label")

    def f1_in_small(adata):
        found = pd.concat(map(run, small_captures(adata)))
        return f1_score(found["doublet"], found["predicted_doublet"])

    def called_in_small(adata):
        captures = (simulate(adata, 7, 301, 1, seed) for seed in range(5))
        return pd.concat(map(run, captures))["predicted_doublet"].mean()

    return {
        "dbl_pbmc_a: average precision": average_precision_score(
            obs["doublet"], obs["doublet_score"]
        ),
        "dbl_pbmc_a: F1": f1_score(obs["doublet"], obs["predicted_doublet"]),
        "planted in pbmc3k: found": run(planted(blood))["predicted_doublet"][
            -100:
        ].mean(),
        "6% planted in 300 cells of pbmc3k: F1": f1_in_small(blood),
        "the same in baron_human1": f1_in_small(pancreas),
        "called in 300 cells of seven simulated blood types": called_in_small(blood),
        "the same of pancreas types": called_in_small(pancreas),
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
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    folder = parser.parse_args().folder or data.required(
        ["pbmc3k", "baron_human1", "cellbench_rnamix", "dbl_pbmc_a"]
    )
    warnings.simplefilter("ignore")
    routes = {"Scrublet": sc.pp.scrublet, "`pp.doublets`": sx.pp.doublets}
    if has_rival("scDblFinderPy"):
        routes["scDblFinder's Python port"] = sc_dbl_finder
    print(
        markdown(
            pd.DataFrame({name: scores(find, folder) for name, find in routes.items()})
        )
    )


if __name__ == "__main__":
    main()
