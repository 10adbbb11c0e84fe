import numpy as np
import pytest
from calls import assert_refused
from tables import round_trip, snapshot, study

import scexshrink as sx


@pytest.fixture
def adata():
    adata = sx.pp.recipe(study(300, 80), "batch", copy=True)
    adata.obs["patient"], adata.uns["label_colors"] = "private", list("rgbk")
    adata.obsm["X_umap"] = adata.obsm["X_ca"][:, :2].copy()
    return adata


@pytest.mark.parametrize("key", ["ca", "ca_integrated"])
@pytest.mark.parametrize("obs", [None, "label"])
@pytest.mark.filterwarnings("ignore:.*far rarer in the query")  # it has other rates
def test_it_places_cells_as_the_whole_does(adata, tmp_path, key, obs):
    small = round_trip(sx.get.reference(adata, obs), tmp_path / "a.h5ad")
    assert small.X is None
    assert not small.obsp
    assert ("patient" in small.obs) == (obs is None)
    options = {"key": key, "obs": "label", "obsm": "X_umap", "copy": True}
    whole, part = (sx.tl.project(study(90, 80), r, **options) for r in (adata, small))
    np.testing.assert_equal(snapshot(part), snapshot(whole))


def test_it_shares_no_buffer(adata):
    before, small = snapshot(adata), sx.get.reference(adata)
    for array in (small.obsm["X_ca"], small.varm["ca"], small.uns["ca"]["inertia"]):
        array[:] = 0
    small.obs.loc[:, "ca_mass"] = small.var.loc[:, "ca_mass"] = 0.0
    np.testing.assert_equal(snapshot(adata), before)


def test_what_could_not_serve_is_refused(adata):
    assert_refused(sx.get.reference, study(), "Run `tl.ca` first")
    assert_refused(sx.get.reference, adata[:, :40].copy(), "40 of the 80 genes")
    assert_refused(sx.get.reference, adata, "choices are", obs="none")
