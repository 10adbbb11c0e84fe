"""Draw the README's picture: UMAPs of both routes, after half the cells are thinned.

python benchmarks/picture.py LABELLED.h5ad PICTURE.png
"""

import argparse

import matplotlib.pyplot as plt
import measures
import scanpy as sc
from atlas import read_labelled
from routes import ca_route, log_route

ROUTES = {"log route, 2,000 genes": log_route, "scexshrink": ca_route}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", help="counts in X, and labels in obs['label']")
    parser.add_argument("picture")
    args = parser.parse_args()
    adata, _ = measures.thin_half(read_labelled(args.source), seed=0)
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for ax, (name, route) in zip(axes, ROUTES.items(), strict=True):
        adata.obsm["X_route"] = route(adata)
        sc.pp.neighbors(adata, use_rep="X_route")
        sc.tl.umap(adata)
        legend = "right margin" if ax is axes[-1] else None
        sc.pl.umap(
            adata,
            color="label",
            title=name,
            size=14,
            legend_loc=legend,
            ax=ax,
            show=False,
        )
    figure.savefig(args.picture, dpi=110)


if __name__ == "__main__":
    main()
