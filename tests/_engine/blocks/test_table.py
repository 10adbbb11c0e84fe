import signal
import threading
import tracemalloc

import anndata as ad
import dask
import numpy as np
import pytest
import scanpy as sc
import zarr
from distributed import Client, LocalCluster
from scipy import sparse
from tables import assert_close, assert_same_cells, snapshot

import scexshrink as sx
from scexshrink._methods.ca import residuals


def embed(adata):
    sx.pp.exshrink(adata)
    sx.tl.ca(adata, 8, batch_key="batch")
    query = ad.AnnData(adata.X, obs=adata.obs[["batch"]], var=adata.var[[]])
    sx.tl.project(query, adata)
    assert_close(query.obsm["X_ca"], adata.obsm["X_ca"])
    return adata


def lazy(adata, path):
    counts = ad.experimental.read_elem_lazy(
        zarr.open_group(path, mode="r")["X"], chunks=(70, -1)
    )
    return ad.AnnData(counts, obs=adata.obs, var=adata.var)


@pytest.mark.usefixtures("as_large")
def test_any_number_of_threads_gives_the_same_bits(cells, on_one_thread):
    with on_one_thread():
        one = embed(cells.copy())
    np.testing.assert_equal(snapshot(embed(cells)), snapshot(one))


@pytest.mark.parametrize("streamed", [False, True], ids=["held", "streamed"])
def test_every_way_to_feed_the_kernels_gives_the_same_embedding(
    cells, tmp_path, request, streamed
):
    if streamed:
        request.getfixturevalue("as_large")
    cells.write_h5ad(tmp_path / "a.h5ad")
    cells.write_zarr(tmp_path / "a.zarr")
    one = embed(cells.copy())

    def check(adata):
        assert_close(adata.layers["exshrink"], one.layers["exshrink"], 1e-7)
        np.testing.assert_allclose(
            adata.uns["ca"]["inertia"], one.uns["ca"]["inertia"], rtol=1e-3
        )
        assert_same_cells(adata.obsm["X_ca"], one.obsm["X_ca"])

    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    check(embed(backed))
    backed.file.close()
    with dask.config.set(scheduler="threads"):
        check(embed(lazy(cells, tmp_path / "a.zarr")))
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",  # any free port
        "scheduler_kwargs": {"dashboard": False},
        "threads_per_worker": 1,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        check(embed(lazy(cells, tmp_path / "a.zarr")))


def test_sparse_input_is_never_made_dense():
    cells, rng = np.repeat(np.arange(20_000), 25), np.random.default_rng(0)
    genes = rng.integers(20_000, size=len(cells))
    genes[::5] = cells[::5] % 4  # four types, each with a marker
    adata = ad.AnnData(sparse.csr_array((np.ones(len(cells)), (cells, genes))))
    tracemalloc.start()
    sx.pp.exshrink(adata)
    sx.tl.ca(adata, 3)
    sx.tl.project(adata, adata)
    sx.tl.lra(adata, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 20_000**2  # half a byte for each entry of the table


@pytest.mark.usefixtures("as_large", "ctrl_c")
def test_ctrl_c_stops_at_once_and_changes_nothing(cells, monkeypatch):
    started, gram_block, first = [], residuals.gram_block, threading.Lock()

    def interrupting(*args, **kwargs):
        started.append(None)
        if first.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        return gram_block(*args, **kwargs)

    sx.tl.ca(cells, 3)
    before, threads = snapshot(cells), set(threading.enumerate())
    monkeypatch.setattr(residuals, "gram_block", interrupting)
    sc.settings.n_jobs = 2
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with pytest.raises(KeyboardInterrupt):
        sx.tl.ca(cells, 5)
    for thread in set(threading.enumerate()) - threads:
        thread.join(10)  # one that was just starting finishes its block
        assert not thread.is_alive()
    assert len(started) <= 5  # of more than ten in the first pass
    np.testing.assert_equal(snapshot(cells), before)
