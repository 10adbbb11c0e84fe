"""Compare embeddings of a 16S table, and ask whether β* brings a sample nearer its truth.

    python benchmarks/microbes.py [TABLE.h5ad]

The samples' environments are in obs["label"]. Each is thinned to a depth between 500 and
50,000 reads, ten times over.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import anndata as ad
import data
import numpy as np
import pandas as pd
from report import markdown
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import silhouette_score

import scexshrink as sx


def embedded(counts, call=sx.tl.ca, **options):
    adata = call(ad.AnnData(counts), copy=True, **options)
    return pdist(adata.obsm["X_lra" if call is sx.tl.lra else "X_ca"])


ROUTES = {
    "Bray–Curtis on proportions": lambda x: pdist(sx.simplex.closure(x), "braycurtis"),
    "`tl.lra`, with a pseudocount": partial(embedded, call=sx.tl.lra),
    '`"classic"` at a power of 1': partial(embedded, flavor="classic", beta=1),
    '`"chipower"` at β\\*': partial(embedded, flavor="chipower"),
    '`"depth"`, the default': embedded,
    '`"rarefied"`': partial(embedded, flavor="rarefied"),
}


def score(distances, labels):
    """Return the purity of as many neighbours as a sample has peers, and the silhouette."""
    square = squareform(distances)
    order = np.argsort(square + np.diag(np.full(len(labels), np.inf)), axis=1)
    purities = [
        np.mean(labels[near[: np.sum(labels == own) - 1]] == own)
        for near, own in zip(order, labels, strict=True)
    ]
    return np.mean(purities), silhouette_score(square, labels, metric="precomputed")


def thinned(counts, seed):
    rng = np.random.default_rng(seed)
    depths = 500 * 100 ** rng.random((len(counts), 1))
    return rng.binomial(counts, depths / counts.sum(axis=1, keepdims=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", type=Path, nargs="?")
    adata = ad.read_h5ad(parser.parse_args().table or data.path("globalpatterns"))
    warnings.simplefilter("ignore")
    counts = sparse.csr_array(adata.X).toarray().astype(np.int64)
    labels = adata.obs["label"].to_numpy(str)
    uneven = [thinned(counts, seed) for seed in range(10)]
    rows = {
        name: [
            *score(route(counts), labels),
            *np.mean([score(route(table), labels) for table in uneven], axis=0),
        ]
        for name, route in ROUTES.items()
    }
    columns = ["purity", "silhouette", "uneven purity", "uneven silhouette"]
    print(markdown(pd.DataFrame(rows, columns).T))
    plain, powered = (
        np.square(estimate(uneven[0]) - sx.simplex.closure(counts)).sum(axis=1)
        for estimate in (sx.estimators.empirical, sx.estimators.exponential)
    )
    print(
        f"\nPlain proportions are closer in {np.sum(plain < powered)} of {len(plain)}."
    )


if __name__ == "__main__":
    main()
