"""The atlas: a large count table simulated from real cells.

Each new cell pools six cells of one label, thinned by a factor drawn from
lognormal(log 1/3, 0.4). The docs' figures start from the bead-enriched PBMCs of
Zheng et al. (2017).
"""

from concurrent.futures import ThreadPoolExecutor

import anndata as ad
import numpy as np
import pandas as pd
import zarr
from scipy import sparse

POOL = 6
PIECE = 5_000


def read_labelled(path):
    """Read a count table and keep the genes seen in at least three cells."""
    adata = ad.read_h5ad(path)
    adata.X = sparse.csr_matrix(adata.X)
    return adata[:, (adata.X > 0).sum(axis=0).A1 >= 3].copy()


def simulate(source, n_cells, seed):
    """Return the counts of ``n_cells`` new cells, as float32 like scanpy's readers."""
    rng = np.random.default_rng(seed)
    labels = pd.factorize(source.obs["label"])[0]
    by_label, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    label = rng.choice(labels, n_cells)[:, None]
    first = (np.cumsum(sizes) - sizes)[label]
    members = by_label[first + rng.integers(sizes[label], size=(n_cells, POOL))]
    pooling = sparse.csr_matrix(
        (
            np.ones(members.size, np.int32),
            members.ravel(),
            np.arange(n_cells + 1) * POOL,
        ),
        shape=(n_cells, source.n_obs),
    )
    counts = pooling @ source.X.astype(np.int32)
    share = np.minimum(rng.lognormal(np.log(1 / 3), 0.4, n_cells), 1)
    counts.data = rng.binomial(counts.data, np.repeat(share, np.diff(counts.indptr)))
    counts.eliminate_zeros()
    counts.sort_indices()
    return counts.astype(np.float32)


def pieces(source, n_cells, first_seed=0):
    """Return the atlas as a list of CSR matrices."""
    sizes = np.diff([*range(0, n_cells, PIECE), n_cells])
    seeds = range(first_seed, first_seed + len(sizes))
    with ThreadPoolExecutor() as pool:
        return list(pool.map(simulate, [source] * len(sizes), sizes, seeds))


def build(source, n_cells):
    """Return the atlas in memory."""
    counts = sparse.vstack(pieces(source, n_cells), format="csr")
    return ad.AnnData(counts, var=source.var[[]])


def write_zarr(source, n_cells, path, step=50_000):
    """Write the atlas's counts to the group ``X`` of a store, a part at a time."""
    store = zarr.open_group(path, mode="w", zarr_format=2)
    for first in range(0, n_cells, step):
        parts = pieces(source, min(step, n_cells - first), first // PIECE)
        counts = sparse.vstack(parts, format="csr")
        if first == 0:
            options = {"indptr_dtype": "int64", "chunks": (2**20,)}
            ad.io.write_elem(store, "X", counts, dataset_kwargs=options)
        else:
            ad.io.sparse_dataset(store["X"]).append(counts)
