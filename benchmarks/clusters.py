"""Compare clusters as a user gets them, with no resolution chosen by the labels.

    python benchmarks/clusters.py [FOLDER] [--only NAME ...] [--ours]

Each .h5ad file needs counts in X and obs["label"]. One with obs["batch"] is integrated
first, on every route. Simulated types are drawn from the tables in --simulate-from.
"""

import argparse
import warnings
from pathlib import Path

import data
import measures
import numpy as np
import pandas as pd
import routes
import scanpy as sc
from quality import load
from report import has_rival, markdown, print_tables
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import scexshrink as sx

#: The numbers of types, cells and batches of the simulated tables.
SIMULATED = [
    (1, 200, 1), (1, 3000, 1), (1, 20_000, 1), (1, 3000, 3), (2, 200, 1), (3, 1000, 1),
    (5, 3000, 1), (5, 3000, 4), (8, 20_000, 3), (11, 5000, 1),
]  # fmt: skip


def leiden(adata, resolution):
    sc.tl.leiden(adata, resolution=resolution, flavor="igraph", n_iterations=2)
    return adata.obs["leiden"].to_numpy(str)


def clusterings(adata, rivals):
    batch = (
        "batch" if "batch" in adata.obs and adata.obs["batch"].nunique() > 1 else None
    )
    for name, route in rivals.items():
        points = route(adata)
        graph = measures.graph(
            routes.harmony(points, adata.obs[batch]) if batch else points
        )
        for resolution in (0.5, 1):
            yield f"{name}, Leiden at {resolution}", leiden(graph, resolution)
    ours = sx.pp.recipe(adata, batch, copy=True)
    yield "`pp.recipe`, Leiden at 0.5", leiden(ours, 0.5)
    for seed, name in enumerate(["`tl.cluster`", "another seed"]):
        sx.tl.cluster(ours, rng=seed)
        yield name, ours.obs["cluster"].to_numpy(str)
    yield "empty", sx.get.clusters(ours)["empty_droplets"].sum()


def score(adata, rivals):
    labels, found = adata.obs["label"].to_numpy(str), dict(clusterings(adata, rivals))
    again = found.pop("another seed")
    yield "Clusters that look like empty droplets", "`tl.cluster`", found.pop("empty")
    for route, clusters in found.items():
        yield "ARI", route, adjusted_rand_score(labels, clusters)
        yield "F1", route, measures.best_match_f1(labels, clusters)
        yield "F1 of rare types", route, measures.best_match_f1(labels, clusters, 100)
        yield "Clusters", route, len(set(clusters))
    yield (
        "ARI between two seeds",
        "`tl.cluster`",
        adjusted_rand_score(found["`tl.cluster`"], again),
    )


def simulate(source, n_types, n_cells, n_batches, seed=0):
    """Draw cells from the largest labels' pooled profiles, with gamma noise."""
    rng, labels = np.random.default_rng(seed), source.obs["label"]
    rates = rng.uniform(0.3, 1, (n_batches, source.n_vars)) if n_batches > 1 else [1]
    parts, batches = [], []
    for name in labels.value_counts().index[:n_types]:
        counts = source.X[(labels == name).to_numpy()]
        profile = counts.sum(axis=0).A1 / counts.sum()
        for part in np.array_split(np.arange(n_cells // n_types), 20):
            batches.append(batch := part % n_batches)
            means = np.outer(rng.choice(counts.sum(axis=1).A1, len(part)), profile)
            means *= (
                rng.gamma(1 / 0.3, 0.3, means.shape)
                * np.reshape(rates, (n_batches, -1))[batch]
            )
            parts.append(sparse.csr_matrix(rng.poisson(means), dtype="f4"))
    adata = sc.AnnData(sparse.vstack(parts))
    adata.obs["batch"] = np.concatenate(batches).astype(str)
    return adata


def score_simulated(sources):
    rows = {}
    for k, (n_types, n_cells, n_batches) in enumerate(SIMULATED):
        fitting = [
            name for name, s in sources.items() if s.obs["label"].nunique() >= n_types
        ]
        if not fitting:
            continue
        adata = simulate(
            sources[name := fitting[k % len(fitting)]], n_types, n_cells, n_batches
        )
        sx.pp.recipe(adata, "batch" if n_batches > 1 else None)
        sx.tl.cluster(adata)
        rows[f"{name}: {n_cells:,} cells in {n_batches} batches"] = {
            "types": n_types,
            "states": adata.obs["cluster_state"].nunique(),
            "Leiden at 1": len(set(leiden(adata, 1))),
        }
    return pd.DataFrame(rows).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="files, without .h5ad"
    )
    parser.add_argument(
        "--simulate-from",
        nargs="*",
        metavar="NAME",
        default=["baron_human1", "baron_mouse", "pbmc3k"],
    )
    parser.add_argument("--ours", action="store_true", help="leave out the rivals")
    args = parser.parse_args()
    args.folder = args.folder or data.folder(args.only or data.LABELLED)
    rivals = routes.RIVALS if not args.ours and has_rival("harmonypy") else {}
    warnings.simplefilter("ignore")
    paths = [
        p
        for p in sorted(args.folder.glob("*.h5ad"))
        if not args.only or p.stem in args.only
    ]
    tables = {p.stem: t for p in paths if not isinstance(t := load(p, "label"), str)}
    print_tables(
        (name, *row) for name, adata in tables.items() for row in score(adata, rivals)
    )
    if sources := {name: tables[name] for name in args.simulate_from if name in tables}:
        print(
            f"\n### Simulated types\n\n{markdown(score_simulated(sources), '{:.0f}')}"
        )


if __name__ == "__main__":
    main()
