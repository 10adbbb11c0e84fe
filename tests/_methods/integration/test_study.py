import re
import tracemalloc
import warnings

import neighborhoods as measures
import numpy as np
import pandas as pd
import pytest
from tables import common_genes, noticed, round_trip, study

import scexshrink as sx
from scexshrink._adata.integration.record import IntegrationRecord
from scexshrink._engine.groups import Groups
from scexshrink._methods.integration import mixing
from scexshrink._methods.integration import study as studies
from scexshrink._methods.integration.stage import Sample, Stage


def dealt(adata, n_samples):
    numbers = np.random.default_rng(9).integers(n_samples, size=adata.n_obs)
    adata.obs["sample"] = adata.obs["batch"].astype(str) + "-" + numbers.astype(str)
    return adata


def protocols(adata):
    return sx.get.mixing(adata, batch_key="batch")["all"]


@pytest.mark.filterwarnings("ignore:Some cells have no counterpart")
@pytest.mark.parametrize("sample_size", [12_000, 1500])
def test_samples_of_two_protocols_mix_as_the_protocols_do(
    real, tmp_path, monkeypatch, sample_size
):
    adata = dealt(common_genes(real("pancreas_2tech")), 8)
    whole = protocols(sx.pp.recipe(adata, "batch", copy=True))
    monkeypatch.setattr(studies, "_SAMPLE", sample_size)
    monkeypatch.setattr(studies, "_FROM_EACH_BATCH", (50, 50))
    named = r"fell into 2 families.* groups of `obs\['batch'\]`"
    with noticed(named) as caught:
        sx.pp.recipe(adata, "sample")
    advised = eval(caught.getvalue().split("`")[3])
    assert set(advised.index) == set(adata.obs["sample"])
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
    monkeypatch.setattr(studies, "_SAMPLE", sample_size)
    monkeypatch.setattr(studies, "_FROM_EACH_BATCH", (50, 50))
    adata = study(3000, shift=1.2)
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


def said(adata, column="sample"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sx.pp.recipe(adata, column)
    return " ".join(str(warning.message) for warning in caught)


def purity(adata, own):
    own = np.asarray(own)
    return own[measures.nearest(adata.obsm["X_ca_integrated"])[own]].mean()


@pytest.mark.parametrize("n_sorted", [1, 3])
def test_samples_of_a_sorted_type_stay_apart_and_are_named(n_sorted):
    adata, turn = study(1200, shift=0), np.arange(1200) // 4
    own = adata.obs["label"] == "type0"
    adata.obs["sample"] = np.where(own, turn % n_sorted, 3 + turn % 3).astype(str)
    assert re.search("not pulled toward the[^:]*: '0'", said(adata))
    assert purity(adata, own) > 0.99


def test_the_user_overrules_which_samples_are_sorted(tmp_path):
    adata = study(1200, shift=0.3)
    narrow = (adata.obs["label"] == "type0") & (adata.obs["batch"] == "a")
    adata = adata[narrow | (adata.obs["batch"] != "a")].copy()
    with pytest.warns(
        UserWarning, match=r"sorted type.*: 'a'\..*`sorted_batches=\(\)`"
    ):
        guessed = sx.pp.recipe(adata, "batch", copy=True)
    listed, none = (
        sx.pp.recipe(adata, "batch", sorted_batches=names, copy=True)
        for names in ("a", ())
    )
    np.testing.assert_array_equal(
        listed.obsm["X_ca_integrated"], guessed.obsm["X_ca_integrated"]
    )
    assert not np.allclose(
        none.obsm["X_ca_integrated"], guessed.obsm["X_ca_integrated"]
    )
    assert sx.get.mixing(none, "label")["type0"] > 0.8
    for result, wanted in ((guessed, None), (listed, ("a",)), (none, ())):
        for name in ("a.h5ad", "a.zarr"):
            stored = round_trip(result, tmp_path / f"{wanted}{name}")
            assert (
                IntegrationRecord.read(stored, "ca_integrated").sorted_batches == wanted
            )
    with pytest.raises(ValueError, match=r"`sorted_batches` 'z'.*choices are"):
        sx.pp.recipe(adata, "batch", sorted_batches=["z"])
    with pytest.warns(UserWarning, match="`sorted_batches` has no effect"):
        sx.pp.recipe(adata, sorted_batches=())


def test_a_rare_type_in_one_chemistry_makes_no_other_seem_sorted(real):
    assert "sorted type" not in said(dealt(common_genes(real("pbmc_3chem")), 8))


def test_a_covariate_of_noise_takes_no_direction_and_too_many_are_refused():
    adata = sx.tl.ca(study(), flavor="rarefied", copy=True)
    adata.obs["noise"] = np.random.default_rng(0).normal(size=adata.n_obs)
    adata.obs["real"] = adata.obsm["X_ca"][:, 0] + 0.1 * adata.obs["noise"]
    wanted = sx.tl.integrate(adata, covariates="real", copy=True).obsm[
        "X_ca_integrated"
    ]
    with pytest.warns(UserWarning, match="no better than chance.*: 'noise'\\."):
        sx.tl.integrate(adata, covariates=["real", "noise"])
    np.testing.assert_allclose(adata.obsm["X_ca_integrated"], wanted, atol=1e-6)
    with pytest.raises(
        ValueError, match=r"2 of them leave nothing of 2 axes.*`n_comps`"
    ):
        sx.pp.recipe(adata, covariates=["real", "noise"], n_comps=2)


@pytest.mark.parametrize("n_batches", [2, 12, 100])
def test_random_batches_are_no_families_and_draw_no_warning(n_batches):
    adata = study(3000, shift=0)
    adata.obs["sample"] = (
        np.random.default_rng(0).permutation(3000) % n_batches
    ).astype(str)
    assert said(adata) == ""
    assert not adata.uns["ca_integrated"]["families"].any()


def treated(n_controls, n_treated):
    """Return a study in which a treatment changes every type, and the first most."""
    adata, rng = study(2400, shift=0), np.random.default_rng(0)
    sample, label = (
        rng.integers(n_controls + n_treated, size=2400),
        adata.obs["label"].cat.codes.to_numpy(),
    )
    effect = np.exp(
        0.3 * rng.normal(size=300) + np.c_[[0.5, 0, 0, 0]] * rng.normal(size=300)
    )
    rates = pd.DataFrame(adata.X).groupby(label).transform("mean").to_numpy()
    adata.X = rng.poisson(
        rates * np.where(sample[:, None] < n_controls, 1, effect[label])
    )
    adata.obs["sample"], adata.obs["treated"] = sample.astype(str), sample >= n_controls
    return adata


@pytest.mark.parametrize("samples", [(1, 1), (1, 3), (4, 4)])
def test_a_changed_type_is_joined_and_a_depleted_one_stays(samples):
    adata = treated(*samples)
    adata = adata[~(adata.obs["treated"] & (adata.obs["label"] == "type3"))].copy()
    said(adata)
    assert sx.get.mixing(adata, "label", batch_key="treated")["type0"] > 0.6
    assert purity(adata, adata.obs["label"] == "type3") > 0.99


def test_types_without_a_counterpart_on_both_sides_are_reported():
    adata = treated(1, 1)
    lost = adata.obs["label"] == np.where(adata.obs["treated"], "type2", "type3")
    adata = adata[~lost].copy()
    sx.tl.ca(adata, flavor="rarefied")
    with pytest.warns(
        UserWarning, match=r"no counterpart.* [23]\d\d cells of '0'.*markers"
    ):
        sx.tl.integrate(adata, "sample", theta=0.1)


def test_one_sample_with_types_of_its_own_stays_apart():
    adata, rng = study(3000, shift=0), np.random.default_rng(1)
    own = (adata.obs["label"].cat.codes < 2).to_numpy()
    adata.obs["sample"] = np.where(own, 9, rng.integers(9, size=3000)).astype(str)
    keep = ~own | (rng.random(3000) < 0.3)
    adata, own = adata[keep].copy(), own[keep]
    said(adata)
    assert own[measures.nearest(adata.obsm["X_ca_integrated"])[own]].mean() > 0.99


@pytest.mark.parametrize("n_families", [2, 3])
@pytest.mark.parametrize(("n_batches", "n_cells"), [(12, 200), (6000, 5)])
def test_families_are_found_in_linear_memory(n_families, n_batches, n_cells):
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
    stage = Stage.fit(
        Sample(cells, batches, None, theta=2, seed=0),
        np.arange(3),
        np.zeros(3, int),
        start="centred",
    )
    errors = np.linalg.norm(stage.applied_to(cells, batches) - stage.result, axis=1)
    assert errors.mean() < 0.05 * np.linalg.norm(stage.result.std(axis=0))


def test_a_shift_that_the_sample_did_not_show_is_taken_out_of_all_cells():
    rng = np.random.default_rng(0)
    cells = rng.normal(0, 0.1, (6000, 4)).astype(np.float32)
    cells[:, :3] += 3 * np.eye(3, dtype=np.float32)[np.arange(6000) % 3]
    batch = np.arange(6000) % 2
    cells[300:, 3] += 0.1 * batch[300:]
    sample = Sample(cells[:300], Groups.numbered(batch[:300]), None, theta=2, seed=0)
    stage = Stage.fit(sample, np.arange(2), np.zeros(2, int), start="shifted")
    result = stage.applied_to(cells, Groups.numbered(batch))
    assert abs(result[batch == 1, 3].mean() - result[batch == 0, 3].mean()) < 0.02
