"""Draw the README's picture: UMAPs of three routes, after half the cells are thinned.

python benchmarks/picture.py LABELLED.h5ad PICTURE.png
"""

import argparse
from functools import partial

import matplotlib.pyplot as plt
import measures
import numpy as np
import scanpy as sc
from atlas import read_labelled
from routes import ca_route, log_route

ROUTES = {
    "log route, 2,000 genes": log_route,
    'scexshrink, flavor="depth"': ca_route,
    'scexshrink, flavor="rarefied"': partial(ca_route, flavor="rarefied"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", help="counts in X, and labels in obs['label']")
    parser.add_argument("picture")
    args = parser.parse_args()
    adata, half = measures.thin_half(read_labelled(args.source), seed=0)
    adata.obs["depth"] = np.where(half, "thinned to a quarter", "as sequenced")
    adata.uns["depth_colors"] = ["#0072B2", "#E69F00"]
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    figure, axes = plt.subplots(2, 3, figsize=(11, 5.6), layout="constrained")
    for column, (name, route) in zip(axes.T, ROUTES.items(), strict=True):
        adata.obsm["X_route"] = route(adata)
        sc.pp.neighbors(adata, use_rep="X_route")
        sc.tl.umap(adata)
        for ax, color, title in zip(
            column, ["depth", "label"], [name, ""], strict=True
        ):
            legend = "right margin" if ax in axes[:, -1] else None
            style = {"size": 9, "legend_loc": legend, "legend_fontsize": 8}
            sc.pl.umap(adata, color=color, title=title, ax=ax, show=False, **style)
            ax.set(xlabel="", ylabel="")
    figure.savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()
