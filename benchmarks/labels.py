"""Compare ways to label new cells.

    python benchmarks/labels.py [FOLDER] [--only NAME ...]

Each .h5ad file needs counts in X, and obs["label"] and obs["batch"]. The second-largest
batch is the query, and the others are the reference.
"""

import argparse
import sys
import warnings
from pathlib import Path

import data
import measures
import numpy as np
import routes
from quality import load
from report import print_tables
from sklearn.metrics import roc_auc_score

import scexshrink as sx


def integrated(adata, seed=0):
    adata = sx.tl.ca(adata, flavor="rarefied", copy=True)
    sx.tl.integrate(adata, "batch", rng=seed)
    return adata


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
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="files, without .h5ad"
    )
    args = parser.parse_args()
    args.folder = args.folder or data.folder(args.only or data.LABELLED)
    warnings.simplefilter("ignore")

    rows = []
    for path in sorted(args.folder.glob("*.h5ad")):
        if args.only and path.stem not in args.only:
            continue
        adata = load(path, "label")
        if isinstance(adata, str):
            print(f"skipping {path.name}: {adata}", file=sys.stderr)
            continue
        if "batch" in adata.obs and adata.obs["batch"].nunique() > 1:
            scores = score_labels(adata[adata.obs["batch"].notna()].copy())
            rows += [(path.stem, *row) for row in scores]
    if not rows:
        parser.error(f"{args.folder} has no .h5ad file that can be scored")

    print_tables(rows)


if __name__ == "__main__":
    main()
