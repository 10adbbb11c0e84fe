import numpy as np
import pandas as pd
import pytest
from calls import assert_refused
from scipy import sparse
from sklearn.metrics import average_precision_score, f1_score
from tables import simulate, snapshot

import scexshrink as sx

COLUMNS = ["doublet_score", "doublet_probability", "predicted_doublet"]


@pytest.fixture
def adata():
    """Return 900 cells, of which the first 30 are sums of two of different types."""
    cells = simulate(930, 300, depth=600)
    cells.X[:30] += cells.X[np.arange(901, 931) % 930]
    cells.X = sparse.csr_matrix(cells.X)
    return cells[:900].copy()


def test_planted_doublets_are_found_and_nothing_else_is_written(adata):
    before = snapshot(adata)
    sx.pp.doublets(adata)
    called = adata.obs["predicted_doublet"]
    assert called[:30].mean() > 0.8
    assert called[30:].mean() < 0.01
    assert list(called) == list(adata.obs["doublet_probability"] > 0.5)
    adata.obs = adata.obs.drop(columns=COLUMNS)
    np.testing.assert_equal(snapshot(adata), before)


@pytest.mark.parametrize("n_types", [1, 5])
def test_types_without_doublets_get_few_calls(n_types):
    adata = sx.pp.doublets(simulate(2000, 400, n_types, depth=1000), copy=True)
    assert adata.obs["predicted_doublet"].mean() <= 0.02


def test_more_doublets_than_expected_are_still_found():
    adata = simulate(1080, 300, depth=600)
    adata.X[:80] += adata.X[1000:]
    assert (
        sx.pp.doublets(adata[:1000], copy=True).obs["predicted_doublet"][:80].mean()
        > 0.8
    )


def test_each_capture_is_judged_alone_also_after_the_recipe_on_one_thread(
    adata, on_one_thread
):
    own = adata.obs["batch"] == "b"
    alone = sx.pp.doublets(adata[own], copy=True)
    sx.pp.recipe(adata)
    with on_one_thread():
        sx.pp.doublets(adata, "batch")
    pd.testing.assert_frame_equal(adata.obs.loc[own, COLUMNS], alone.obs[COLUMNS])
    adata.obs["planted"] = np.arange(900) < 30
    wanted = adata.obs.groupby("planted")["predicted_doublet"].mean()
    np.testing.assert_allclose(
        sx.get.clusters(adata, "planted")["doublet_share"], wanted
    )


def test_small_captures_and_empty_cells_get_no_calls(adata):
    adata.obs["lane"] = ["x", "y"] * 10 + ["z"] * 880
    adata.X = adata.X.toarray()
    adata.X[-3:] = 0
    with pytest.warns(UserWarning, match="3 of 900|no calls: 'x', 'y'") as caught:
        sx.pp.doublets(adata, "lane")
    assert len(caught) == 2
    assert list(adata.obs["doublet_score"].isna()) == [True] * 20 + [False] * 880
    assert not adata.obs["predicted_doublet"].iloc[np.r_[:20, -3:0]].any()


def test_the_rate_is_capped(adata):
    free, capped = (
        sx.pp.doublets(adata, max_rate=rate, copy=True).obs for rate in (1, 1e-3)
    )
    assert capped["doublet_probability"].sum() < free["doublet_probability"].sum() / 2
    assert_refused(sx.pp.doublets, adata, r"max_rate.*\[0, 1\]", max_rate=8)


def test_too_many_cells_and_scrublets_columns_get_a_warning(adata, monkeypatch):
    monkeypatch.setattr("scexshrink.pp._doublets._LARGEST_CAPTURE", 800)
    adata.obs["doublet_score"] = 0.0
    with pytest.warns(
        UserWarning, match="one capture.*`batch_key`|replaces `obs"
    ) as caught:
        sx.pp.doublets(adata)
    assert len(caught) == 2


def test_doublets_that_genotypes_show_are_found(real):
    obs = sx.pp.doublets(real("more/dbl_pbmc_a"), copy=True).obs
    assert average_precision_score(obs["doublet"], obs["doublet_score"]) > 0.5
    assert f1_score(obs["doublet"], obs["predicted_doublet"]) > 0.55
