"""Compare embeddings by their neighbours, on any folder of labelled .h5ad files.

    python benchmarks/quality.py [FOLDER] [--label COLUMN] [--metric cosine]

Each file needs counts in X. Files without the label column are skipped, as are those
with fewer than two labels of 15 cells.
"""

import argparse
import sys
from pathlib import Path

import data
import measures
import numpy as np
import pandas as pd
import scanpy as sc
from atlas import read_labelled
from report import markdown
from routes import ABLATIONS, PEERS, ca_route

MEASURES = ["purity", "uneven purity", "mixing"]


def load(path, label):
    """Return the table to score, or why there is none."""
    adata = read_labelled(path)
    if label not in adata.obs:
        return f"it has no obs[{label!r}]"
    adata = adata[adata.obs[label].notna().to_numpy() & (adata.X.getnnz(axis=1) > 0)]
    if (adata.obs[label].value_counts() >= measures.K).sum() < 2:
        return f"it has fewer than two labels of {measures.K} cells"
    return sc.AnnData(
        adata.X.astype(np.float32), obs=adata.obs.copy(), var=adata.var[[]]
    )


def score(adata, route, labels, metric, thinnings):
    points = route(adata)
    uneven = [
        (measures.neighbors(route(table), metric), half) for table, half in thinnings
    ]
    return [
        measures.purity(measures.neighbors(points, metric), labels),
        np.mean([measures.purity(near, labels) for near, _ in uneven]),
        np.mean([measures.mixing(near, half) for near, half in uneven]),
    ]


def score_batches(adata, labels, batch, metric):
    scores = {}
    for name, key in (("without", None), ("with", batch)):
        near = measures.neighbors(ca_route(adata, batch_key=key), metric)
        scores[f"purity {name}"] = measures.purity(near, labels)
        scores[f"batch mixing {name}"] = measures.mixing(near, adata.obs[batch])
    return scores


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument(
        "--label", default="label", help="the obs column of true labels"
    )
    parser.add_argument(
        "--batch", default="batch", help="the obs column of batches, if any"
    )
    parser.add_argument(
        "--metric", choices=["euclidean", "cosine"], default="euclidean"
    )
    parser.add_argument(
        "--thinnings", type=int, default=1, help="random thinnings to average"
    )
    args = parser.parse_args()
    args.folder = args.folder or data.folder(data.LABELLED)

    scores, batches = {}, {}
    for path in sorted(args.folder.glob("*.h5ad")):
        adata = load(path, args.label)
        if isinstance(adata, str):
            print(f"skipping {path.name}: {adata}", file=sys.stderr)
            continue
        print(f"scoring {path.name}", file=sys.stderr)
        labels = adata.obs[args.label].astype(str).to_numpy()
        thinnings = [measures.thin_half(adata, seed) for seed in range(args.thinnings)]
        scores[path.stem] = {
            name: score(adata, route, labels, args.metric, thinnings)
            for name, route in (PEERS | ABLATIONS).items()
        }
        if args.batch in adata.obs and adata.obs[args.batch].nunique() > 1:
            batches[path.stem] = score_batches(adata, labels, args.batch, args.metric)
    if not scores:
        parser.error(f"{args.folder} has no .h5ad file that can be scored")

    tables = {}
    for m, measure in enumerate(MEASURES):
        table = pd.DataFrame(scores).map(lambda row, m=m: row[m])
        tables[measure] = table.assign(mean=table.mean(axis=1))
        print(f"\n### {measure[0].upper()}{measure[1:]}\n\n{markdown(tables[measure])}")
    if batches:
        print(
            "\n### The default, without and with "
            f"`batch_key`\n\n{markdown(pd.DataFrame(batches).T)}"
        )


if __name__ == "__main__":
    main()
