import tracemalloc
import warnings

import neighborhoods as measures
import numpy as np
import pandas as pd
import pytest
from tables import assert_close, common_genes, round_trip, study

import scexshrink as sx
from scexshrink._engine.groups import Groups
from scexshrink._methods.integration import mixing, retries
from scexshrink._methods.integration.once import Once


def dealt(adata, n_samples):
    numbers = np.random.default_rng(9).integers(n_samples, size=adata.n_obs)
    adata.obs["sample"] = adata.obs["batch"].astype(str) + "-" + numbers.astype(str)
    return adata


def protocols(adata):
    return sx.get.mixing(adata, batch_key="batch")["all"]


@pytest.mark.parametrize("sample_size", [12_000, 1500])
def test_samples_of_two_protocols_mix_as_the_protocols_do(
    real, tmp_path, monkeypatch, sample_size
):
    adata = dealt(common_genes(real("pancreas_2tech")), 8)
    whole = protocols(sx.pp.recipe(adata, "batch", copy=True))
    monkeypatch.setattr(retries, "_SAMPLE", sample_size)
    monkeypatch.setattr(retries, "_FROM_EACH_BATCH", (50, 50))
    with pytest.warns(UserWarning, match="fell into 2 families") as caught:
        sx.pp.recipe(adata, "sample")
    assert len(caught) == 1
    assert protocols(adata) > whole - 0.07
    reference = round_trip(sx.get.reference(adata), tmp_path / "a.h5ad")
    record = reference.uns["ca_integrated"]
    protocol = [name.rsplit("-", 1)[0] for name in record["batches"]]
    assert sorted(
        pd.crosstab(np.array(protocol), record["families"]).to_numpy().ravel()
    ) == [0, 0, 8, 8]
    query = sx.tl.project(adata, reference, key="ca_integrated", obs="label", copy=True)
    assert np.mean(query.obs["label_predicted"] == adata.obs["label"]) > 0.98
    old, new = adata.obsm["X_ca_integrated"], query.obsm["X_ca_integrated"]
    assert np.linalg.norm(new - old) < 0.25 * np.linalg.norm(old)


@pytest.mark.parametrize("sample_size", [12_000, 400])
def test_batches_of_one_type_are_centred_and_new_cells_follow(monkeypatch, sample_size):
    monkeypatch.setattr(retries, "_SAMPLE", sample_size)
    monkeypatch.setattr(retries, "_FROM_EACH_BATCH", (50, 50))
    adata = study(3000, shift=0.7)
    adata = adata[adata.obs["label"] == "type0"].copy()
    adata.X = np.random.default_rng(0).binomial(
        adata.X.astype(int), 1 / (1 + adata.obs["batch"].cat.codes.to_numpy()[:, None])
    )
    with pytest.warns(UserWarning, match="centred on their means.*wrong if"):
        sx.pp.recipe(adata, "batch")
    assert protocols(adata) > 0.8
    query = sx.tl.project(adata, adata, key="ca_integrated", copy=True)
    assert (
        measures.mixing(
            measures.nearest(query.obsm["X_ca_integrated"]), adata.obs["batch"]
        )
        > 0.8
    )


@pytest.mark.parametrize("n_sorted", [1, 3])
def test_samples_of_a_sorted_type_stay_apart(n_sorted):
    adata = study(1200, shift=0)
    own = (adata.obs["label"] == "type0").to_numpy()
    adata.obs["sample"] = np.where(
        own, np.arange(1200) // 4 % n_sorted, 3 + np.arange(1200) // 4 % 3
    ).astype(str)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The families of batches .* still mix badly")
        sx.pp.recipe(adata, "sample")
    assert own[measures.nearest(adata.obsm["X_ca_integrated"])[own]].mean() > 0.99
    assert not adata.uns["ca_integrated"]["families"].any()


def test_one_sample_with_types_of_its_own_is_no_family():
    adata, rng = study(3000, shift=0), np.random.default_rng(1)
    own = (adata.obs["label"].cat.codes < 2).to_numpy()
    adata.obs["sample"] = np.where(own, 9, rng.integers(9, size=3000)).astype(str)
    keep = ~own | (rng.random(3000) < 0.3)
    adata, own = adata[keep].copy(), own[keep]
    sx.pp.recipe(adata, "sample")
    assert own[measures.nearest(adata.obsm["X_ca_integrated"])[own]].mean() > 0.99


def test_a_sorted_batch_that_is_merged_gets_a_warning(real):
    adata = common_genes(real("pbmc3k"))
    others = np.resize(["a", "b"], adata.n_obs)
    adata.obs["sample"] = np.where(adata.obs["label"] == "NK", "sorted", others)
    with pytest.warns(UserWarning, match="one sorted type.*: 'sorted'\\."):
        sx.pp.recipe(adata, "sample")


def test_batches_that_stay_apart_get_a_warning():
    adata = study(600, shift=0)
    adata.obs["sample"] = np.where(adata.obs["label"] == "type0", "sorted", "others")
    with pytest.warns(UserWarning, match="still mix badly: 0.0.*`theta`"):
        sx.pp.recipe(adata, "sample")


def test_a_retry_that_does_not_help_leaves_the_first_result(monkeypatch):
    adata = sx.tl.ca(dealt(study(), 2), 10, flavor="rarefied", copy=True)
    first = sx.tl.integrate(adata, "sample", copy=True)
    monkeypatch.setattr(retries, "_POOR_FAMILY_MIXING", np.inf)
    monkeypatch.setattr(retries, "find_families", lambda *_: np.arange(6) % 2)
    sx.tl.integrate(adata, "sample")
    assert_close(adata.obsm["X_ca_integrated"], first.obsm["X_ca_integrated"], 0)


@pytest.mark.parametrize("n_families", [1, 2, 3])
@pytest.mark.parametrize(("n_batches", "n_cells"), [(12, 200), (6000, 5)])
def test_families_are_found_in_linear_memory_and_not_in_noise(
    n_families, n_batches, n_cells
):
    rng, own = np.random.default_rng(0), np.repeat(np.arange(n_batches), n_cells)
    members = rng.integers(n_batches // n_families, size=(len(own), 15))
    neighbors = members * n_families + own[:, None] % n_families
    mixing.find_families(
        own[:900] % 99, neighbors[:900] % 99, 99, 0
    )  # imports come first
    tracemalloc.start()
    found = mixing.find_families(own, neighbors, n_batches, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 4
    if (
        n_families == 1 and n_batches > 64
    ):  # bundles of like noise may pass for families
        return
    assert found.max() + 1 == n_families
    assert (
        pd.crosstab(found, np.arange(n_batches) % n_families).max(axis=1).sum()
        > 0.99 * n_batches
    )


def test_a_centred_fit_carries_over_to_its_own_cells():
    rng, codes = np.random.default_rng(0), np.arange(900) % 3
    types = 4 * rng.normal(size=(4, 8))[rng.integers(4, size=900)]
    cells = types + 30 * rng.normal(size=(3, 8))[codes] + rng.normal(size=(900, 8))
    cells, batches = cells.astype("f4"), Groups(codes, tuple("abc"))
    once = Once.fit(cells, batches, np.arange(3), centred=True, theta=2, seed=0)
    errors = np.linalg.norm(once.applied_to(cells, batches) - once.result, axis=1)
    assert errors.mean() < 0.05 * np.linalg.norm(once.result.std(axis=0))
