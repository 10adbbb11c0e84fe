"""Compare ways to integrate samples and to label new cells.

    python benchmarks/studies.py FOLDER [--only NAME ...] [--seeds N]

Each .h5ad file needs counts in X, and obs["label"] and obs["batch"]. For the labels,
the second-largest batch is the query, and the others are the reference.
"""

import argparse
import sys
import warnings
from pathlib import Path

import measures
import numpy as np
import routes
from quality import load
from report import print_tables
from sklearn.metrics import roc_auc_score

import scexshrink as sx

OURS = "`tl.integrate`"
#: Single samples, and into how many batches each is dealt at random.
NO_HARM = {"pbmc3k": 2, "baron_human1": 5}


def integrated(adata, seed=0):
    adata = sx.tl.ca(adata, flavor="rarefied", copy=True)
    sx.tl.integrate(adata, "batch", rng=seed)
    return adata


def embeddings(adata, seeds):
    """Yield each route's name, and its cells before and after integration."""
    log = routes.log_route(adata)
    for seed in range(seeds):
        for theta in (2, 4):
            aligned = routes.harmony(log, adata.obs["batch"], theta, seed)
            yield f"log route + Harmony, θ = {theta}", log, aligned
        ours = integrated(adata, seed).obsm
        yield OURS, ours["X_ca"], ours["X_ca_integrated"]


def score_no_harm(adata, n_batches, seeds):
    adata.obs["batch"] = np.random.default_rng(0).integers(n_batches, size=adata.n_obs)
    for route, before, after in embeddings(adata, seeds):
        yield "Neighbours that stay", route, measures.staying(before, after)


def score_integration(adata, seeds):
    labels, batch = adata.obs["label"].to_numpy(str), adata.obs["batch"]
    for route, _, points in embeddings(adata, seeds):
        near = measures.neighbors(points)
        yield "Purity", route, measures.purity(near, labels)
        yield "Batch mixing", route, measures.batch_mixing(near, labels, batch)
        yield "ARI", route, measures.best_clustering(points, labels)[0]
    lone = labels == adata.obs["label"].value_counts().index[1]
    keep = ~lone | (batch == batch[lone].mode()[0]).to_numpy()
    for route, _, points in embeddings(adata[keep].copy(), seeds):
        near = measures.neighbors(points)
        yield "Purity of a lone type", route, lone[keep][near[lone[keep]]].mean()


def labeller(reference):
    """Return a function from new cells to their label, its chance and its confidence."""
    several = reference.obs["batch"].nunique() > 1
    fitted = (
        integrated(reference)
        if several
        else sx.tl.ca(reference, flavor="rarefied", copy=True)
    )

    def label(query):
        key = "ca_integrated" if several else "ca"
        result = sx.tl.project(query, fitted, key=key, obs="label", copy=True)
        return (
            result.obs["label_predicted"].to_numpy(str),
            result.obsm["label_probabilities"].to_numpy().max(axis=1),
            result.obs["label_confidence"].to_numpy(),
        )

    return label


def score_labels(adata):
    new = (adata.obs["batch"] == adata.obs["batch"].value_counts().index[1]).to_numpy()
    query, reference = adata[new].copy(), adata[~new].copy()
    truth, label = query.obs["label"].to_numpy(str), labeller(reference)
    predicted, chance, _ = label(query)
    ingested = (
        routes.ingest(query, routes.log_reference(reference)).obs["label"].to_numpy(str)
    )
    for route, guess in (
        ("log route + `sc.tl.ingest`", ingested),
        ("`tl.project`", predicted),
    ):
        yield "Label accuracy", route, np.mean(guess == truth)
        yield "Label recall", route, measures.recall(guess, truth)
    yield "Brier score", "`tl.project`", np.mean((chance - (predicted == truth)) ** 2)
    for name, size in zip(*np.unique(truth, return_counts=True), strict=True):
        if size >= measures.K:
            alone = label(query[truth == name].copy())[0]
            yield (
                "Label recall",
                "`tl.project`, one type at a time",
                np.mean(alone == name),
            )
            rest = reference[reference.obs["label"].astype(str) != name].copy()
            value = roc_auc_score(truth != name, labeller(rest)(query)[2])
            yield "AUROC of the confidence for a type left out", "`tl.project`", value


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="files, without .h5ad"
    )
    parser.add_argument("--seeds", type=int, default=1, help="runs to average")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*(of the mass|cells are empty|fewer than 15)")

    rows = []
    for path in sorted(args.folder.glob("*.h5ad")):
        if args.only and path.stem not in args.only:
            continue
        adata = load(path, "label")
        if isinstance(adata, str):
            print(f"skipping {path.name}: {adata}", file=sys.stderr)
            continue
        if path.stem in NO_HARM:
            scores = score_no_harm(adata, NO_HARM[path.stem], args.seeds)
        elif "batch" in adata.obs and adata.obs["batch"].nunique() > 1:
            adata = adata[adata.obs["batch"].notna()].copy()
            scores = [*score_integration(adata, args.seeds), *score_labels(adata)]
        else:
            continue
        rows += [(path.stem, *row) for row in scores]
    if not rows:
        parser.error(f"{args.folder} has no .h5ad file that can be scored")

    print_tables(rows)


if __name__ == "__main__":
    main()
