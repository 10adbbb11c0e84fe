"""Threads, files and dask; progress, interruption and compilation."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import anndata as ad
import calls
import dask
import dask.array as da
import numpy as np
import pytest
import scanpy as sc
import zarr
from distributed import Client, LocalCluster
from scipy import sparse
from tables import assert_close, assert_same_cells, simulate, snapshot

import scexshrink as sx
from scexshrink._ca import operator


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


@pytest.mark.parametrize("streamed", [False, True], ids=["held", "streamed"])
def test_every_way_to_feed_the_kernels_gives_the_same_embedding(
    cells, tmp_path, request, monkeypatch, streamed
):
    if streamed:
        request.getfixturevalue("as_large")
    cells.write_h5ad(tmp_path / "a.h5ad")
    cells.write_zarr(tmp_path / "a.zarr")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    one = embed(cells.copy())
    monkeypatch.delenv("OMP_NUM_THREADS")
    np.testing.assert_equal(snapshot(embed(cells.copy())), snapshot(one))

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


@pytest.mark.parametrize("call", [c for c in calls.ALL if c is not calls.plot_beta])
def test_an_object_whose_annotations_are_lazy_too(adata, tmp_path, call):
    adata.write_zarr(tmp_path / "a.zarr")
    opened = ad.experimental.read_lazy(tmp_path / "a.zarr")
    for actual, expected in zip(call(opened), call(adata), strict=True):
        assert_close(actual, expected)


def open_as(kind, adata, folder):
    if kind == "lazy":
        adata.write_zarr(folder / "a.zarr")
        return ad.experimental.read_lazy(folder / "a.zarr")
    adata.write_h5ad(folder / "a.h5ad")
    return ad.read_h5ad(folder / "a.h5ad", backed="r")


@pytest.mark.parametrize("kind", ["lazy", "backed"])
@pytest.mark.parametrize("shape", ["whole", "view", "no X"])
def test_results_that_were_read_back_serve_every_function(adata, tmp_path, kind, shape):
    adata.layers["counts"] = sparse.csr_matrix(adata.X)
    adata.uns["label_colors"], adata.var["symbol"] = (
        ["red", "blue", "green"],
        adata.var_names,
    )
    adata.obsm["X_umap"] = adata.X[:, :2].copy()
    sx.pp.exshrink(adata, layer="counts")
    sx.tl.ca(adata, 4, batch_key="batch")
    if shape == "no X":
        adata.X = None
    opened = open_as(kind, adata, tmp_path)
    if shape == "view":
        adata, opened = adata[:90], opened[:90]

    def results(table):
        query = sx.tl.project(simulate(), table, obs="label", obsm="X_umap", copy=True)
        named = {"gene_symbols": "symbol", "n_genes": 2, "show": False}
        return [
            query.obs["label_confidence"],
            query.obsm["X_umap"],
            sx.tl.ca(table, 3, copy=True).obsm["X_ca"],
            sx.tl.markers(table, "label", copy=True).uns["ca_markers"]["scores"][
                "type0"
            ],
            sx.tl.integrate(table, "batch", copy=True).uns["ca_integrated"]["inertia"],
            sx.tl.denoise(table, copy=True).layers["denoised"],
            sx.get.denoised(table, "g3").X,
            sx.get.contributions(table, axis="obs"),
            sx.pl.biplot(table, color="label", **named).collections[0].get_facecolors(),
            sx.pl.association(table, "label", "type0", **named).lines[1].get_xydata(),
            sx.pl.inertia(table, show=False).lines[0].get_xydata(),
            sx.pl.beta(table, color="ca_mass", show=False).collections[0].get_offsets(),
            sx.pl.risk(table, show=False).lines[1].get_xydata(),
        ]

    for actual, expected in zip(results(opened), results(adata), strict=True):
        assert_close(actual, expected)


def test_a_backed_file_without_x_names_its_layers(adata, tmp_path):
    opened = open_as("backed", ad.AnnData(layers={"counts": adata.X}), tmp_path)
    with pytest.raises(ValueError, match=r"`X` is missing.*layer='counts'"):
        sx.pp.exshrink(opened)


def test_a_lazy_csc_matrix_must_fit_in_memory(tmp_path, monkeypatch):
    counts = sparse.random_array((2000, 3000), density=0.01, format="csc", rng=0).ceil()
    adata = open_as("lazy", ad.AnnData(counts), tmp_path)
    monkeypatch.setattr("scexshrink._runtime._memory_limit", lambda: 3e6)
    sx.pp.exshrink(adata)  # its dense form would not fit
    monkeypatch.setattr("scexshrink._runtime._memory_limit", lambda: 1e6)
    with pytest.raises(MemoryError, match=r"CSC.*2.2 MB.*Store it as CSR"):
        sx.pp.exshrink(adata)


def test_the_kernels_run_as_plain_python(tmp_path):
    adata = simulate(20, 30, depth=2500)
    adata.X = np.minimum(adata.X, 255).astype("u1")
    adata.write_h5ad(tmp_path / "a.h5ad")
    script = (
        "import anndata, scexshrink as sx; a = anndata.read_h5ad('a.h5ad');"
        "sx.pp.exshrink(a); sx.tl.ca(a, 3);"
        "sx.tl.ca(a, 3, flavor='rarefied', key_added='r');"
        "a.write_h5ad('b.h5ad')"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    subprocess.run(command, cwd=tmp_path, env=env, check=True)
    plain = ad.read_h5ad(tmp_path / "b.h5ad")
    assert_close(plain.layers["exshrink"], calls.exshrink(adata)[0])
    assert_close(plain.obsm["X_ca"], calls.ca(adata, 3)[0])
    assert_close(plain.obsm["r"], calls.ca(adata, 3, flavor="rarefied")[0])


def test_a_lazy_object_follows_its_record_and_serves_as_a_reference(adata, tmp_path):
    sx.pp.exshrink(adata)
    sx.tl.ca(adata, 4)
    adata.write_zarr(tmp_path / "a.zarr")
    opened = ad.experimental.read_lazy(tmp_path / "a.zarr")
    query = sx.tl.project(adata, opened, copy=True)
    assert_close(query.obsm["X_ca"], adata.obsm["X_ca"])
    for table in (adata, opened):
        sx.tl.ca(table, 4, batch_key="batch")
    assert_close(opened.obsm["X_ca"], adata.obsm["X_ca"])
    assert "ca_centre" not in opened.var
    assert sx.pl.beta(opened, color="label", show=False).get_legend() is not None


def test_the_layer_of_a_dask_array_is_lazy(cells):
    reads = []

    def read(chunk):
        reads.append(len(chunk))
        return sparse.csr_array(chunk)

    meta = sparse.csr_array((0, 0), dtype=np.float32)
    adata = ad.AnnData(
        da.from_array(cells.X.toarray(), (100, -1)).map_blocks(read, meta=meta)
    )
    sx.pp.exshrink(adata)
    assert sum(reads) == cells.n_obs
    assert isinstance(adata.layers["exshrink"][:10].compute(), sparse.csr_array)
    assert sum(reads) == cells.n_obs + 100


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


@pytest.mark.parametrize(("verbosity", "shown"), [(0, False), (1, False), (2, True)])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array], ids=["numpy", "dask"])
def test_the_progress_bar_obeys_verbosity(
    adata, monkeypatch, capsys, verbosity, shown, wrap
):
    monkeypatch.setattr("scexshrink._runtime._BAR_DELAY", 0)
    adata.X = wrap(adata.X)
    sc.settings.verbosity = verbosity
    sx.tl.ca(adata)
    assert ("blocks [" in capsys.readouterr().err) == shown


@pytest.mark.usefixtures("as_large", "ctrl_c")
def test_ctrl_c_stops_at_once_and_changes_nothing(cells, monkeypatch):
    started, gram_block, first = [], operator._gram_block, threading.Lock()

    def interrupting(*args, **kwargs):
        started.append(None)
        if first.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)
        return gram_block(*args, **kwargs)

    sx.tl.ca(cells, 3)
    before, threads = snapshot(cells), set(threading.enumerate())
    monkeypatch.setattr(operator, "_gram_block", interrupting)
    sc.settings.n_jobs = 2
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with pytest.raises(KeyboardInterrupt):
        sx.tl.ca(cells, 5)
    for thread in set(threading.enumerate()) - threads:
        thread.join(10)  # one that was just starting finishes its block
        assert not thread.is_alive()
    assert len(started) <= 5  # of more than ten in the first pass
    np.testing.assert_equal(snapshot(cells), before)


def test_compiles_once_and_says_so_even_in_an_unwritable_folder(tmp_path):
    package = tmp_path / "site" / "scexshrink"
    shutil.copytree(
        Path(sx.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "_kernels" / "__pycache__").touch()  # a file: it stops even root
    (tmp_path / "file").touch()
    script = (
        "import sys, anndata, numpy, scexshrink as sx;"
        "sx.pp.exshrink(anndata.AnnData(numpy.array([[1, 2, 9]], sys.argv[1])))"
    )

    def compiles(home, dtype):
        env = {
            key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"
        }
        env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home)}
        command = [sys.executable, "-c", script, dtype]
        done = subprocess.run(
            command,
            cwd=package.parent,
            env=env,
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stderr.count("compiling")

    assert compiles(tmp_path / "home", "int32") == 1
    assert compiles(tmp_path / "home", "float64") == 0
    assert compiles(tmp_path / "file", "int32") == 1  # nowhere to cache at all
    with (package / "_kernels" / "histogram.py").open("a") as helpers:
        helpers.write("# an upgrade, in a file that has no kernel of its own\n")
    assert compiles(tmp_path / "home", "int32") == 1
