import dense
import neighbourhoods as measures
import numpy as np
import pytest
import scanpy as sc
from tables import assert_same_cells, common_genes, round_trip, snapshot, study

import scexshrink as sx
from scexshrink._studies import integration


@pytest.fixture
def adata():
    return sx.tl.ca(study(), 10, flavor="rarefied", copy=True)


def integrated(adata):
    sx.tl.ca(adata, flavor="rarefied")
    return sx.tl.integrate(adata, "batch", copy=True).obsm["X_ca_integrated"]


def scores(adata, key):
    near, labels = measures.nearest(adata.obsm[key]), adata.obs["label"]
    return measures.purity(near, labels), measures.batch_mixing(
        near, labels, adata.obs["batch"]
    )


@pytest.mark.parametrize("shape", [(200, 90), (540, 700), (700, 540)])
@pytest.mark.parametrize("columns", [["batch"], ["batch", "lane"]])
def test_the_second_solve_matches_the_formula(monkeypatch, shape, columns):
    adata = study(*shape)
    adata.obs["lane"] = np.random.default_rng(1).integers(2, size=adata.n_obs)
    clusters = adata.obs["label"].cat.codes.to_numpy()
    monkeypatch.setattr(integration, "harmonise", lambda points, *_, **__: points)
    monkeypatch.setattr(integration, "nearest", lambda *_: (None, clusters[:, None]))
    sx.tl.ca(adata, 8)
    sx.tl.integrate(adata, columns)
    batches = [np.asarray(adata.obs[name]) for name in columns]
    wanted = dense.without_batches(dense.ca(adata.X, 8), batches, clusters, 8)
    np.testing.assert_allclose(
        adata.uns["ca_integrated"]["inertia"], wanted.inertia, rtol=1e-3
    )
    assert_same_cells(adata.obsm["X_ca_integrated"], wanted.cells)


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


def test_it_finds_the_counts_of_a_subset_with_empty_cells():
    adata = study()
    adata.X[:4] = 0
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    with pytest.warns(UserWarning, match="empty"):
        sx.tl.ca(
            adata, 10, layer="counts", mask_var=np.arange(300) > 9, key_added="mine"
        )
    adata = adata[:400].copy()
    with pytest.warns(UserWarning, match="empty"):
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
        ({"theta": -1}, "zero or a positive"),
        ({"key_added": "X_ca"}, "another `key_added`"),
        ({"key_added": "ca"}, "another `key_added`"),
        ({"layer": "other"}, "not hold the counts"),
    ],
)
def test_refusals_change_nothing(adata, options, cause):
    adata.obs["single"], adata.obs["gaps"] = "a", ["a", None] * 300
    adata.layers["other"] = adata.X[::-1].copy()
    before = snapshot(adata)
    with pytest.raises(ValueError, match=cause):
        sx.tl.integrate(adata, **{"batch_key": "batch", **options})
    np.testing.assert_equal(snapshot(adata), before)
