"""Synthetic counts, and helpers to compare results."""

import copy
import re
from collections.abc import Mapping
from contextlib import contextmanager
from io import StringIO

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse
from scipy.spatial.distance import pdist


def simulate(n_cells=90, n_genes=120, n_types=3, depth=300, seed=0):
    """Dense Poisson counts. Gene ``g{5 * t}`` to ``g{5 * t + 4}`` mark type ``t``."""
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(0, 1.3, n_genes) * rng.lognormal(0, 0.3, (n_types, n_genes))
    rates[:, : 5 * n_types] = np.kron(np.eye(n_types) * 12 + 0.3, np.ones(5))
    label = np.arange(n_cells) % n_types
    depths = depth * rng.lognormal(0, 0.5, (n_cells, 1))
    counts = rng.poisson(depths * (rates / rates.sum(axis=1, keepdims=True))[label])
    obs = pd.DataFrame(
        {
            "label": pd.Categorical([f"type{t}" for t in label]),
            "batch": pd.Categorical(rng.choice(["a", "b"], n_cells)),
        },
        index=[f"c{i}" for i in range(n_cells)],
    )
    var = pd.DataFrame(index=[f"g{j}" for j in range(n_genes)])
    return ad.AnnData(counts.astype(np.float32), obs=obs, var=var)


def study(n_cells=600, n_genes=300, shift=0.5, seed=0):
    """Three samples of four types, each with its own depth and factor for each gene."""
    adata, rng = simulate(n_cells, n_genes, 4, seed=seed), np.random.default_rng(seed)
    label = adata.obs["label"].cat.codes.to_numpy()
    batch = rng.integers(3, size=n_cells)
    rates = rng.lognormal(0, 1, n_genes) * rng.lognormal(0, 0.5, (4, n_genes))
    rates = rates[label] * rng.lognormal(0, shift, (3, n_genes))[batch]
    depth = 600 * (1 + batch) * rng.lognormal(0, 0.3, n_cells)
    adata.X = rng.poisson(rates * (depth / rates.sum(axis=1))[:, None]).astype("f4")
    adata.obs["batch"] = pd.Categorical(np.array(["a", "b", "c"])[batch])
    return adata


def to_dense(matrix):
    if hasattr(matrix, "compute"):
        matrix = matrix.compute()
    elif hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    return matrix.toarray() if sparse.issparse(matrix) else np.array(matrix)


def assert_same_cells(actual, expected, rtol=1e-3):
    """Compare the distances between cells, which no sign or rotation changes."""
    expected = pdist(expected)
    np.testing.assert_allclose(
        pdist(actual), expected, rtol=rtol, atol=1e-6 * expected.max()
    )


def assert_matches(adata, wanted, rtol=1e-3):
    record = adata.uns["ca"]
    np.testing.assert_allclose(record["inertia"], wanted.inertia, rtol=rtol)
    np.testing.assert_allclose(
        record["inertia_ratio"], wanted.inertia / wanted.total, rtol=rtol
    )
    np.testing.assert_allclose(record["total_inertia"], wanted.total, rtol=rtol)
    np.testing.assert_allclose(record["noise_edge"], wanted.edge, rtol=rtol)
    np.testing.assert_allclose(adata.obs["ca_beta"], wanted.beta, atol=1e-9)
    assert_same_cells(adata.obsm["X_ca"], wanted.cells, rtol)


def assert_close(actual, expected, tolerance=1e-5):
    """Compare to a share of the largest value."""
    expected = to_dense(expected)
    atol = tolerance * np.abs(expected).max()
    np.testing.assert_allclose(to_dense(actual), expected, rtol=0, atol=atol)


def _buffers(matrix):
    if sparse.issparse(matrix):
        return [matrix.data.copy(), matrix.indices.copy(), matrix.indptr.copy()]
    if isinstance(matrix, pd.DataFrame):
        return [to_dense(matrix), list(matrix.index), list(matrix.columns)]
    return None if matrix is None else to_dense(matrix)


def _plain(value):
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    return (
        repr(value.to_dict())
        if isinstance(value, pd.DataFrame)
        else copy.deepcopy(value)
    )


def snapshot(adata):
    """Everything in an AnnData, for ``np.testing.assert_equal``."""
    return {
        "X": _buffers(adata.X),
        **{
            slot: {key: _buffers(value) for key, value in getattr(adata, slot).items()}
            for slot in ("layers", "obsm", "varm", "obsp", "varp")
        },
        "raw": None
        if adata.raw is None
        else [_buffers(adata.raw.X), repr(adata.raw.var.to_dict())],
        "names": repr([list(adata.obs_names), list(adata.var_names)]),
        # As text, which is exact; numpy would take seconds over the long lists.
        "obs": repr(adata.obs.to_dict("list")),
        "var": repr(adata.var.to_dict("list")),
        "uns": _plain(adata.uns),
    }


def round_trip(adata, path):
    if path.suffix == ".zarr":
        adata.write_zarr(path)
        return ad.read_zarr(path)
    adata.write_h5ad(path)
    return ad.read_h5ad(path)


def common_genes(adata):
    """Return a copy with the genes that at least three cells have."""
    return adata[:, adata.X.getnnz(axis=0) >= 3].copy()


def thin_half(adata):
    """Thin a random half of the cells to a quarter; return the copy and which half."""
    rng, adata = np.random.default_rng(0), adata.copy()
    half = rng.permutation(adata.n_obs) < adata.n_obs // 2
    entries = np.repeat(half, np.diff(adata.X.indptr))
    adata.X.data[entries] = rng.binomial(adata.X.data[entries].astype(int), 0.25)
    return adata, half


def fresh(adata):
    """Return the counts with their labels and batches, and no result."""
    return ad.AnnData(
        adata.X.copy(), obs=adata.obs[["label", "batch"]], var=adata.var[[]]
    )


def with_empty_droplets(adata, n_droplets, depth, ambient=False):
    """Return the cells, and then droplets that hold only a mix of their RNA.

    With ``ambient``, each cell gets as much of that mix as a droplet has.
    """
    rng, totals = np.random.default_rng(0), np.ravel(adata.X.sum(axis=0, dtype=float))
    depths = rng.poisson(depth * rng.lognormal(0, 0.3, n_droplets))
    soup = sparse.csr_matrix(rng.multinomial(depths, totals / totals.sum()))
    cells = sparse.csr_matrix(adata.X)
    if ambient:
        added = rng.multinomial(rng.poisson(depth, adata.n_obs), totals / totals.sum())
        cells = cells + sparse.csr_matrix(added)
    counts = sparse.vstack([cells, soup], format="csr")
    both = ad.AnnData(counts, var=adata.var[[]])
    both.obs["empty"] = np.arange(both.n_obs) >= adata.n_obs
    return both


@contextmanager
def noticed(pattern):
    """Assert that a notice matches, which does not pass for a warning."""
    before, sc.settings.logfile = sc.settings.logfile, (log := StringIO())
    try:
        yield log
    finally:
        sc.settings.logfile = before
    assert re.search(pattern, log.getvalue()), log.getvalue()
    assert "WARNING" not in log.getvalue()
