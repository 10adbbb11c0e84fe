"""Peak memory, each case in a process of its own."""

import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from multiprocessing import get_context
from unittest.mock import patch

import anndata as ad
import atlas
import numpy as np
import psutil
import zarr
from scipy import sparse
from timing import KEEPING_MEMORY, seconds

import scexshrink as sx
from scexshrink._cli import main


def in_new_process(function, *args):
    """Run a function with glibc's own settings, since kept memory would count as used."""
    plain = {k: v for k, v in os.environ.items() if k not in KEEPING_MEMORY}
    with (
        patch.dict(os.environ, plain, clear=True),
        ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool,
    ):
        return pool.submit(function, *args).result()


def peak_in(work):
    """Return the most bytes that this process holds during some work, looked at often."""
    process = psutil.Process()
    seen = [process.memory_info().rss]
    done = threading.Event()

    def watch():
        while not done.wait(0.002):
            seen[0] = max(seen[0], process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return seen[0]


def _added(work):
    before = psutil.Process().memory_info().rss
    return peak_in(work) - before


def _size(counts):
    return sum(part.nbytes for part in (counts.data, counts.indices, counts.indptr))


def added_by_ca(path, flavor="depth"):
    """Return the resident memory that ``tl.ca`` adds at its peak, over the input's."""
    adata = ad.read_h5ad(path)
    sx.tl.ca(adata[:600].copy(), flavor=flavor)
    return _added(lambda: sx.tl.ca(adata, flavor=flavor)) / _size(adata.X)


def added_by_denoise(path):
    """Return the same for ``tl.denoise``, but over the size of its layer."""
    adata = ad.read_h5ad(path)
    sx.tl.denoise(adata[:600].copy())
    return _added(lambda: sx.tl.denoise(adata)) / adata.layers["denoised"].nbytes


def added_by_cluster(path):
    """Return the GB that ``tl.cluster`` adds at its peak, after a saved recipe."""
    adata = ad.read_h5ad(path)
    sx.tl.cluster(adata[:2000].copy())
    return _added(lambda: sx.tl.cluster(adata)) / 1e9


def peak_with_many_batches(source, n_cells):
    """Return the GB in all, and added, in ``tl.cluster``: 200 batches, 30,000 genes."""
    adata = atlas.build(atlas.read_labelled(source), n_cells)
    # Each count goes to one of several copies of its gene.
    copies = np.random.default_rng(0).integers(3, size=adata.X.nnz, dtype=np.int32)
    genes = adata.X.indices + adata.n_vars * copies
    genes[genes >= 30_000] -= 2 * adata.n_vars
    adata = ad.AnnData(
        sparse.csr_matrix((adata.X.data, genes, adata.X.indptr), (n_cells, 30_000))
    )
    del copies, genes
    adata.obs["batch"] = (np.arange(n_cells) % 200).astype(str)
    sx.pp.recipe(adata, "batch")
    before = psutil.Process().memory_info().rss
    peak = peak_in(lambda: sx.tl.cluster(adata))
    return peak / 1e9, (peak - before) / 1e9


def peak_from_zarr(path, *, to_markers=True):
    """Return the whole process's peak in GB, and the seconds of each step."""
    counts = zarr.open_group(path, mode="r")["X"]
    adata = ad.AnnData(ad.experimental.read_elem_lazy(counts, chunks=(5000, -1)))
    adata.obs["batch"] = atlas.batch_of(np.arange(adata.n_obs))
    steps = [partial(sx.pp.recipe, adata, "batch")]
    if to_markers:
        steps += [
            partial(sx.tl.cluster, adata),
            partial(sx.tl.rank_genes_groups, adata, "cluster"),
        ]
    times = []
    peak = peak_in(lambda: times.extend(map(seconds, steps)))
    return peak / 1e9, [each.wall for each in times]


def peak_beside_a_cluster(path):
    """Return the same where two workers do the work, and this process only calls."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        return peak_from_zarr(path, to_markers=False)


def reading_text(path):
    """Return the bytes added and the seconds for a table with cells in columns."""
    start = time.perf_counter()
    return _added(
        lambda: sx.read(path, cells_in="columns")
    ), time.perf_counter() - start


def added_by_doublets(source, n_captures):
    """Return the GB that ``pp.doublets`` adds, and its seconds, in captures of 5,000."""
    adata = atlas.build(atlas.read_labelled(source), n_captures * atlas.PIECE)
    adata.obs["lane"] = np.arange(adata.n_obs) // atlas.PIECE
    sx.pp.doublets(adata[:600].copy())
    start = time.perf_counter()
    return _added(
        lambda: sx.pp.doublets(adata, "lane")
    ) / 1e9, time.perf_counter() - start


def quiet_command(arguments):
    with redirect_stdout(StringIO()):
        if main(arguments):
            raise SystemExit(1)


def peak_of_command(arguments):
    """Return the most bytes that the command line holds."""
    return peak_in(lambda: quiet_command(arguments))
