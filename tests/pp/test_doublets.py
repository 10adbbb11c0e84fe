import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from calls import assert_refused
from scipy import sparse
from sklearn.metrics import average_precision_score, f1_score
from tables import noticed, simulate, snapshot, study, with_empty_droplets

import scexshrink as sx
from scexshrink._methods.quality.doublets import _likelihood_ratios, _limited_rate

COLUMNS = ["doublet_score", "doublet_probability", "predicted_doublet"]


@pytest.fixture
def adata():
    """Return 900 cells, of which the first 30 are sums of two of different types."""
    cells = simulate(930, 300, depth=600)
    cells.X[:30] += cells.X[np.arange(901, 931) % 930]
    cells.X = sparse.csr_matrix(cells.X)
    return cells[:900].copy()


def doublets(adata, **options):
    return sx.pp.doublets(adata, (), copy=True, **options).obs


def test_planted_doublets_are_found_and_nothing_else_is_written(adata):
    before = snapshot(adata)
    sx.pp.doublets(adata, ())
    called = adata.obs["predicted_doublet"]
    assert called[30:].mean() < 0.01
    # A seed moves the number found by a tenth, so this is a mean over several.
    others = [doublets(adata, rng=seed)["predicted_doublet"] for seed in range(1, 5)]
    assert np.mean([f1_score(np.arange(900) < 30, c) for c in [called, *others]]) > 0.87
    assert list(called) == list(adata.obs["doublet_probability"] > 0.5)
    adata.obs = adata.obs.drop(columns=COLUMNS)
    del adata.uns["doublets"]
    np.testing.assert_equal(snapshot(adata), before)


@pytest.mark.parametrize("n_types", [1, 5])
def test_types_without_doublets_get_few_calls(n_types):
    obs = doublets(simulate(2000, 400, n_types, depth=1000))
    assert obs["predicted_doublet"].mean() <= 0.02


def test_more_doublets_than_expected_are_still_found():
    adata = simulate(1080, 300, depth=600)
    adata.X[:80] += adata.X[1000:]
    assert doublets(adata[:1000])["predicted_doublet"][:80].mean() > 0.8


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
    with pytest.warns(UserWarning, match="no calls: 'x', 'y'") as caught:
        sx.pp.doublets(adata, "lane")
    assert len(caught) == 1
    assert list(adata.obs["doublet_score"].isna()) == [True] * 20 + [False] * 880
    assert not adata.obs["predicted_doublet"].iloc[np.r_[:20, -3:0]].any()


def test_the_rate_is_capped(adata):
    free, capped = (doublets(adata, max_rate=rate) for rate in (1, 1e-3))
    assert capped["doublet_probability"].sum() < free["doublet_probability"].sum() / 2
    assert_refused(sx.pp.doublets, adata, r"max_rate.*\[0, 1\]", max_rate=8)


def test_too_many_cells_get_a_warning_and_scrublets_column_is_kept(adata, monkeypatch):
    monkeypatch.setattr("scexshrink._adata.quality.doublets._LARGEST_CAPTURE", 800)
    adata.obs = adata.obs.drop(columns="batch").assign(doublet_score=0.0)
    with pytest.warns(UserWarning, match="one capture.*`batch_key`"):
        sx.pp.doublets(adata)
    assert (adata.obs["doublet_score_before"] == 0).all()


def test_the_samples_are_those_on_record_or_in_the_column_of_that_name(adata):
    adata = adata[:300].copy()
    adata.obs.columns = ["label", "sample"]
    wanted = sx.pp.doublets(adata, "sample", copy=True).obs["doublet_score"]
    with noticed("in each of the samples in `obs.'sample'"):
        assert sx.pp.doublets(adata, copy=True).obs["doublet_score"].equals(wanted)
    adata.obs = adata.obs.rename(columns={"sample": "well"})
    sx.pp.doublets(adata, "well")
    sx.pp.recipe(adata)
    assert adata.uns["ca_integrated"]["params"]["batch_key"] == "well"
    assert sx.pp.doublets(adata, copy=True).obs["doublet_score"].equals(wanted)


def test_doublets_that_genotypes_show_are_found(real):
    obs = sx.pp.doublets(real("more/dbl_pbmc_a"), copy=True).obs
    assert average_precision_score(obs["doublet"], obs["doublet_score"]) > 0.5
    assert f1_score(obs["doublet"], obs["predicted_doublet"]) > 0.55


def test_scores_mean_the_same_and_few_are_called_in_a_small_capture():
    cells = simulate(3000, 400, 7, depth=1000)
    small, large = doublets(cells[:300]), doublets(cells)
    assert abs(small["doublet_score"].median() - large["doublet_score"].median()) < 0.1
    assert small["predicted_doublet"].mean() <= 0.02


def test_doublets_are_found_in_a_small_capture(adata):
    obs = doublets(adata[12:312])
    assert f1_score(np.arange(300) < 18, obs["predicted_doublet"]) > 0.7


def test_the_rate_falls_smoothly_to_a_quarter_in_a_single_type():
    rates = [
        _limited_rate(0.9, likeness, 5000, None) for likeness in (0.3, 0.45, 0.6, 1)
    ]
    np.testing.assert_allclose(rates, [0.16, (0.16 * 0.02) ** 0.5, 0.02, 0.02])
    assert _limited_rate(0.01, 1, 5000, None) == pytest.approx(0.0025)


@pytest.mark.parametrize("n_sums", [2000, 18_000])
def test_the_odds_of_a_score_do_not_depend_on_the_number_of_sums(n_sums):
    """A fifth of the cells and four fifths of the sums have the high score."""
    scores = np.r_[np.arange(6000) % 5 == 0, np.arange(n_sums) % 5 > 0] * 1.0
    ratios = _likelihood_ratios(scores, np.arange(len(scores)) >= 6000)
    np.testing.assert_allclose(ratios[:2], [4, 1 / 4])


def test_a_failed_capture_is_named_and_the_others_are_judged(adata, notices):
    adata.obs["lane"] = ["good"] * 700 + ["small"] * 120 + ["failed"] * 80
    adata.X = adata.X.toarray()
    adata.X[820:] = np.arange(300) == 3
    with pytest.warns(UserWarning, match="had failed.*: 'failed'"):
        sx.pp.doublets(adata, pd.Index(["lane"]))
    assert list(adata.obs["doublet_score"].isna()) == [False] * 820 + [True] * 80
    assert "captures of under 200 cells: 'small'." in notices.getvalue()


def test_a_single_type_gets_a_notice(notices):
    doublets(simulate(500, 300, 1))
    assert "little more than depth" in notices.getvalue()


def test_empty_droplets_take_no_part(adata):
    with noticed("barcodes are empty droplets"):
        found = doublets(with_empty_droplets(adata, 600, depth=50))
    assert not found["predicted_doublet"][adata.n_obs :].any()
    calls = found["predicted_doublet"].to_numpy()[: adata.n_obs]
    assert np.mean(calls == doublets(adata)["predicted_doublet"]) > 0.98


@pytest.mark.dependencies
@pytest.mark.parametrize("sign", ["orig.ident", "barcodes"])
def test_several_samples_are_not_taken_for_one_capture(adata, sign):
    adata = adata[:200].copy()
    adata.obs.columns = ["label", "mouse"]
    sx.pp.doublets(adata)
    if sign == "barcodes":
        barcodes = np.random.default_rng(0).choice(list("ACGT"), (200, 16))
        adata.obs_names = [
            "".join(row) + f"-{k % 2 + 1}" for k, row in enumerate(barcodes)
        ]
    else:
        adata.obs[sign] = adata.obs["mouse"]
    with pytest.raises(
        ValueError, match=rf"one capture, but .*{sign}.*`batch_key=\(\)`"
    ):
        sx.pp.doublets(adata)


@pytest.mark.dependencies
def test_lazy_captures_that_are_mixed_are_read_together(adata):
    adata = adata[:240].copy()
    adata.obs["lane"] = np.arange(240) % 4
    wanted, reads = sx.pp.doublets(adata, "lane", copy=True).obs, []
    lazy = da.from_array(adata.X, (80, -1), asarray=False)
    adata.X = lazy.map_blocks(
        lambda block: reads.append(1) or block, meta=adata.X[:0, :0]
    )
    sx.pp.doublets(adata, "lane")
    assert (
        len(reads) <= 4 * 3 + 1
    )  # two passes for the doublets, two for empty droplets
    pd.testing.assert_frame_equal(adata.obs, wanted)


def test_settings_of_the_process_are_neither_read_nor_changed(adata):
    filters, wanted = list(warnings.filters), doublets(adata[:300])
    with sklearn.config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(doublets(adata[:300]), wanted)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(doublets, [adata[:300].copy(), simulate(200, 300, 1)]))
    assert warnings.filters == filters


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_captures_side_by_side_give_what_one_thread_does(on_one_thread):
    def scores():
        found = sx.pp.doublets(
            study(), "batch", rng=np.random.default_rng(1), copy=True
        )
        return found.obs["doublet_score"]

    with on_one_thread():
        wanted = scores()
    assert wanted.equals(scores())
