import neighborhoods as measures
import numpy as np
import pytest
from calls import assert_refused
from tables import study

import scexshrink as sx


@pytest.fixture
def adata():
    return sx.pp.recipe(study(), "batch", copy=True)


@pytest.mark.parametrize("key", ["ca", "ca_integrated"])
def test_it_matches_a_plain_count_of_neighbours(adata, key):
    near = measures.nearest(adata.obsm[f"X_{key}"])
    batch = adata.obs["batch"].to_numpy(str)
    assert sx.get.mixing(adata, key=key)["all"] == pytest.approx(
        measures.mixing(near, batch)
    )
    for name, value in sx.get.mixing(adata, "label", key=key).items():
        cells = (adata.obs["label"] == name).to_numpy()
        assert value == pytest.approx(
            np.divide(*measures.foreign_and_chance(near, batch, cells))
        )


def test_any_column_serves_as_the_batch(adata):
    assert sx.get.mixing(adata, batch_key="label")["all"] < 0.02
    assert sx.get.mixing(adata, "batch").isna().all()


def test_refusals_give_the_cure(adata):
    adata.obs["one"] = "a"
    assert_refused(sx.get.mixing, adata, "two batches", batch_key="one")
    assert_refused(
        sx.get.mixing, sx.tl.ca(study(), copy=True), "not integrated.*key='ca'"
    )


def test_integrating_again_clears_the_stale_graph(adata):
    sx.tl.integrate(adata, "batch", key_added="other")
    assert "connectivities" in adata.obsp
    sx.tl.integrate(adata, "batch", theta=4)
    with pytest.raises(sx.OutOfDateError, match=r"use(_rep='|='obsm.)X_ca_integrated'"):
        sx.tl.cluster(adata)


def test_a_group_with_next_to_no_chance_to_mix_has_no_value():
    adata = study()
    adata.obs.loc[adata.obs_names[adata.obs["label"] == "type0"][2:], "batch"] = "a"
    sx.tl.ca(adata)
    mixing = sx.get.mixing(adata, "label", batch_key="batch", key="ca")
    assert list(mixing.isna()) == [True, False, False, False]
