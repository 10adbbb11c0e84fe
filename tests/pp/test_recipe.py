import os
import subprocess
import sys

import anndata as ad
import dask.array as da
import numpy as np
import pytest
import scanpy as sc
from calls import assert_refused
from scipy import sparse
from scipy.spatial.distance import pdist
from tables import assert_close, noticed, round_trip, snapshot, study

import scexshrink as sx


@pytest.fixture
def adata():
    adata = study(300, 120)
    adata.X = sparse.csr_matrix(adata.X)
    return adata


def test_it_is_made_of_the_public_steps_and_moves_the_counts(adata):
    steps, counts = sx.tl.ca(adata, flavor="rarefied", copy=True), adata.X
    sx.tl.integrate(steps, "batch", theta=1)
    sx.pp.rarefy(steps)
    sx.pp.recipe(adata, "batch", theta=1)
    assert np.shares_memory(adata.layers["counts"].data, counts.data)
    assert_close(adata.layers["counts"], steps.X, 0)
    assert_close(adata.X, steps.layers["rarefied"], 0)
    assert_close(adata.obsm["X_ca_integrated"], steps.obsm["X_ca_integrated"], 0)
    assert adata.uns["neighbors"]["params"]["use_rep"] == "X_ca_integrated"


def test_the_graph_is_scanpys(adata):
    sx.pp.recipe(adata, n_neighbors=10)
    theirs = ad.AnnData(adata.obsm["X_ca"])
    sc.pp.neighbors(theirs, 10)
    for key in ("distances", "connectivities"):
        assert_close(adata.obsp[key], theirs.obsp[key], 1e-3)
    assert adata.uns["neighbors"]["params"]["n_neighbors"] == 10


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_later_calls_find_the_counts(adata, tmp_path, file):
    sx.pp.exshrink(adata)
    sx.tl.ca(adata, 5, key_added="early")
    done = round_trip(sx.pp.recipe(adata, copy=True), tmp_path / file)

    def results(table):
        sx.tl.rank_genes_groups(table, "label")
        return [
            sx.get.denoised(table, "g0", key="early").X,
            table.uns["rank_genes_groups"]["scores"]["type0"],
            sx.tl.ca(table, 3, copy=True).obsm["X_ca"],
            sx.tl.project(table, table, key="early", copy=True).obsm["early"],
            sx.pp.exshrink(table, copy=True).layers["exshrink"],
            sx.pp.james_stein(table, copy=True).layers["james_stein"],
            sx.pp.recipe(table, copy=True).X,
        ]

    for actual, expected in zip(results(done), results(adata), strict=True):
        assert_close(actual, expected)


def test_a_second_call_leaves_nothing_of_the_first(adata):
    once = sx.pp.recipe(adata, (), copy=True)
    sx.pp.recipe(adata, "batch")
    sx.pp.recipe(adata, ())
    np.testing.assert_equal(snapshot(adata), snapshot(once))


def test_the_samples_are_remembered(adata):
    def batches(adata, *given):
        sx.pp.recipe(adata, *given, n_comps=5)
        return adata.uns.get("ca_integrated", {"params": {}})["params"].get("batch_key")

    adata.obs["sample"] = adata.obs_names
    assert batches(adata) is None
    adata.obs["sample"] = np.resize(["x", "y"], adata.n_obs)
    assert batches(adata) == "sample"
    assert [batches(adata, "batch"), batches(adata[::2].copy())] == ["batch"] * 2
    assert (
        batches(adata[adata.obs["batch"] == adata.obs["batch"].iloc[0]].copy()) is None
    )
    assert [batches(adata, ()), batches(adata)] == [None, None]


def test_no_data_is_lost(adata):
    counts = adata.X.copy()
    adata.layers["counts"] = 2 * counts
    assert_refused(sx.pp.recipe, adata, r"other values than `X`.*layer='counts'")
    adata.X, adata.uns["log1p"] = counts.log1p(), {"base": 2}
    sx.pp.recipe(adata, layer="counts")
    assert_close(adata.layers["X_before_recipe"], counts.log1p(), 0)
    assert adata.uns["log1p"] == {}
    adata.X = counts  # new counts, which must not pass for the recipe's own values
    assert_refused(sx.pp.recipe, adata, "other values than `X`")


def test_a_failed_step_changes_nothing(adata, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    assert_refused(sx.pp.recipe, adata, "counts the cell itself", n_neighbors=1)
    monkeypatch.setattr("scexshrink._methods.rarefying.transformed_layer", fail)
    assert_refused(sx.pp.recipe, adata, None, KeyboardInterrupt, batch_key="batch")


@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_neither_a_parent_nor_a_file_is_overwritten(adata, tmp_path):
    before, view = snapshot(adata), adata[:200]
    sx.pp.recipe(view)
    np.testing.assert_equal(snapshot(adata), before)
    assert_close(view.layers["counts"], adata.X[:200], 0)
    adata.write_h5ad(tmp_path / "a.h5ad")
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r+")
    assert_refused(sx.pp.recipe, backed, "backed file")
    backed.file.close()


def test_x_stays_lazy_and_a_raw_that_repeats_the_counts_goes(adata):
    adata.raw = adata.copy()
    adata.X = da.from_array(adata.X, chunks=(100, -1), asarray=False)
    with noticed("only repeated the counts"):
        sx.pp.recipe(adata)
    assert isinstance(adata.X, da.Array)
    assert adata.raw is None


def test_a_raw_with_more_genes_is_kept_elsewhere(adata):
    adata.raw = adata.copy()
    fewer = sx.pp.recipe(adata[:, 10:], copy=True)
    assert fewer.raw is None
    assert_close(fewer.obsm["raw_before"], adata.X, 0)
    assert fewer.uns["raw_before"].index.equals(adata.var_names)


@pytest.mark.parametrize("name", ["pbmc3k", "li_celllines", "kotliarov_adt"])
def test_its_values_are_no_counts_once_the_record_is_lost(real, name):
    adata = sx.pp.recipe(real(name)[:300], n_comps=3, copy=True)
    with pytest.raises(ValueError, match=r"must hold counts.*layer='counts'"):
        sx.tl.ca(ad.concat([adata]))


@pytest.mark.usefixtures("as_large")
def test_a_large_table_stops_early_by_the_same_rule_as_tl_ca(real):
    adata = real("pbmc_facs")
    damped, exact = (
        sx.tl.ca(adata, flavor="rarefied", denoise=d, copy=True) for d in (True, False)
    )
    sx.pp.recipe(adata)
    assert_close(adata.obsm["X_ca"], damped.obsm["X_ca"], 0)
    edge, inertia = exact.uns["ca"]["noise_edge"], exact.uns["ca"]["inertia"]
    wanted = pdist(exact.obsm["X_ca"][::5] * np.sqrt(np.maximum(1 - edge / inertia, 0)))
    error = np.linalg.norm(pdist(adata.obsm["X_ca"][::5]) - wanted) / np.linalg.norm(
        wanted
    )
    assert 1e-5 < error < 0.01


def test_masked_genes_stay_out_of_the_graph_and_in_x(adata):
    adata.var["keep"] = keep = np.arange(120) % 3 > 0
    whole, cut = (sx.pp.recipe(a, copy=True) for a in (adata, adata[:, keep].copy()))
    sx.pp.recipe(adata, mask_var="keep")
    assert_close(adata.X, whole.X, 0)
    assert_close(adata.obsp["connectivities"], cut.obsp["connectivities"], 1e-4)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_that_is_forked_afterwards_can_run_it_all_again():
    script = """
import multiprocessing, sys, numpy, scexshrink as sx
from sklearn.cluster import KMeans
from scexshrink._methods.neighbors import search
search.EXACT_PAIRS = 0
def work():
    adata = sx.datasets.pbmc68k()
    adata.obs["sample"] = ["a", "b"] * 350
    sx.pp.recipe(adata, "sample")
    sx.tl.project(adata, adata, obs="bulk_labels", copy=True)
work()
KMeans(3).fit(numpy.random.default_rng(0).random((5000, 5)))  # it starts OpenMP's threads
child = multiprocessing.get_context("fork").Process(target=work)
child.start()
child.join(120)
status = child.exitcode
child.kill()
sys.exit(status != 0)
"""
    free = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    subprocess.run([sys.executable, "-c", script], env=free, check=True)
