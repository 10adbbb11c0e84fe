"""Draw the README's picture: UMAPs of a study by both rivals and by the recipe.

python benchmarks/picture.py [STUDY.h5ad] PICTURE.png
"""

import argparse

import data
import matplotlib.pyplot as plt
import numpy as np
import routes
import scanpy as sc
from atlas import read_labelled

import scexshrink as sx


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "source",
        nargs="?",
        help="counts in X, and obs['label'], obs['condition'] and the samples in "
        "obs['batch']",
    )
    parser.add_argument("picture")
    args = parser.parse_args()
    adata = read_labelled(args.source or data.path("kang_study"))
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    results = {}
    for name, route in routes.RIVALS.items():
        result = results[f"{name} and Harmony"] = sc.AnnData(obs=adata.obs.copy())
        result.obsm["X_harmony"] = routes.harmony(route(adata), adata.obs["batch"])
        routes.neighbors(result, "X_harmony")
    sx.pp.recipe(adata, "batch")
    results["sx.pp.recipe"] = adata

    figure, axes = plt.subplots(2, 3, figsize=(11.5, 6), layout="constrained")
    for column, (name, result) in zip(axes.T, results.items(), strict=True):
        sc.tl.umap(result)
        for ax, color, title in zip(
            column, ["condition", "label"], [name, ""], strict=True
        ):
            legend = "right margin" if result is adata else None
            style = {"size": 5, "legend_loc": legend, "legend_fontsize": 11}
            sc.pl.umap(result, color=color, title=title, ax=ax, show=False, **style)
            ax.set(xlabel="", ylabel="")
    figure.savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()
