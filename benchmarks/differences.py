"""Which values to test: false calls at unlike depth, and the power to find changes.

    python benchmarks/differences.py [TABLE.h5ad ...]

The cells are cut into random halves, and scanpy's t-test compares the two at a false
discovery rate of 5%. One half keeps 60% of the molecules of 200 genes, and a call of any
other gene is false. For unlike depth, that half is also thinned to a quarter.
"""

import argparse
from pathlib import Path

import data
import measures
import numpy as np
import pandas as pd
import scanpy as sc
from atlas import read_labelled
from report import print_tables
from routes import log_normalise

import scexshrink as sx

PLANTED, KEPT, REPEATS = 200, 0.6, 3


def layers(adata):
    yield "log layer", log_normalise(adata).X
    yield "`pp.rarefy`", sx.pp.rarefy(adata, copy=True).layers["rarefied"]
    yield "`pp.exshrink`", sx.pp.exshrink(adata, copy=True).layers["exshrink"]
    yield "proportions", sx.estimators.empirical(adata.X)


def called(values, half):
    """Return which genes the test calls different."""
    table = sc.AnnData(values.astype(float))
    table.obs["half"] = pd.Categorical(np.where(half, "a", "b"))
    sc.tl.rank_genes_groups(table, "half", groups=["a"], reference="b", method="t-test")
    found = sc.get.rank_genes_groups_df(table, "a", pval_cutoff=0.05)["names"]
    return table.var_names.isin(found)


def score(adata, seed):
    rng = np.random.default_rng(seed)
    half = rng.permutation(adata.n_obs) < adata.n_obs // 2
    common = np.flatnonzero(adata.X.mean(axis=0).A1 > 0.1)
    genes = np.isin(range(adata.n_vars), rng.choice(common, PLANTED, replace=False))
    changed = adata.copy()
    entries = genes[changed.X.indices] & np.repeat(half, np.diff(changed.X.indptr))
    changed.X.data[entries] = rng.binomial(changed.X.data[entries].astype(int), KEPT)
    for depth, prepare in (
        ("like", lambda a: a),
        ("unlike", lambda a: measures.thin(a, half, rng)),
    ):
        for name, values in layers(prepare(changed)):
            calls = called(values, half)
            yield f"False calls at {depth} depth", name, calls[~genes].sum()
            yield f"Planted genes found at {depth} depth", name, calls[genes].sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", type=Path, nargs="*")
    rows = [
        (path.stem, *row)
        for path in parser.parse_args().tables or data.paths(["pbmc3k", "baron_human1"])
        for seed in range(REPEATS)
        for row in score(read_labelled(path), seed)
    ]
    print_tables(rows, "{:.0f}")


if __name__ == "__main__":
    main()
