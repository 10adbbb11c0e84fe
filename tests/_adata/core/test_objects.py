import anndata as ad
import calls
import numpy as np
import pytest
from arrays import KINDS, MATRICES, open_as
from calls import assert_same_numbers, each
from scipy import sparse
from tables import assert_close, simulate, snapshot

import scexshrink as sx


@calls.on_kinds([*calls.LAYERS, calls.ca, calls.lra], KINDS[::-1])
def test_copy_leaves_every_kind_of_object_alone(call, array_type, adata):
    adata = array_type(adata)
    before = snapshot(adata)
    result = getattr(sx.pp if call in calls.LAYERS else sx.tl, call.__name__)(
        adata, copy=True
    )
    assert call.__name__ in result.uns
    np.testing.assert_equal(snapshot(adata), before)


@calls.crossed(calls.ALL, "kind", ["csr_matrix", "dense", "csc_array"])
@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_a_view_leaves_its_parent_alone(call, kind, adata):
    parent = ad.concat([simulate(seed=5), adata], index_unique="-")
    parent.X = MATRICES[kind](parent.X)
    before = snapshot(parent)
    assert_same_numbers(call, parent[adata.n_obs :])
    np.testing.assert_equal(snapshot(parent), before)


@each([call for call in calls.ALL if call is not calls.project])
@pytest.mark.filterwarnings("ignore:.* names are not unique")
def test_duplicate_names_change_nothing(call, adata):
    adata.obs_names, adata.var_names = ["c"] * adata.n_obs, ["g"] * adata.n_vars
    assert_same_numbers(call, adata)


@pytest.mark.parametrize("call", [c for c in calls.ALL if c is not calls.plot_beta])
def test_an_object_whose_annotations_are_lazy_too(adata, tmp_path, call):
    adata.write_zarr(tmp_path / "a.zarr")
    opened = ad.experimental.read_lazy(tmp_path / "a.zarr")
    for actual, expected in zip(call(opened), call(adata), strict=True):
        assert_close(actual, expected)


@pytest.mark.parametrize("kind", ["lazy", "backed"])
@pytest.mark.parametrize("shape", ["whole", "view", "no X"])
def test_results_that_were_read_back_serve_every_function(adata, tmp_path, kind, shape):
    adata.layers["counts"] = sparse.csr_matrix(adata.X)
    adata.uns["label_colors"] = ["red", "blue", "green"]
    adata.var["symbol"] = adata.var_names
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
