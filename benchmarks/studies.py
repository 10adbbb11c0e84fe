"""Compare ways to integrate samples and to label new cells.

    python benchmarks/studies.py FOLDER [--only NAME ...] [--seeds N]

Each .h5ad file needs counts in X, and obs["label"] and obs["batch"]. For the labels,
the second-largest batch is the query, and the others are the reference. In a file with
obs["condition"] the batches are samples, and the mixing of the conditions is measured.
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
#: Studies whose batches are protocols, which are also dealt into samples.
DEALT = ("pancreas_2tech", "pbmc_3chem")


def integrated(adata, seed=0):
    adata = sx.tl.ca(adata, flavor="rarefied", copy=True)
    sx.tl.integrate(adata, "batch", rng=seed)
    return adata


def embeddings(adata, seeds):
    """Yield each route's name, and its cells before and after integration."""
    for name, route in routes.RIVALS.items():
        points = route(adata)
        for seed in range(seeds):
            yield (
                f"{name} + Harmony",
                points,
                routes.harmony(points, adata.obs["batch"], seed=seed),
            )
    for seed in range(seeds):
        ours = integrated(adata, seed).obsm
        yield OURS, ours["X_ca"], ours["X_ca_integrated"]


def score_families(adata, column, seeds):
    """Integrate by sample, and measure how the larger groups in ``column`` mix."""
    labels, families = adata.obs["label"].to_numpy(str), adata.obs[column].to_numpy(str)
    for route, _, points in embeddings(adata, seeds):
        near = measures.neighbors(points)
        by_type = measures.mixing_by_label(near, labels, families)
        yield "By sample: purity", route, measures.purity(near, labels)
        yield "By sample: mixing of conditions or protocols", route, by_type.mean()
        yield (
            "By sample: that of the largest type",
            route,
            by_type[adata.obs["label"].mode()[0]],
        )
        yield "By sample: that of the worst type", route, by_type.min()


def dealt(adata):
    """Return a study whose batches, now in ``protocol``, are dealt into eight samples."""
    adata = adata.copy()
    adata.obs["protocol"] = adata.obs["batch"].astype(str)
    numbers = np.random.default_rng(0).integers(8, size=adata.n_obs)
    adata.obs["batch"] = adata.obs["protocol"] + "-" + numbers.astype(str)
    return adata


def score_no_harm(adata, n_batches, seeds):
    adata.obs["batch"] = np.random.default_rng(0).integers(n_batches, size=adata.n_obs)
    for route, before, after in embeddings(adata, seeds):
        yield "Neighbours that stay", route, measures.staying(before, after)


def score_integration(adata, seeds):
    labels, batch = adata.obs["label"].to_numpy(str), adata.obs["batch"]
    for route, _, points in embeddings(adata, seeds):
        near = measures.neighbors(points)
        yield "Purity", route, measures.purity(near, labels)
        yield (
            "Batch mixing",
            route,
            measures.mixing_by_label(near, labels, batch).mean(),
        )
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
    warnings.simplefilter("ignore")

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
        elif {"batch", "condition"} <= set(adata.obs):
            scores = score_families(adata, "condition", args.seeds)
        elif "batch" in adata.obs and adata.obs["batch"].nunique() > 1:
            adata = adata[adata.obs["batch"].notna()].copy()
            scores = [*score_integration(adata, args.seeds), *score_labels(adata)]
            if path.stem in DEALT:
                scores += score_families(dealt(adata), "protocol", args.seeds)
        else:
            continue
        rows += [(path.stem, *row) for row in scores]
    if not rows:
        parser.error(f"{args.folder} has no .h5ad file that can be scored")

    print_tables(rows)


if __name__ == "__main__":
    main()
