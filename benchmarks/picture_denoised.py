"""Draw some genes on a UMAP, as the recipe's log values and denoised.

python benchmarks/picture_denoised.py COUNTS.h5ad PICTURE.png GENE [GENE ...]
"""

import argparse

import anndata as ad
import matplotlib.pyplot as plt
import scanpy as sc

import scexshrink as sx


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source")
    parser.add_argument("picture")
    parser.add_argument("genes", nargs="+")
    args = parser.parse_args()
    adata = ad.read_h5ad(args.source)
    sx.pp.recipe(adata)
    sc.tl.umap(adata)
    smooth = sx.get.denoised(adata, args.genes, target_sum=1e4)
    rows = {"log values": adata, "denoised, per 10,000": smooth}
    size = 3.4 * len(args.genes), 5.6
    figure, axes = plt.subplots(
        2, len(args.genes), figsize=size, layout="constrained", squeeze=False
    )
    for row, (name, table) in zip(axes, rows.items(), strict=True):
        for ax, gene in zip(row, args.genes, strict=True):
            style = {
                "size": 9,
                "cmap": "viridis_r",
                "vmax": "p99.5",
                "sort_order": False,
            }
            sc.pl.umap(
                table, color=gene, title=f"{gene}, {name}", ax=ax, show=False, **style
            )
            ax.set(xlabel="", ylabel="")
    figure.savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()
