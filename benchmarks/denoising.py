"""What denoising gains and what harm it does, on a folder of .h5ad files with counts.

    python benchmarks/denoising.py [FOLDER] [--only NAME ...] [--batches]

The molecules of the first 2,000 cells are split 9 : 1. Each method estimates the cells'
proportions from the larger part, and is scored on the smaller.
"""

import argparse
import sys
import warnings
from itertools import combinations
from pathlib import Path

import anndata as ad
import data
import numpy as np
import routes
from report import has_rival, print_tables
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import scexshrink as sx

CELLS, FEWEST_CELLS = 2000, 300
PLANTED, RARE = 40, 20


def split(counts, rng):
    """Return both parts, with the genes that at least three cells have in the larger."""
    counts = sparse.csr_matrix(counts).rint().astype(np.int64)
    seen = counts.copy()
    seen.data = rng.binomial(counts.data, 0.9)
    seen.eliminate_zeros()
    cells, genes = seen.getnnz(axis=1) > 0, seen.getnnz(axis=0) >= 3
    return seen[cells][:, genes], (counts - seen)[cells][:, genes]


def closed(values):
    return values / values.sum(axis=1, keepdims=True, dtype=float)


def log_loss(estimate, held):
    held = held.tocoo()
    p = 0.999 * closed(estimate)[held.row, held.col] + 0.001 / held.shape[1]
    return -np.average(np.log(p), weights=held.data)


def estimates(counts):
    adata = ad.AnnData(counts)
    yield "pooled profile", np.broadcast_to(closed(counts.sum(axis=0).A), counts.shape)
    yield "the cell's own counts", closed(counts.toarray())
    sx.pp.exshrink(adata)
    yield "`pp.exshrink`", adata.layers["exshrink"].toarray()
    sx.pp.james_stein(adata, target="mean")
    yield "`pp.james_stein`, toward the mean", adata.layers["james_stein"]
    sx.tl.ca(adata)
    graph = kneighbors_graph(adata.obsm["X_ca"], 16, include_self=True)
    yield "mean of a cell and 15 neighbours", graph @ closed(counts.toarray()) / 16
    if has_rival("magic"):
        yield "MAGIC at its defaults, on roots", routes.magic(counts)
        for knn in (5, 15):
            for t, smooth in routes.magic_steps(counts, knn):
                yield f"MAGIC on proportions, knn {knn}, t {t}", smooth
    sx.tl.denoise(adata)
    yield "`tl.denoise`", adata.layers["denoised"]


def harm(counts, labels, rng):
    """Yield each method's false correlation and leak, on genes whose truth is known.

    The largest type gets genes that are Poisson at one rate, and so independent. A few
    of its cells become a rare type, with markers that no other cell has.
    """
    depth, members = counts.sum(axis=1).A1, np.flatnonzero(labels == labels.mode()[0])
    rare = np.isin(range(len(depth)), members[:RARE])
    relative = (depth / np.median(depth))[:, None]
    flat = rng.poisson(relative * np.ones(PLANTED))
    markers = rng.poisson(relative * np.outer(rare, np.full(10, 3)))
    planted = sparse.hstack([flat, markers, counts], "csr")
    for method, values in estimates(planted):
        shares = values[:, : PLANTED + 10].astype(float)
        within = shares[members[RARE:], :PLANTED]
        with np.errstate(invalid="ignore"):  # a constant gene correlates with nothing
            varying = np.where(np.ptp(within, axis=0) > 0, within, np.nan)
            pairs = np.nan_to_num(np.corrcoef(varying.T)[np.triu_indices(PLANTED, 1)])
        marked = shares[:, PLANTED:].sum(axis=1)
        yield (
            "Mean absolute correlation of independent genes",
            method,
            np.abs(pairs).mean(),
        )
        yield (
            "Share of a rare type's markers in other cells",
            method,
            marked[~rare].sum() / marked.sum(),
        )


def gap(values, obs):
    """Return the mean Hellinger distance between two batches' profiles of one label."""
    members = obs.reset_index().groupby(["label", "batch"], observed=True).indices
    roots = {
        key: np.sqrt(closed(values[rows]).mean(axis=0))
        for key, rows in members.items()
        if len(rows) >= 30
    }
    pairs = [(a, b) for a, b in combinations(roots, 2) if a[0] == b[0]]
    return np.mean([np.linalg.norm(roots[a] - roots[b]) for a, b in pairs]) / np.sqrt(2)


def without_batches(seen, held, obs):
    adata = ad.AnnData(seen, obs=obs.copy())
    sx.pp.recipe(adata, "batch")
    for key in ("ca", "ca_integrated"):
        values = sx.tl.denoise(adata, key=key, copy=True).layers["denoised"]
        yield "Gap between batches", f"`key={key!r}`", gap(values, obs)
        if key != "ca":
            values *= sx.get.batch_factors(adata)[obs["batch"].astype(str)].to_numpy().T
        yield (
            "Log loss, with the batch factors put back",
            f"`key={key!r}`",
            log_loss(values, held),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="files, without .h5ad"
    )
    parser.add_argument(
        "--batches", action="store_true", help="score the removal of batches"
    )
    args = parser.parse_args()
    args.folder = args.folder or data.folder(args.only or data.LABELLED)
    rows = []
    warnings.simplefilter("ignore")  # MAGIC's, mostly
    for path in sorted(args.folder.glob("*.h5ad")):
        if args.only and path.stem not in args.only:
            continue
        adata, rng = ad.read_h5ad(path), np.random.default_rng(0)
        adata = (
            adata[np.sort(rng.permutation(adata.n_obs)[:CELLS])]
            if args.batches
            else adata[:CELLS]
        )
        if adata.n_obs < FEWEST_CELLS:
            print(
                f"skipping {path.name}: it has under {FEWEST_CELLS} cells",
                file=sys.stderr,
            )
            continue
        seen, held = split(adata.X, rng)
        if args.batches:
            rows += [
                (path.stem, *row) for row in without_batches(seen, held, adata.obs)
            ]
            continue
        rows += [
            (path.stem, "Log loss", m, log_loss(p, held)) for m, p in estimates(seen)
        ]
        if "label" in adata.obs and seen.shape[0] == adata.n_obs:
            rows += [(path.stem, *row) for row in harm(seen, adata.obs["label"], rng)]
    if not rows:
        parser.error(f"{args.folder} has no .h5ad file that can be scored")
    print_tables(rows)


if __name__ == "__main__":
    main()
