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
    """Return the counts of ``n_cells`` new cells, in float32, and their labels."""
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
    return counts.astype(np.float32), label[:, 0]


def pieces(source, n_cells, first_seed=0):
    """Return the atlas as CSR matrices, and their labels."""
    sizes = np.diff([*range(0, n_cells, PIECE), n_cells])
    seeds = range(first_seed, first_seed + len(sizes))
    with ThreadPoolExecutor() as pool:
        return zip(
            *pool.map(simulate, [source] * len(sizes), sizes, seeds), strict=True
        )


def build(source, n_cells, first_seed=0):
    """Return the atlas in memory."""
    parts, labels = pieces(source, n_cells, first_seed)
    adata = ad.AnnData(sparse.vstack(parts, format="csr"), var=source.var[[]])
    adata.obs["label"] = pd.Categorical(np.concatenate(labels).astype(str))
    return adata


def batch_of(positions):
    """Return the cells' batches: runs of 5,000, dealt in turn to ten."""
    return positions // PIECE % 10


def captured(counts, batch, spread=0.3):
    """Return counts as a batch sees them, which captures each gene at a rate of its own."""
    rng = np.random.default_rng(batch)
    rates = np.minimum(rng.lognormal(-0.4, spread, counts.shape[1]), 1)[counts.indices]
    counts.data[:] = rng.binomial(counts.data.astype(np.int32), rates)
    counts.eliminate_zeros()
    return counts


def in_batches(adata):
    """Return a copy in ten batches."""
    parts = [
        captured(adata.X[i : i + PIECE], batch_of(i))
        for i in range(0, adata.n_obs, PIECE)
    ]
    study = ad.AnnData(
        sparse.vstack(parts, format="csr"), obs=adata.obs.copy(), var=adata.var
    )
    study.obs["batch"] = pd.Categorical(batch_of(np.arange(adata.n_obs)))
    return study


def in_families(cells):
    """Return a copy in 20 samples; half had a treatment, with other genes in each type."""
    samples = np.random.default_rng(0).integers(20, size=cells.n_obs)
    cells = ad.AnnData(cells.X, cells.obs.assign(batch=samples.astype(str)), cells.var)
    parts = [cells[samples < 10]]
    for k, label in enumerate(cells.obs["label"].cat.categories):
        part = cells[(samples >= 10) & (cells.obs["label"] == label)].copy()
        part.X = captured(captured(part.X, 99, spread=0.7), 100 + k, spread=0.7)
        parts.append(part)
    return ad.concat(parts)


def write_zarr(source, n_cells, path, step=50_000):
    """Write the atlas in ten batches to the group ``X`` of a store, in parts."""
    store = zarr.open_group(path, mode="w", zarr_format=2)
    for first in range(0, n_cells, step):
        parts, _ = pieces(source, min(step, n_cells - first), first // PIECE)
        batches = batch_of(first + PIECE * np.arange(len(parts)))
        with ThreadPoolExecutor() as pool:
            counts = sparse.vstack(
                list(pool.map(captured, parts, batches)), format="csr"
            )
        if first == 0:
            options = {"indptr_dtype": "int64", "chunks": (2**20,)}
            ad.io.write_elem(store, "X", counts, dataset_kwargs=options)
        else:
            ad.io.sparse_dataset(store["X"]).append(counts)


def write_text(source, n_cells, n_genes, path):
    """Write counts up to 9 as a table with genes in rows; the genes repeat."""
    by_gene = build(source, n_cells).X.T.tocsr()
    line = np.full(2 * n_cells + 1, ord("\t"), np.uint8)
    line[-1] = ord("\n")
    with path.open("wb") as file:
        file.write(("\t".join(f"c{i}" for i in range(n_cells)) + "\n").encode())
        for j in range(n_genes):
            line[1::2] = ord("0") + np.minimum(by_gene[j % source.n_vars].toarray(), 9)
            file.write(f"g{j}".encode() + line.tobytes())
