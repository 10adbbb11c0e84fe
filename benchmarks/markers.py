"""How well each method's markers tell the types apart, and how many they share.

    python benchmarks/markers.py [LABELLED.h5ad ...]

Each label of 30 cells gets five markers from a random half of the cells. Fifteen
neighbours in those genes' log values then classify the other half, after Pullin and
McCarthy (2024).
"""

import argparse
import warnings
from pathlib import Path

import data
import numpy as np
import scanpy as sc
from quality import load
from report import print_tables
from routes import log_normalise
from sklearn.metrics import f1_score
from sklearn.neighbors import KNeighborsClassifier

import scexshrink as sx

TABLES = [
    "pbmc3k",
    "pbmc_facs",
    "baron_human1",
    "baron_mouse",
    "packer_embryo",
    "pancreas_2tech",
]
REPEATS = 3


def rankings(counts, logged):
    for method in ("wilcoxon", "logreg"):
        sc.tl.rank_genes_groups(logged, "label", method=method)
        yield f"scanpy's {method}", logged.uns["rank_genes_groups"]["names"]
    sx.tl.ca(counts)
    sx.tl.markers(counts, "label")
    yield "`tl.markers`", counts.uns["ca_markers"]["names"]
    batch_key = "batch" if "batch" in counts.obs else None
    sx.tl.rank_genes_groups(counts, "label", batch_key=batch_key)
    yield "`tl.rank_genes_groups`", counts.uns["rank_genes_groups"]["names"]


def score(adata, seed):
    labels = adata.obs["label"].astype(str)
    adata = adata[(labels.map(labels.value_counts()) >= 30).to_numpy()].copy()
    half = np.random.default_rng(seed).permutation(adata.n_obs) < adata.n_obs // 2
    logged, labels = log_normalise(adata), adata.obs["label"].to_numpy(str)
    for method, names in rankings(adata[half].copy(), logged[half].copy()):
        tops = [list(names[group][:10]) for group in names.dtype.names]
        values = logged[
            :, sorted({gene for top in tops for gene in top[:5]})
        ].X.toarray()
        guess = (
            KNeighborsClassifier(15)
            .fit(values[half], labels[half])
            .predict(values[~half])
        )
        yield "Macro F1", method, f1_score(labels[~half], guess, average="macro")
        shared = [max(len(set(a) & set(b)) for b in tops if b is not a) for a in tops]
        yield "Of the first ten, shared with another group", method, np.mean(shared)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", type=Path, nargs="*")
    warnings.simplefilter("ignore")  # scanpy's, of convergence and of its own frames
    print_tables(
        (path.stem, *row)
        for path in parser.parse_args().tables or data.paths(TABLES)
        for seed in range(REPEATS)
        for row in score(load(path, "label"), seed)
    )


if __name__ == "__main__":
    main()
