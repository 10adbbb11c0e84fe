"""Results stay true while an analyst repeats, subsets, saves and cuts again."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from tables import fresh, round_trip, simulate, snapshot, study

import scexshrink as sx
from scexshrink._adata.clusters.record import name_states
from scexshrink._adata.core.counts import Counts


def zero_weak_links(adata):
    """Do to the graph what `sc.tl.umap` does, without its time of compiling."""
    weights = adata.obsp["connectivities"].data if adata.obsp else np.ones(1)
    weights[weights < weights.max() / 200] = 0


@pytest.fixture
def clustered():
    """Six types in three clusters."""
    adata = sx.pp.recipe(simulate(600, 300, n_types=6, depth=600), copy=True)
    sx.tl.cluster(adata, 3)
    return adata


@pytest.fixture
def no_pass(monkeypatch):
    return lambda: monkeypatch.setattr(
        Counts, "scan", lambda *_, **__: pytest.fail("a pass")
    )


def test_a_umap_changes_no_cluster(real):
    adata = sx.pp.recipe(real("pbmc3k"), copy=True)
    before = sx.tl.cluster(adata, copy=True).obs["cluster_state"]
    n_links = adata.obsp["connectivities"].count_nonzero()
    zero_weak_links(adata)
    assert adata.obsp["connectivities"].count_nonzero() < n_links
    assert before.equals(sx.tl.cluster(adata, copy=True).obs["cluster_state"])


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_a_stored_tree_is_cut_with_no_pass(clustered, no_pass, tmp_path, file):
    zero_weak_links(clustered)
    adata = round_trip(clustered, tmp_path / file)
    no_pass()
    sx.tl.cluster(adata, 5, key_added="finer")
    table = pd.crosstab(adata.obs["finer"], adata.obs["cluster"])
    assert list((table > 0).sum(axis=1)) == [1] * 5


def change_one_count(adata):
    adata.layers["counts"][0, 0] += 1


def change_the_weights(adata):
    adata.obsp["connectivities"].data **= 2


@pytest.mark.parametrize("change", [change_one_count, change_the_weights])
@pytest.mark.filterwarnings("ignore:`X` is no longer")
def test_a_tree_of_other_inputs_is_grown_again(clustered, change, notices):
    change(clustered)
    with pytest.raises(sx.OutOfDateError, match=r"Run `tl.cluster` again"):
        sx.tl.cluster(clustered, restrict_to=("cluster", ["0"]))
    sx.tl.cluster(clustered, 4)
    assert "a new one is grown" in notices.getvalue()


@pytest.mark.parametrize("asked", [{"rng": 1}, {"batch_key": "batch"}])
def test_an_argument_asks_for_another_tree(clustered, no_pass, asked):
    no_pass()
    with pytest.raises(pytest.fail.Exception):
        sx.tl.cluster(clustered, 4, **asked)


@pytest.mark.parametrize("default", [{}, {"rng": 0}])
def test_the_default_seed_takes_a_tree_of_any_seed(clustered, no_pass, default):
    sx.tl.cluster(clustered, rng=3)
    no_pass()
    sx.tl.cluster(clustered, 4, **default)
    assert clustered.uns["cluster"]["params"]["rng"] == 3


def test_restrict_to_opens_some_clusters_and_leaves_the_others(clustered, no_pass):
    obs = clustered.obs
    largest = obs["cluster"].value_counts().idxmax()
    no_pass()
    sx.tl.cluster(clustered, restrict_to=("cluster", [largest]), key_added="finer")
    wanted = np.where(obs["cluster"] == largest, obs["cluster_state"], obs["cluster"])
    assert list(clustered.obs["finer"]) == list(wanted)
    assert clustered.obs["finer"].nunique() > 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"restrict_to": "cluster"}, "a column and some of its groups"),
        ({"restrict_to": ("cluster", ["9"])}, "Unknown group"),
        (
            {"restrict_to": ("cluster", ["0"]), "n_clusters": 4},
            "Leave out `n_clusters`",
        ),
        ({"restrict_to": ("cluster", ["0"]), "rng": 5}, "Leave those out"),
    ],
)
def test_a_bad_restriction_is_refused(clustered, arguments, words):
    before = snapshot(clustered)
    with pytest.raises(ValueError, match=words):
        sx.tl.cluster(clustered, **arguments)
    np.testing.assert_equal(snapshot(clustered), before)


def test_no_two_states_read_as_one_number():
    names = name_states(np.zeros(120, int))
    assert len({float(name) for name in names}) == 120


def test_only_changed_clusters_lose_their_markers(clustered, notices):
    sx.tl.rank_genes_groups(clustered, "cluster")
    sx.tl.rank_genes_groups(clustered, "label", key_added="of_labels")
    sc.tl.rank_genes_groups(clustered, "cluster", method="t-test", key_added="scanpys")
    sx.tl.cluster(clustered, 3)
    assert {"rank_genes_groups", "scanpys"} <= set(clustered.uns)
    sx.tl.cluster(clustered, 4)
    assert not {"rank_genes_groups", "scanpys"} & set(clustered.uns)
    assert "of_labels" in clustered.uns
    assert "Dropped `uns['rank_genes_groups']` and" in notices.getvalue()


def test_a_projection_under_a_key_keeps_the_querys_analysis(clustered, notices):
    reference = sx.pp.recipe(simulate(500, 300, n_types=6, depth=600), copy=True)
    reference.obsm["X_umap"] = reference.obsm["X_ca"][:, :2].copy()
    before = sx.get.clusters(clustered)
    replaced = sx.tl.project(clustered, reference, obsm="X_umap", copy=True)
    assert "pass `key_added`" in notices.getvalue()
    sx.tl.project(clustered, reference, obs="label", obsm="X_umap", key_added="atlas")
    assert before.equals(sx.get.clusters(clustered))
    np.testing.assert_array_equal(clustered.obsm["atlas"], replaced.obsm["X_ca"])
    np.testing.assert_array_equal(clustered.obsm["atlas_umap"], replaced.obsm["X_umap"])
    with pytest.raises(ValueError, match="own analysis"):
        sx.tl.project(clustered, reference, key_added="X_ca")


def test_the_table_tells_sisters_apart_and_keeps_the_doublets_score(clustered):
    clustered.obs["doublet_score"] = clustered.obs["label"].cat.codes / 10
    table = sx.get.clusters(clustered, "label")
    np.testing.assert_allclose(table["doublet_score"], np.arange(6) / 10)
    for label, row in table.iterrows():
        sx.tl.rank_genes_groups(
            clustered, "label", groups=[label], reference=row.nearest
        )
        first = clustered.uns["rank_genes_groups"]["names"][label][:3]
        assert row.against_nearest == ", ".join(first)


def test_a_mask_that_cannot_be_read_is_not_forgotten_in_silence(clustered):
    sx.pp.recipe(clustered, mask_var=np.arange(300) < 280)
    del clustered.var["ca_mass"]
    with pytest.warns(sx.ScexshrinkWarning, match="mask_var"):
        sx.tl.cluster(clustered)


def test_our_classes_are_caught_as_the_released_ones_were():
    assert issubclass(sx.ScexshrinkWarning, UserWarning)
    with pytest.raises(sx.OutOfDateError, match=r"Run `pp.recipe`") as caught:
        sx.tl.cluster(simulate())
    assert isinstance(caught.value, ValueError)


def _steps(rng, folder):
    """Return what an analyst may do, by name. A step returns a new object, or None."""
    atlas = sx.pp.recipe(fresh(study(300, 150)), n_comps=8, copy=True)

    def some(size):
        return rng.random(size) < 0.9

    def embed(adata):
        sx.tl.ca(adata, int(rng.integers(5, 9)), flavor="rarefied")

    def scanpys_graph(adata):
        key = rng.choice([key for key in adata.obsm if key.startswith("X_ca")])
        sc.pp.neighbors(adata, use_rep=str(key), method="gauss")

    def restrict(adata):
        sx.tl.cluster(adata, restrict_to=("cluster", [adata.obs["cluster"].iloc[0]]))

    return {
        "recipe": lambda a: sx.pp.recipe(a, rng.choice(["batch", None]), n_comps=8),
        "ca": embed,
        "integrate": lambda a: sx.tl.integrate(a, "batch"),
        "cluster": sx.tl.cluster,
        "cut": lambda a: sx.tl.cluster(a, int(rng.integers(2, 4))),
        "restrict": restrict,
        "rank": lambda a: sx.tl.rank_genes_groups(a, "cluster", batch_key=()),
        "project": lambda a: sx.tl.project(a, atlas, key_added="atlas"),
        "drop cells": lambda a: a[some(a.n_obs)].copy(),
        "drop genes": lambda a: a[:, some(a.n_vars)].copy(),
        "shuffle": lambda a: a[rng.permutation(a.n_obs)].copy(),
        "save": lambda a: round_trip(a, folder / "a.h5ad"),
        "scale": sc.pp.scale,
        "neighbors": scanpys_graph,
        "umap": zero_weak_links,
    }


def _outcome(call, adata):
    """Return what a call gives, or None if it says why it cannot and what to do."""
    try:
        return call(adata)
    except sx.OutOfDateError as error:
        outdated = str(error)
    assert "Run " in outdated or "run " in outdated
    return None


def _assert_the_tree_is_true(adata):
    def cut(adata):
        return list(sx.tl.cluster(adata, 2, copy=True).obs["cluster_state"])

    without_tree = adata.copy()
    del without_tree.uns["cluster"]
    batch_key = list(adata.uns["cluster"]["batch_columns"])
    found = _outcome(cut, adata)
    if found is not None:
        as_then = sx.tl.cluster(without_tree, 2, batch_key=batch_key, copy=True)
        assert found in (list(as_then.obs["cluster_state"]), cut(without_tree))


def _assert_the_markers_are_true(adata):
    again = sx.tl.rank_genes_groups(adata, "cluster", batch_key=(), copy=True)
    stored, wanted = (a.uns["rank_genes_groups"]["scores"] for a in (adata, again))
    assert stored.dtype.names == wanted.dtype.names
    np.testing.assert_allclose(stored.tolist(), wanted.tolist(), atol=1e-5)


def _assert_the_integration_is_true(adata):
    if _outcome(
        lambda a: sx.tl.markers(a, "label", key="ca_integrated", copy=True), adata
    ):
        again = sx.tl.integrate(adata, "batch", copy=True).obsm["X_ca_integrated"]
        np.testing.assert_allclose(adata.obsm["X_ca_integrated"], again, atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_any_sequence_leaves_results_true_gone_or_refused(seed, tmp_path):
    """A subset keeps the whole table's markers and coordinates, as it does in scanpy."""
    rng = np.random.default_rng(seed)
    steps = _steps(rng, tmp_path)
    adata = sx.pp.recipe(fresh(study(300, 150)), "batch", n_comps=8, copy=True)
    sx.tl.cluster(adata)
    steps["rank"](adata)
    of_these_cells = {"markers", "integration"}
    made_by = {"rank": "markers", "recipe": "integration", "integrate": "integration"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in rng.choice(list(steps), 12):
            print(name)  # which pytest shows on a failure
            if name == "recipe" and adata.uns["recipe"]["n_vars"] > adata.n_vars:
                of_these_cells.clear()  # the depths are no longer those of all genes
            with suppress(sx.OutOfDateError):
                result = steps[name](adata)
                adata = adata if result is None else result
                of_these_cells.add(made_by.get(name))
            if name in {"drop cells", "drop genes"}:
                of_these_cells.clear()
            if name == "shuffle":  # an integration's seed picks cells by position
                of_these_cells.discard("integration")
            _assert_the_tree_is_true(adata)
            if "markers" in of_these_cells and "rank_genes_groups" in adata.uns:
                _assert_the_markers_are_true(adata)
            if "integration" in of_these_cells and "ca_integrated" in adata.uns:
                _assert_the_integration_is_true(adata)
