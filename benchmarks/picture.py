"""Draw the README's picture of the two calls on real cells.

    python benchmarks/picture.py [CELLS.h5ad] PICTURE.png

The README's other picture is the top of the report on Kang's study, in a browser.
"""

import argparse

import anndata as ad
import data
import matplotlib.pyplot as plt

import scexshrink as sx


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", nargs="?", help="counts in X, and obs['label']")
    parser.add_argument("picture")
    args = parser.parse_args()
    adata = ad.read_h5ad(args.source or data.path("pbmc3k"))
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), width_ratios=[2, 3])
    figure.subplots_adjust(0.06, 0.13, 0.84, 0.95)
    sx.pl.beta(adata, ax=left, show=False)
    sx.pl.biplot(adata, color="label", ax=right, show=False)
    figure.savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()
