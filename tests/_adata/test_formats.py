"""Files that a release wrote keep working."""

from pathlib import Path

import anndata as ad
import numpy as np
import pytest
from tables import assert_close, round_trip, snapshot

import scexshrink as sx
from scexshrink._adata.core.records import FORMAT_VERSION
from scexshrink._adata.core.soup import MeasuredSoups
from scexshrink._adata.integration.record import IntegrationRecord


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return ad.read_h5ad(
        Path(__file__).parents[1] / "stored" / f"format-{request.param}.h5ad"
    )


@pytest.mark.parametrize(("key", "obsm_key"), [("ca", "X_ca"), ("batched", "batched")])
def test_cells_are_projected_onto_it(stored, key, obsm_key):
    query = ad.AnnData(stored.X, obs=stored.obs[["batch"]], var=stored.var[[]])
    query = query[:, ::-1].copy()
    sx.tl.project(query, stored, key=key)
    assert_close(query.obsm[obsm_key], stored.obsm[obsm_key])


def test_one_type_of_a_batch_lands_on_itself(stored):
    cells = stored[(stored.obs["label"] == 1) & (stored.obs["batch"] == 0)]
    query = ad.AnnData(cells.X.copy(), obs=cells.obs[["batch"]], var=cells.var[[]])
    sx.tl.project(query, stored, key="batched")
    assert_close(query.obsm["batched"], cells.obsm["batched"])


@pytest.mark.parametrize("loss", ["cells", "counts", "batches"])
def test_format_1_says_what_it_assumes_where_centres_cannot_be_recovered(loss):
    stored = ad.read_h5ad(Path(__file__).parents[1] / "stored" / "format-1.h5ad")
    cells = stored[stored.obs["label"] == 1]
    query = ad.AnnData(cells.X.copy(), var=cells.var[[]])
    wanted = cells.obsm["batched"].mean(0)
    if loss == "cells":
        stored = stored[:12]
    elif loss == "counts":
        stored.X = stored.X.log1p()
    else:
        stored.obs["batch"] = np.arange(24) // 12
    with pytest.warns(UserWarning, match=r"without the centres.*assumes"):
        sx.tl.project(query, stored, key="batched")
    error = np.linalg.norm(query.obsm["batched"].mean(axis=0) - wanted)
    assert error < 0.2 * np.linalg.norm(wanted)


def test_its_records_are_followed_and_read(stored):
    assert_close(sx.tl.ca(stored, 4, copy=True).obsm["X_ca"], stored.obsm["X_ca"])
    again = sx.tl.markers(stored, "label", copy=True).uns["ca_markers"]
    assert_close(again["scores"]["0"], stored.uns["ca_markers"]["scores"]["0"])
    for key in ("ca", "batched", "lra"):
        for axis in ("obs", "var"):
            table = sx.get.contributions(stored, axis=axis, key=key)
            assert table["contribution_1"].sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
def test_everything_survives_another_round_trip(stored, tmp_path, name):
    before, after = snapshot(stored), snapshot(round_trip(stored, tmp_path / name))
    for state in (before, after):
        for record in state["uns"].values():
            record["batches"] = list(record.get("batches", ()))
            record["names"] = np.asarray(record.get("names")).tolist()  # in any dtype
    np.testing.assert_equal(after, before)


def test_a_later_format_asks_for_an_upgrade(stored):
    stored.uns["ca"]["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="Upgrade scexshrink"):
        sx.get.contributions(stored)


def test_format_2_keeps_the_common_depth():
    stored = ad.read_h5ad(Path(__file__).parents[1] / "stored" / "format-2.h5ad")
    query = ad.AnnData(stored.X[:3], var=stored.var[[]])
    sx.tl.project(query, stored, key="rarefied")
    assert_close(query.obsm["rarefied"], stored.obsm["rarefied"][:3])


def test_an_integration_of_format_2_opens_whole_and_asks_to_be_run_again():
    stored = ad.read_h5ad(Path(__file__).parents[1] / "stored" / "format-2.h5ad")
    assert stored.obsm["rarefied_integrated"].shape == (24, 4)
    with pytest.raises(ValueError, match=r"Run `tl.integrate` again"):
        sx.tl.markers(stored, "label", key="rarefied_integrated")
    with pytest.warns(UserWarning, match="fewer than 15"):
        sx.tl.integrate(stored, "batch", key="rarefied")
    sx.tl.markers(stored, "label", key="rarefied_integrated")


@pytest.mark.parametrize("version", [3, 4, 5, 6, 7])
def test_later_formats_keep_the_model_of_their_integration(version):
    stored = ad.read_h5ad(
        Path(__file__).parents[1] / "stored" / f"format-{version}.h5ad"
    )
    query = ad.AnnData(stored.X, obs=stored.obs[["batch"]], var=stored.var[[]])
    sx.tl.project(query, stored, key="rarefied_integrated", obs="label")
    assert_close(
        query.obsm["rarefied_integrated"], stored.obsm["rarefied_integrated"], 0.1
    )
    assert list(query.obs["label_predicted"]) == list(stored.obs["label"])


@pytest.mark.parametrize("version", [3, 4, 5, 6, 7])
def test_a_stored_recipe_leads_to_its_counts(version):
    stored = ad.read_h5ad(
        Path(__file__).parents[1] / "stored" / f"format-{version}-recipe.h5ad"
    )
    assert_close(sx.pp.rarefy(stored, copy=True).layers["rarefied"], stored.X)


def test_the_recipe_of_format_3_says_only_that_genes_were_cut():
    stored = ad.read_h5ad(Path(__file__).parents[1] / "stored" / "format-3-recipe.h5ad")
    with pytest.warns(UserWarning, match="Genes were cut") as caught:
        sx.pp.rarefy(stored[:, :20].copy())
    assert len(caught) == 1


def test_format_4_keeps_its_tree():
    stored = ad.read_h5ad(Path(__file__).parents[1] / "stored" / "format-4-recipe.h5ad")
    ax = sx.pl.tree(stored, show=False)
    assert len(ax.get_yticks()) == stored.obs["cluster_state"].nunique() > 1


def test_format_5_keeps_an_integration_without_batches():
    stored = ad.read_h5ad(Path(__file__).parents[1] / "stored" / "format-5.h5ad")
    query = ad.AnnData(stored.X, var=stored.var[[]])
    sx.tl.project(query, stored, key="steady")
    assert_close(query.obsm["steady"], stored.obsm["steady"], 1e-4)


@pytest.mark.parametrize(("version", "wanted"), [(5, None), (6, ())])
def test_format_6_says_which_batches_were_named_as_sorted(version, wanted):
    stored = ad.read_h5ad(
        Path(__file__).parents[1] / "stored" / f"format-{version}.h5ad"
    )
    assert (
        IntegrationRecord.read(stored, "rarefied_integrated").sorted_batches == wanted
    )


def test_format_7_keeps_the_verdicts_the_soups_and_the_names():
    stored = ad.read_h5ad(Path(__file__).parents[1] / "stored" / "format-7-recipe.h5ad")
    assert list(sx.get.samples(stored)["barcodes"]) == [12, 12]
    axes = sx.pl.quality(stored, show=False)
    assert sum(len(dots.get_offsets()) for ax in axes for dots in ax.collections) == 24
    assert list(MeasuredSoups.read(stored).samples.codes) == list(stored.obs["batch"])
    assert set(sx.get.clusters(stored, "cluster_state")["cell_type"]) == set(
        stored.obs["cell_type"]
    )
