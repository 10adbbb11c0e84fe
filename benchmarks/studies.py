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
from sklearn.neighbors import KNeighborsClassifier

import scexshrink as sx

FLAVORS = ("depth", "rarefied")


def split(adata):
    """Return which cells are the query."""
    return (adata.obs["batch"] == adata.obs["batch"].value_counts().index[1]).to_numpy()


def embeddings(adata, seed):
    log = routes.log_route(adata)
    yield "log route", log
    for theta in (2, 4):
        yield (
            f"log + Harmony, θ = {theta}",
            routes.harmony(log, adata.obs["batch"], theta, seed),
        )
    yield "rarefied", routes.ca_route(adata, flavor="rarefied")
    yield (
        "rarefied, `batch_key`",
        routes.ca_route(adata, flavor="rarefied", batch_key="batch"),
    )
    for flavor in FLAVORS:
        yield (
            f"{flavor} + `tl.integrate`",
            routes.integrated_route(adata, seed, flavor=flavor),
        )


def project(query, reference, flavor):
    reference = sx.tl.ca(reference, flavor=flavor, copy=True)
    result = sx.tl.project(query, reference, obs="label", copy=True)
    return result.obs["label_predicted"].to_numpy(str), result.obs["label_confidence"]


def auroc(truth, score):
    return roc_auc_score(truth, score) if 0 < truth.sum() < len(truth) else np.nan


def score_embedding(points, adata):
    near, labels = measures.neighbours(points), adata.obs["label"].to_numpy(str)
    yield "Purity", measures.purity(near, labels)
    yield "Batch mixing", measures.batch_mixing(near, labels, adata.obs["batch"])
    yield "ARI", measures.best_ari(points, labels)


def score_study(adata, seeds):
    """Yield a measure, a route and its score."""
    new, labels = split(adata), adata.obs["label"].to_numpy(str)
    query, reference = adata[new].copy(), adata[~new].copy()
    for seed in range(seeds):
        for route, points in embeddings(adata, seed):
            for measure, value in score_embedding(points, adata):
                yield measure, route, value
            if route.startswith(
                "log"
            ):  # these embed the query along with the reference
                vote = KNeighborsClassifier(measures.K).fit(points[~new], labels[~new])
                yield "Label accuracy", route, vote.score(points[new], labels[new])

    fitted = routes.log_reference(reference)
    ingested, route = routes.ingest(query, fitted), "log + `sc.tl.ingest`"
    points = np.empty((adata.n_obs, fitted.obsm["X_pca"].shape[1]))
    points[new], points[~new] = ingested.obsm["X_pca"], fitted.obsm["X_pca"]
    for measure, value in score_embedding(points, adata):
        yield measure, route, value
    yield (
        "Label accuracy",
        route,
        np.mean(ingested.obs["label"].to_numpy(str) == labels[new]),
    )

    for flavor in FLAVORS:
        predicted, confidence = project(query, reference, flavor)
        right = predicted == labels[new]
        yield "Label accuracy", f"{flavor} + `tl.project`", right.mean()
        yield (
            "AUROC of the confidence",
            f"{flavor}: right from wrong",
            auroc(right, confidence),
        )
    for label, size in zip(*np.unique(labels[new], return_counts=True), strict=True):
        if size >= measures.K:
            rest = reference[labels[~new] != label].copy()
            value = auroc(labels[new] != label, project(query, rest, "rarefied")[1])
            yield (
                "AUROC of the confidence",
                "rarefied: known types from one left out",
                value,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="files, without .h5ad"
    )
    parser.add_argument("--seeds", type=int, default=1, help="Harmony runs to average")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*(of the mass|cells are empty)")

    rows = []
    for path in sorted(args.folder.glob("*.h5ad")):
        if args.only and path.stem not in args.only:
            continue
        adata = load(path, "label")
        if not isinstance(adata, str) and (
            "batch" not in adata.obs or adata.obs["batch"].nunique() < 2
        ):
            adata = "it has fewer than two batches in obs['batch']"
        if isinstance(adata, str):
            print(f"skipping {path.name}: {adata}", file=sys.stderr)
            continue
        print(f"scoring {path.name}", file=sys.stderr)
        adata = adata[adata.obs["batch"].notna()].copy()
        rows += [(path.stem, *row) for row in score_study(adata, args.seeds)]
    if not rows:
        parser.error(f"{args.folder} has no .h5ad file that can be scored")

    print_tables(rows)


if __name__ == "__main__":
    main()
