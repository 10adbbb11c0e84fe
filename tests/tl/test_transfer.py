"""Labels and pictures for new cells."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from tables import assert_close, noticed, round_trip, simulate, snapshot, study

import scexshrink as sx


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
    is_a = (reference.obs["batch"] == "a").to_numpy()
    sizes = np.where(is_a, is_a.sum(), (~is_a).sum())
    weights = np.maximum(sizes, 90) / sizes  # the rarer label counts as the average one
    weights /= weights.mean()
    scale = np.sqrt(np.diag(np.cov(points.T, aweights=weights, bias=True)).mean())
    judge = LogisticRegression(tol=1e-8).fit(
        points / scale, reference.obs["batch"], weights
    )
    for_a = np.average(is_a[near], axis=1, weights=weights[near])
    votes = np.column_stack([for_a, 1 - for_a])
    regression = judge.predict_proba(query.obsm["X_ca"] / scale)
    chances = query.obsm["batch_probabilities"]
    assert_close(chances, (votes + regression) / 2, 1e-3)
    assert list(query.obs["batch_predicted"]) == list(chances.idxmax(axis=1))
    support = votes[range(100), chances.to_numpy().argmax(axis=1)]
    assert_close(query.obs["batch_confidence"], support * familiar)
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


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_labels_of_any_spelling_can_be_saved(pair, tmp_path, file):
    query, reference = pair
    names = ["CD4+/CD25", "CD4+_CD25", ".."]
    reference.obs["type/state"] = reference.obs["label"].cat.rename_categories(names)
    sx.tl.project(query, reference, obs="type/state")
    saved = round_trip(query, tmp_path / file)
    assert set(saved.obs["type_state_predicted"]) == set(names)
    assert list(saved.obsm["type_state_probabilities"]) == [
        "CD4+_CD25_",
        "CD4+_CD25",
        "unnamed",
    ]


def test_a_label_ignores_whether_the_query_is_centred_on_itself():
    cells = study(1200, shift=0.3)
    new = cells.obs["batch"] == "c"
    reference = sx.tl.ca(cells[~new], batch_key="batch", copy=True)
    whole, few = (
        sx.tl.project(query, reference, obs="label", copy=True).obsm[
            "label_probabilities"
        ]
        for query in (cells[new], cells[new][:5])
    )
    assert_close(few, whole[:5])


@pytest.mark.parametrize("n_rare", [8, 15])
def test_a_rare_type_beside_a_common_one_is_found(n_rare):
    adata, rng, kind = (
        simulate(3000, 400),
        np.random.default_rng(0),
        np.arange(3000) % 3,
    )
    rates = rng.lognormal(0, 1, 400) * np.exp(
        np.c_[[0.12, 0, 0.5]] * rng.normal(size=400)
    )
    adata.X = rng.poisson(2 * rates[kind])
    known = np.arange(3000) < np.where(kind, 1500, 3 * n_rare)
    reference, query = (
        sx.pp.recipe(adata[known], n_comps=10, copy=True),
        adata[1500:].copy(),
    )
    sx.tl.project(query, reference, obs="label")
    right = query.obs["label_predicted"] == query.obs["label"]
    assert right.groupby(query.obs["label"], observed=True).mean().min() > 0.6


def test_a_panel_is_refused_with_the_cure_that_works():
    adata = simulate(600)
    query = adata[:, np.isin(np.arange(120), [0, 1, 5, 6, 10, 11])]
    query = query[query.X.any(axis=1)].copy()
    with pytest.raises(
        ValueError, match=r"small panel.*mask_var=reference.var_names.isin"
    ):
        sx.tl.project(query, sx.tl.ca(adata, copy=True), obs="label")
    reference = sx.tl.ca(
        adata[query.obs_names],
        mask_var=adata.var_names.isin(query.var_names),
        flavor="rarefied",
        copy=True,
    )
    sx.tl.project(query, reference, obs="label")
    assert np.mean(query.obs["label_predicted"] == query.obs["label"]) > 0.95


def test_a_query_loses_its_depleted_genes_and_a_sorted_one_none(notices):
    cells = simulate(600, 300, depth=3000)
    common = np.argsort(-cells.X[:, 15:].sum(axis=0))[:15] + 15
    lacks_them = np.flatnonzero(cells.obs["label"] == "type2")[:20]
    cells.obs["sorted"] = np.isin(np.arange(600), lacks_them)
    rng = np.random.default_rng(0)
    where = np.ix_(lacks_them, common)
    cells.X[where] = rng.binomial(cells.X[where].astype(int), 0.05)
    reference, query = cells[::2].copy(), cells[1::2].copy()
    sx.pp.recipe(reference)
    for some in (query.obs["sorted"], query.obs["label"] == "type0"):
        sx.tl.project(query[some].copy(), reference, obs="label")
    assert "far rarer" not in notices.getvalue()
    query.X[:, common] = rng.binomial(query.X[:, common].astype(int), 0.1)
    with noticed(rf"far rarer in the query.*'g{common[0]}'"):
        sx.tl.project(query, sx.get.reference(reference), obs="label")


def test_ribosomal_genes_are_named_for_nuclei_and_for_no_sorted_type(real, notices):
    cells = real("pbmc3k")
    reference, query = cells[::2].copy(), cells[1::2].copy()
    sx.tl.ca(reference, flavor="rarefied")
    for label in ("Platelet", "FCGR3A+ Mono", "NK"):
        sx.tl.project(query[query.obs["label"] == label].copy(), reference, obs="label")
    assert "far rarer" not in notices.getvalue()
    ribosomal = query.var_names.str.match(r"RP[LS]\d")[query.X.indices]
    query.X.data[ribosomal] = np.random.default_rng(0).binomial(
        query.X.data[ribosomal], 0.1
    )
    with noticed("far rarer in the query.*: 'RP[LS]"):
        sx.tl.project(query, reference, obs="label")
    naive = query.obs[query.obs["label"] == "Naive CD4 T"]
    assert np.mean(naive["label_predicted"] == "Naive CD4 T") > 0.7
