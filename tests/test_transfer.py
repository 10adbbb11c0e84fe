"""Labels and pictures for new cells, and references with batches."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score
from tables import assert_close, round_trip, simulate, snapshot, study

import scexshrink as sx
from scexshrink import _neighbours


@pytest.fixture
def pair():
    cells = simulate(300, depth=60)
    reference, query = cells[:200].copy(), cells[200:].copy()
    sx.tl.ca(reference, 5, flavor="rarefied")
    reference.obsm["X_umap"] = np.random.default_rng(0).normal(size=(200, 2))
    return query, reference


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_votes_and_places_match_a_literal_search(pair, tmp_path, file):
    query, reference = pair
    reference, own = round_trip(reference, tmp_path / file)[20:], query.obs.copy()
    sx.tl.project(query, reference, obs=["label", "batch"], obsm="X_umap")
    points = reference.obsm["X_ca"]
    distances = cdist(query.obsm["X_ca"], points)
    near = np.argsort(distances)[:, :15]
    usual = np.sort(cdist(points, points))[:, 1:16].mean(axis=1)[near].mean(axis=1)
    familiar = np.minimum(1, usual / np.sort(distances)[:, :15].mean(axis=1))
    is_a = (reference.obs["batch"] == "a").to_numpy()[near].mean(axis=1)
    assert list(query.obs["batch_predicted"] == "a") == list(is_a > 0.5)
    assert_close(query.obs["batch_confidence"], np.maximum(is_a, 1 - is_a) * familiar)
    assert_close(
        query.obsm["X_umap"], np.median(reference.obsm["X_umap"][near], axis=1)
    )
    assert (query.obs["label_predicted"] == query.obs["label"]).mean() > 0.9
    pd.testing.assert_frame_equal(query.obs[own.columns], own)
    assert "label_predicted" in round_trip(query, tmp_path / f"q{file}").obs


def test_unlabelled_cells_do_not_vote_and_empty_ones_get_no_label(pair):
    query, reference = pair
    reference.obs["label"] = reference.obs["label"].where(np.arange(200) % 4 == 0)
    query.X[0] = 0
    with pytest.warns(UserWarning, match="empty"):
        sx.tl.project(query, reference, obs="label", obsm="X_umap")
    assert list(query.obs["label_predicted"].isna()) == [True] + [False] * 99
    assert query.obs["label_confidence"].iloc[0] == 0
    assert np.isnan(query.obsm["X_umap"][0]).all()


def test_a_reference_of_a_few_cells_votes_with_a_warning(pair):
    query, reference = pair
    with pytest.warns(UserWarning, match="Only 1 cells"):
        sx.tl.project(query, reference[:1], obs="label")
    assert set(query.obs["label_predicted"]) == {"type0"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"obs": "none"}, "choices are"),
        ({"obs": "ca_mass"}, "measurements"),
        ({"obs": 3}, "a name or a list"),
        ({"obsm": "X_tsne"}, "choices are.*'X_umap'"),
        ({"obsm": "X_ca"}, "the axes themselves"),
    ],
)
def test_refusals_change_nothing(pair, options, cause):
    before = snapshot(pair[0])
    with pytest.raises(ValueError, match=cause):
        sx.tl.project(*pair, **options)
    np.testing.assert_equal(snapshot(pair[0]), before)


def test_the_confidence_falls_for_a_type_that_the_reference_lacks():
    cells = study(shift=0)
    reference, query = cells[:400], cells[400:].copy()
    reference = sx.tl.ca(reference[reference.obs["label"] != "type0"], copy=True)
    sx.tl.project(query, reference, obs="label")
    known = query.obs["label"] != "type0"
    assert roc_auc_score(known, query.obs["label_confidence"]) > 0.95


@pytest.mark.parametrize("flavor", ["depth", "rarefied", "classic"])
def test_one_type_of_a_known_batch_lands_on_itself(flavor):
    reference = sx.tl.ca(study(), 10, flavor=flavor, batch_key="batch", copy=True)
    cells = reference[
        (reference.obs["label"] == "type1") & (reference.obs["batch"] != "a")
    ]
    query = ad.AnnData(cells.X.copy(), obs=cells.obs[["batch"]], var=cells.var[[]])
    sx.tl.project(query, reference[:5])
    assert_close(query.obsm["X_ca"], cells.obsm["X_ca"])


@pytest.mark.parametrize("n_cells", [1, 40])
def test_one_type_of_a_new_batch_is_not_centred_on_itself(n_cells):
    cells = study(shift=0.2)
    new = cells.obs["batch"] == "c"
    reference = sx.tl.ca(cells[~new], batch_key="batch", copy=True)
    query = cells[new & (cells.obs["label"] == "type1")][:n_cells].copy()
    sx.tl.project(query, reference, obs="label")
    assert set(query.obs["label_predicted"]) == {"type1"}
    assert query.obs["label_confidence"].mean() > 0.6


def test_a_new_batch_of_like_composition_loses_its_shift():
    cells = study(1200, shift=0.3)
    new = cells.obs["batch"] == "c"
    reference, query = (
        sx.tl.ca(cells[~new], batch_key="batch", copy=True),
        cells[new].copy(),
    )
    sx.tl.project(query, reference)
    mean = np.average(query.obsm["X_ca"], axis=0, weights=query.X.sum(axis=1))
    assert np.abs(mean).max() < 1e-5 * np.abs(query.obsm["X_ca"]).max()


@pytest.mark.parametrize("same", [True, False])
def test_the_search_in_bins_finds_nearly_all_neighbours(monkeypatch, same):
    rng = np.random.default_rng(0)
    cloud = rng.normal(size=(12_000, 20)) / np.arange(1, 21)
    cloud[:30] += 5  # a rare type
    points = cloud[::2]
    queries = points if same else cloud[1::2]
    exact = _neighbours.nearest(points, queries, 15)[1]
    monkeypatch.setattr(_neighbours, "EXACT_PAIRS", 0)
    monkeypatch.setattr(_neighbours, "_SEARCHED", 2000)
    distances, found = _neighbours.nearest(points, queries, 15)
    hits = (found[:, :, None] == exact[:, None]).any(axis=2)
    assert 0.95 < hits.mean() < 1
    assert hits[:15].all()
    assert_close(distances, np.linalg.norm(points[found] - queries[:, None], axis=2))
