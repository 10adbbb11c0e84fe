from functools import partial

import dense
import neighborhoods as measures
import numpy as np
import pytest
import scanpy as sc
from tables import (
    assert_close,
    common_genes,
    noticed,
    round_trip,
    simulate,
    snapshot,
    study,
)

import scexshrink as sx
from scexshrink._engine.ordering import by_position
from scexshrink._methods.integration import alignment, soft_k_means
from scexshrink._methods.integration import study as studies


@pytest.fixture
def adata():
    return sx.tl.ca(study(), 10, flavor="rarefied", copy=True)


def integrated_object(adata):
    sx.tl.ca(adata, flavor="rarefied")
    return sx.tl.integrate(adata, "batch", copy=True)


def integrated(adata):
    return integrated_object(adata).obsm["X_ca_integrated"]


def with_cells(adata, change):
    adata.obsm["X_ca_integrated"] = change(adata.obsm["X_ca_integrated"])
    return adata


def scores(adata, key):
    near, labels = measures.nearest(adata.obsm[key]), adata.obs["label"]
    return measures.purity(near, labels), measures.batch_mixing(
        near, labels, adata.obs["batch"]
    )


@pytest.mark.filterwarnings("ignore:Some cells have no counterpart")
@pytest.mark.parametrize("theta", [0, 2])
@pytest.mark.parametrize("columns", [["batch"], ["batch", "lane"]])
def test_the_study_and_new_cells_match_the_formula(monkeypatch, columns, theta):
    cells = study(700)
    adata, query = cells[:600].copy(), cells[600:].copy()
    del query.obs["batch"]
    adata.obs["lane"] = np.random.default_rng(1).integers(2, size=adata.n_obs)
    monkeypatch.setattr(alignment, "k_means", lambda points, k, **_: points[:k])
    monkeypatch.setattr(soft_k_means, "_CHUNK", 64)
    monkeypatch.setattr(
        studies, "_CLEAR_GAIN", np.inf
    )  # the formula is that of one try
    monkeypatch.setattr(studies, "_FAMILY_MIXING", 0)
    sx.tl.ca(adata, 5)
    # The first centres are the first cells, in the order in which the method takes them.
    adata = adata[
        by_position(adata.obsm["X_ca"], adata.obs["ca_mass"].to_numpy())
    ].copy()
    sx.tl.integrate(adata, columns, theta=theta)
    sx.tl.project(query, adata, key="ca_integrated")
    batch = adata.obs.groupby(columns, observed=True).ngroup().to_numpy()
    old, new = (part.obsm["X_ca"].astype(float) for part in (adata, query))
    wanted = dense.integrate(old, batch, theta, lambda points: points[:20], new)
    assert_close(adata.obsm["X_ca_integrated"], wanted[0], 1e-4)
    assert_close(query.obsm["X_ca_integrated"], wanted[1], 1e-4)


@pytest.mark.parametrize(
    ("name", "n_batches", "least"), [("pbmc3k", 2, 0.97), ("baron_human1", 5, 0.9)]
)
def test_batches_that_are_chance_move_few_neighbors(real, name, n_batches, least):
    adata = sx.tl.ca(common_genes(real(name)), flavor="rarefied", copy=True)
    adata.obs["batch"] = np.random.default_rng(0).integers(n_batches, size=adata.n_obs)
    sx.tl.integrate(adata, "batch")
    before, after = (
        measures.nearest(adata.obsm[k]) for k in ("X_ca", "X_ca_integrated")
    )
    assert (before[:, :, None] == after[:, None]).any(axis=2).mean() > least


def test_a_sample_serves_a_large_study_on_any_number_of_threads(
    monkeypatch, on_one_thread
):
    monkeypatch.setattr(studies, "_SAMPLE", 300)
    monkeypatch.setattr(studies, "_FROM_EACH_BATCH", (50, 50))
    monkeypatch.setattr(soft_k_means, "_CHUNK", 100)
    adata = sx.tl.ca(study(2000), 10, flavor="rarefied", copy=True)
    sx.tl.integrate(adata, "batch")
    assert min(scores(adata, "X_ca_integrated")) > 0.85
    with on_one_thread():
        sx.tl.integrate(adata, "batch", key_added="alone")
    np.testing.assert_array_equal(adata.obsm["alone"], adata.obsm["X_ca_integrated"])


def test_hundreds_of_batches_and_one_of_a_single_cell():
    adata = sx.tl.ca(study(12_000, 100), 10, flavor="rarefied", copy=True)
    adata.obs["well"] = ["lone", *(np.arange(11_999) // 4 % 70).astype(str)]
    with (
        pytest.warns(UserWarning, match="fewer than 15 cells"),
        noticed("into 3 families"),
    ):
        sx.tl.integrate(adata, ["batch", "well"])
    assert min(scores(adata, "X_ca_integrated")) > 0.7


def test_its_key_serves_markers_and_plots_or_is_refused_with_the_reason(adata):
    adata = sx.tl.ca(simulate(300), 10, copy=True)
    sx.tl.integrate(adata, "batch")
    key = {"key": "ca_integrated"}
    sx.tl.markers(adata, "label", **key)
    wanted = {f"g{j}" for j in range(5, 10)}
    assert set(adata.uns["ca_markers"]["names"]["type1"][:5]) == wanted
    ax = sx.pl.association(adata, "label", "type1", n_genes=5, show=False, **key)
    assert {text.get_text() for text in ax.texts} - {""} == wanted
    assert "integrated" in sx.pl.biplot(adata, show=False, **key).get_xlabel()
    for call in (
        sx.pl.inertia,
        sx.get.contributions,
        partial(sx.tl.integrate, batch_key="batch"),
    ):
        with pytest.raises(ValueError, match=r"is an integration.*key='ca'"):
            call(adata, **key)


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_a_reference_without_counts_takes_new_cells_and_never_moves(tmp_path, file):
    cells = study(1200)
    new = (cells.obs["batch"] == "c").to_numpy()
    full, query = integrated_object(cells[~new].copy()), cells[new].copy()
    full.obsm["X_umap"] = 10.0 * np.eye(4)[full.obs["label"].cat.codes]
    reference = round_trip(sx.get.reference(full), tmp_path / file)
    before = snapshot(reference)
    options = {"key": "ca_integrated", "obs": "label", "obsm": "X_umap", "copy": True}
    result = sx.tl.project(query, reference, **options)
    np.testing.assert_equal(snapshot(reference), before)
    assert list(result.obs["label_predicted"]) == list(query.obs["label"])
    assert list(result.obsm["X_umap"].argmax(axis=1)) == list(
        query.obs["label"].cat.codes
    )
    one_type = (query.obs["label"] == "type2").to_numpy()
    alone = sx.tl.project(query[one_type], reference, **options)
    assert_close(
        alone.obsm["label_probabilities"], result.obsm["label_probabilities"][one_type]
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda a: sx.tl.ca(a, 10, copy=True), "`tl.ca` has replaced the axes"),
        (lambda a: with_cells(a, lambda y: y[:, :3]), "X_ca_integrated.*cut"),
        (lambda a: with_cells(a, np.negative), "X_ca_integrated.*flipped"),
        (lambda a: with_cells(a[::2].copy(), np.negative), "X_ca_integrated.*flipped"),
        (lambda a: with_cells(a, lambda y: y[::-1]), "X_ca_integrated.*replaced"),
    ],
)
def test_a_stale_integration_names_what_changed(adata, change, cause):
    sx.tl.integrate(adata, "batch")
    sx.tl.markers(adata[::2].copy(), "label", key="ca_integrated")
    with pytest.raises(ValueError, match=cause):
        sx.tl.markers(change(adata), "label", key="ca_integrated")


@pytest.mark.parametrize("flavor", ["depth", "rarefied", "chipower", "classic"])
def test_batches_mix_and_types_do_not(flavor):
    adata = sx.tl.ca(study(), 10, flavor=flavor, copy=True)
    sx.tl.integrate(adata, "batch")
    assert scores(adata, "X_ca")[1] < 0.05
    purity, mixing = scores(adata, "X_ca_integrated")
    assert purity > 0.99
    assert mixing > 0.7


def test_a_type_that_one_batch_alone_has_stays_apart():
    adata = study(900)
    adata = adata[(adata.obs["label"] != "type0") | (adata.obs["batch"] == "b")].copy()
    near = measures.nearest(integrated(adata))
    alone = (adata.obs["label"] == "type0").to_numpy()
    assert alone[near[alone]].mean() > 0.99


@pytest.mark.parametrize(
    ("name", "label"), [("pancreas_2tech", "beta"), ("baron_mouse", "alpha")]
)
@pytest.mark.filterwarnings("ignore:Some cells have no counterpart")
def test_a_real_type_that_one_batch_alone_has_stays_apart(real, name, label):
    adata = common_genes(real(name))
    alone, batch = adata.obs["label"].str.lower() == label, adata.obs["batch"]
    keep = ~alone | (batch == batch[alone].mode()[0])
    near = measures.nearest(integrated(adata[keep].copy()))
    alone = alone[keep].to_numpy()
    assert alone[near[alone]].mean() > 0.93


def test_it_is_seeded_and_adds_only_its_own_keys(adata, tmp_path):
    before = snapshot(adata)
    sc.settings.n_jobs = -2
    first = sx.tl.integrate(adata, ["batch"], copy=True)
    np.testing.assert_equal(snapshot(adata), before)
    sc.settings.n_jobs = -1
    sx.tl.integrate(adata, "batch", key_added="mine")
    np.testing.assert_array_equal(adata.obsm["mine"], first.obsm["X_ca_integrated"])
    assert adata.obsm["mine"].dtype == np.float32
    other = sx.tl.integrate(adata, "batch", rng=1, copy=True).obsm["X_ca_integrated"]
    assert not np.array_equal(other, adata.obsm["mine"])
    del adata.obsm["mine"], adata.uns["mine"]
    np.testing.assert_equal(snapshot(adata), before)
    for file in ("a.h5ad", "a.zarr"):
        params = round_trip(first, tmp_path / file).uns["ca_integrated"]["params"]
        assert list(params["batch_key"]) == ["batch"]


def test_a_subset_with_empty_cells():
    adata = study()
    adata.X[:4] = 0
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    with pytest.warns(UserWarning, match="empty"):
        sx.tl.ca(
            adata, 10, layer="counts", mask_var=np.arange(300) > 9, key_added="mine"
        )
    adata = adata[:400].copy()
    sx.tl.integrate(adata, "batch", key="mine")
    assert not adata.obsm["mine_integrated"][:4].any()
    assert min(scores(adata[4:], "mine_integrated")) > 0.7


def test_a_batch_of_a_few_cells_gets_a_warning(adata):
    adata.obs["batch"] = ["tiny"] * 3 + list(adata.obs["batch"][3:])
    with pytest.warns(UserWarning, match="fewer than 15 cells: 'tiny'"):
        sx.tl.integrate(adata, "batch")
    assert np.isfinite(adata.obsm["X_ca_integrated"]).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"key": "none"}, "Run `tl.ca` first"),
        ({"batch_key": "none"}, "choices are"),
        ({"batch_key": []}, "a name or a list"),
        ({"batch_key": ["batch", "single"]}, "single batch"),
        ({"batch_key": "gaps"}, "300 cells have no batch"),
        ({"batch_key": "ca_inertia"}, "its own batch"),
        ({"batch_key": None}, "nothing to take out"),
        ({"covariates": "none"}, "choices are"),
        ({"covariates": "label"}, "no numbers.*`batch_key`"),
        ({"covariates": "dose"}, "constant within each batch.*Leave it out"),
        ({"covariates": "unknown"}, "missing.*Fill"),
        ({"theta": -1}, "zero or a positive"),
        ({"key_added": "X_ca"}, "another `key_added`"),
        ({"key_added": "ca"}, "another `key_added`"),
        ({"layer": "other"}, "not hold the counts"),
    ],
)
def test_refusals_change_nothing(adata, options, cause):
    adata.obs["single"], adata.obs["gaps"] = "a", ["a", None] * 300
    adata.obs["dose"], adata.obs["unknown"] = (
        adata.obs["batch"].cat.codes,
        [1, np.nan] * 300,
    )
    adata.layers["other"] = adata.X[::-1].copy()
    before = snapshot(adata)
    with pytest.raises(ValueError, match=cause):
        sx.tl.integrate(adata, **{"batch_key": "batch", **options})
    np.testing.assert_equal(snapshot(adata), before)


@pytest.mark.parametrize("batch_key", [None, "batch"])
def test_a_planted_gradient_goes_and_planted_types_stay(batch_key):
    adata, rng = study(1200, shift=0.3 if batch_key else 0), np.random.default_rng(0)
    phase = rng.uniform(size=1200)
    adata.X[:, :30] = rng.poisson(
        adata.X.sum(axis=1, keepdims=True) * (0.5 + phase[:, None]) / 150, (1200, 30)
    )
    adata.obs["score"] = 1000 * (phase + rng.normal(0, 0.1, 1200))
    query = adata[:, :].copy()
    del query.obs["score"]

    def trace(points):
        return np.corrcoef(phase, phase[measures.nearest(points)].mean(axis=1))[0, 1]

    sx.pp.recipe(adata, batch_key, covariates="score")
    sx.tl.project(query, sx.get.reference(adata), key="ca_integrated")
    assert trace(adata.obsm["X_ca"]) > 0.8
    for cells in (adata, query):
        points = cells.obsm["X_ca_integrated"]
        assert trace(points) < trace(adata.obsm["X_ca"]) / 2
        assert np.abs(np.corrcoef(phase, points.T[:10])[0, 1:]).max() < 0.15
        assert scores(cells, "X_ca_integrated")[0] > 0.99
    with noticed("takes out no covariates.*`covariates=.'score'"):
        sx.pp.recipe(adata, batch_key)


def test_the_names_of_the_batches_change_nothing(monkeypatch):
    monkeypatch.setattr("scexshrink._methods.integration.study._SAMPLE", 300)
    monkeypatch.setattr(
        "scexshrink._methods.integration.study._FROM_EACH_BATCH", (50, 50)
    )
    adata = sx.tl.ca(study(), 10, copy=True)
    adata.obs["renamed"] = (
        adata.obs["batch"].astype(str).map({"a": "z", "b": "y", "c": "x"})
    )
    first, second = (
        sx.tl.integrate(adata, key, copy=True) for key in ("batch", "renamed")
    )
    np.testing.assert_array_equal(
        first.obsm["X_ca_integrated"], second.obsm["X_ca_integrated"]
    )
