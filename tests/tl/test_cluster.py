import random
import sys
import warnings
from unittest.mock import Mock

import dense
import igraph
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from calls import assert_refused
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph
from tables import (
    common_genes,
    noticed,
    round_trip,
    simulate,
    snapshot,
    study,
    with_empty_droplets,
)

import scexshrink as sx
from scexshrink._adata.core import counts as counts_module
from scexshrink._adata.core.graph import neighbors_entries
from scexshrink._engine.groups import Groups, Strata
from scexshrink._methods.clusters import communities, growing
from scexshrink._methods.clusters.evidence import Split, Splits
from scexshrink._methods.clusters.merging import Merging, merge_noise
from scexshrink._methods.neighbors.graph import neighbor_graph


@pytest.fixture
def adata():
    return sx.pp.recipe(simulate(600, 300, n_types=6, depth=600), copy=True)


def rank_labels(adata):
    sx.tl.rank_genes_groups(adata, "label")


def agreement(adata, column="cluster"):
    return adjusted_rand_score(adata.obs["label"], adata.obs[column])


def families():
    """Return three pairs of sister types, of which each pair shares its markers."""
    adata, rng = simulate(900, 400, n_types=6), np.random.default_rng(0)
    rates = rng.lognormal(0, 1, (3, 400))[np.arange(6) // 2] * rng.lognormal(
        0, 0.2, (6, 400)
    )
    adata.X = rng.poisson(2 * rates[np.arange(900) % 6])
    return sx.pp.recipe(adata, copy=True)


@pytest.mark.parametrize("confounded", [False, True])
def test_the_evidence_matches_the_formula(confounded):
    adata = sx.pp.recipe(study(400, 80), "batch", copy=True)
    labels = adata.obs["label"].to_numpy(str)
    labels[np.flatnonzero(labels == "type0")[:12]] = "few"
    adata.obs["label"] = labels
    batch = np.where(confounded & (labels == "type1"), "own", adata.obs["batch"])
    adata.obs["sample"] = batch
    table = sx.get.clusters(adata, "label", batch_key="sample")
    x = dense.rarefied_logs(adata.layers["counts"])
    wanted = [
        dense.evidence(x, labels == a, labels == b, batch, adata.obsp["connectivities"])
        for a, b in table["nearest"].items()
    ]
    np.testing.assert_allclose(table["evidence"], wanted, rtol=1e-4)


@pytest.mark.parametrize("n_cells", [200, 2000])
def test_noise_gives_one_cluster_and_no_evidence_for_leidens_splits(n_cells):
    adata = simulate(n_cells, 1000, n_types=1, depth=1000)
    rng = np.random.default_rng(0)
    rates = np.outer(adata.X.sum(axis=1), adata.X.sum(axis=0) / adata.X.sum())
    adata.X = rng.poisson(rates * rng.gamma(1 / 0.3, 0.3, rates.shape))
    sx.pp.recipe(adata)
    with pytest.warns(UserWarning, match="all one cluster"):
        sx.tl.cluster(adata)
    assert set(adata.obs["cluster_state"]) == {"0.0"}
    sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
    evidence = sx.get.clusters(adata, "leiden")["evidence"]
    assert len(evidence) > 3
    assert evidence.max() < 1.1


@pytest.mark.parametrize("separate_sums", [0, 2**19])
def test_types_in_batches_are_as_many_states(monkeypatch, separate_sums):
    monkeypatch.setattr("scexshrink._engine.sums._SEPARATE_SUMS", separate_sums)
    adata = sx.pp.recipe(study(1500), "batch", copy=True)
    sx.tl.cluster(adata)
    assert agreement(adata, "cluster_state") == 1


def test_cuts_are_nested_and_keep_sisters_together():
    adata = families()
    sx.tl.cluster(adata)
    assert agreement(adata, "cluster_state") > 0.98
    sx.tl.cluster(adata, 3)
    assert adjusted_rand_score(np.arange(900) % 6 // 2, adata.obs["cluster"]) == 1
    coarser = np.zeros(900)
    for n in range(2, 7):
        sx.tl.cluster(adata, n)
        clusters = adata.obs["cluster"]
        assert list(clusters.cat.categories) == [str(k) for k in range(n)]
        assert ((pd.crosstab(clusters.to_numpy(), coarser) > 0).sum(axis=1) == 1).all()
        assert list(adata.obs["cluster_state"].str.split(".").str[0]) == list(clusters)
        drawn = adata.uns["dendrogram_cluster"]
        assert drawn["categories_idx_ordered"] == list(range(n))
        assert hierarchy.is_valid_linkage(drawn["linkage"])
        assert hierarchy.is_monotonic(drawn["linkage"])
        coarser = clusters.cat.codes.to_numpy()
    assert_refused(sx.tl.cluster, adata, "only 6 states.*n_clusters=6", n_clusters=7)


def test_the_heights_match_the_formula(real):
    adata = sx.pp.recipe(real("pbmc3k")[:1200], copy=True)
    sx.tl.cluster(adata)
    record = adata.uns["cluster"]
    states = adata.obs["cluster_state"].cat.codes.to_numpy()
    x, w = adata.obsm["X_ca"], adata.obsp["connectivities"].toarray()
    nodes = [states == state for state in range(len(record["sizes"]))]
    median, heights = np.median(pdist(x)), []
    for left, right in record["children"]:
        nodes.append((a := nodes[left]) | (b := nodes[right]))
        distance = np.linalg.norm(x[a].mean(axis=0) - x[b].mean(axis=0)) / median
        contact = w[a][:, b].sum() * w.sum() / (w[a].sum() * w[b].sum())
        heights.append(distance / np.sqrt(contact + 0.02))
    np.testing.assert_allclose(record["heights"], np.maximum.accumulate(heights), 0.02)


def test_a_joined_group_is_tested_again():
    """Communities 0 and 1 differ, but not once 0 has taken in community 2."""
    groups = Mock(size=np.ones((3, 1)))
    joined = lambda: groups.join.called  # noqa: E731
    groups.split = lambda a, b: Mock(
        evidence=lambda _: 0 if (a, b) == (0, 2) or joined() else 9
    )
    graph, points = sparse.csr_array(np.ones((3, 3))), np.array([[0.0], [1], [-2]])
    merging = Merging(groups, Groups.numbered(np.arange(3)), graph, points)
    assert list(merge_noise(merging)) == [0, 0, 0]


def test_genes_that_the_recipe_left_out_name_no_cluster():
    adata = simulate(600, 300, n_types=3, depth=600)
    adata.X[:, 297:] = np.tile(np.eye(3) * 60, (200, 1))  # each type's best marker

    def named(**options):
        result = sx.pp.recipe(adata, copy=True, **options)
        sx.tl.cluster(result)
        return {"g297", "g298", "g299"}.intersection(result.uns["cluster"]["genes"])

    assert named()
    assert not named(mask_var=np.arange(300) < 297)


@pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning", "ignore::FutureWarning"
)
@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_the_tree_survives_storage_and_orders_scanpys_plots(adata, tmp_path, file):
    sx.tl.cluster(adata)
    sx.tl.rank_genes_groups(adata, "cluster")
    adata = round_trip(adata, tmp_path / file)
    assert adata.uns["dendrogram_cluster"]["linkage_method"] == "scexshrink"
    axes = sc.pl.rank_genes_groups_dotplot(adata, n_genes=1, show=False)
    assert [t.get_text() for t in axes["mainplot_ax"].get_yticklabels()] == list(
        "012345"
    )
    ax = sx.pl.tree(adata, show=False)
    assert [t.get_text() for t in ax.get_yticklabels()] == [
        f"{k}.0  (100 cells)" for k in range(6)
    ]
    assert_refused(sx.pl.tree, adata[5:].copy(), "cells were cut.*`tl.cluster` again")


@pytest.mark.filterwarnings(
    "ignore:Noise could explain", "ignore:There are only 2 cells", "ignore:No axis"
)
@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_two_cells_are_one_cluster_whose_tree_can_be_saved(tmp_path, file):
    adata = sx.pp.recipe(simulate(2), copy=True)
    sx.tl.cluster(adata)
    adata = round_trip(adata, tmp_path / file)
    assert list(sx.get.clusters(adata)["cells"]) == [2]
    assert len(sx.pl.tree(adata, show=False).get_yticks()) == 1


def test_a_branch_bears_a_gene_that_is_higher_on_its_side(adata):
    sx.tl.cluster(adata)
    record = adata.uns["cluster"]
    states = adata.obs["cluster_state"].cat.codes.to_numpy()
    for state, gene in zip(record["children"][0], record["genes"][:2], strict=True):
        assert (
            int(gene[1:]) // 5 == adata.obs["label"].cat.codes[states == state].iloc[0]
        )


def test_the_labels_of_sixty_states_do_not_overlap():
    adata = sx.pp.recipe(simulate(1800, 400, n_types=60, depth=3000), copy=True)
    sx.tl.cluster(adata)
    ax = sx.pl.tree(adata, show=False)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in [*ax.texts, *ax.get_yticklabels()]]
    assert len(boxes) == 60 + 2 * 59
    assert max(box.count_overlaps(boxes) for box in boxes) == 1


def test_it_is_seeded_and_leaves_igraphs_generator_alone():
    adata, state = families(), random.getstate()
    first = sx.tl.cluster(adata, copy=True)
    assert random.getstate() == state
    random.random()
    np.testing.assert_equal(snapshot(sx.tl.cluster(adata, copy=True)), snapshot(first))
    mine = random.Random(0)
    igraph.set_random_number_generator(mine)
    try:
        np.testing.assert_equal(
            snapshot(sx.tl.cluster(adata, copy=True)), snapshot(first)
        )
        state = mine.getstate()
        igraph.Graph.Erdos_Renyi(9, 0.5)
        assert mine.getstate() != state
    finally:
        igraph.set_random_number_generator(random)


def test_it_follows_the_papers_two_calls_and_another_graph():
    adata = simulate(300)
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)
    assert_refused(sx.tl.cluster, adata, "no graph of neighbours.*`pp.recipe`")
    sc.pp.neighbors(adata, n_pcs=5, use_rep="X_ca", key_added="mine")
    sx.tl.cluster(adata, neighbors_key="mine")
    assert agreement(adata) == 1


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_graph_of_other_cells_is_refused(adata, metric):
    adata.uns["neighbors"]["params"]["metric"] = metric
    sx.tl.cluster(adata, copy=True)
    adata.obsp = adata[np.random.default_rng(0).permutation(600)].copy().obsp
    assert_refused(sx.tl.cluster, adata, "of other cells.*`pp.recipe`")


def test_a_subset_gets_its_neighbours_back(adata, notices):
    part = adata[np.random.default_rng(0).random(600) < 0.3].copy()
    sx.tl.cluster(part)
    assert agreement(part) == 1
    assert "found again" in notices.getvalue()


def test_a_graph_in_many_components_gives_the_types(adata):
    component = np.arange(600) % 6 + np.arange(600) // 24 * 6
    adata.obsp["connectivities"] = sparse.csr_matrix(
        component[:, None] == component, dtype="f4"
    )
    sx.tl.cluster(adata)
    assert agreement(adata) == 1


def test_empty_cells_get_no_cluster():
    adata = simulate(300)
    adata.X[:20] = 0
    with pytest.warns(UserWarning, match="20 of 300 cells are empty"):
        sx.tl.cluster(adata := sx.pp.recipe(adata, copy=True))
    assert adata.obs["cluster"][:20].isna().all()
    assert agreement(adata[20:]) == 1


def test_without_igraph_the_error_names_the_extra(adata, monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    assert_refused(sx.tl.cluster, adata, "extra `leiden`", ImportError)


@pytest.mark.filterwarnings("ignore:Noise could explain any split")
def test_a_users_own_clusters_and_names_are_kept(adata):
    adata.obs["cluster"] = "mine"
    sx.tl.cluster(adata)
    assert set(adata.obs["cluster_before"]) == {"mine"}
    sx.tl.cluster(adata, restrict_to=("cluster", ["0"]))
    sx.tl.cluster(adata, 2)
    assert "cluster_before_2" not in adata.obs
    adata.obs["cluster"] = adata.obs["cluster"].cat.rename_categories(["T", "B"])
    sx.tl.cluster(adata, 3)
    assert set(adata.obs["cluster_before_2"]) == {"T", "B"}


def test_the_tree_of_another_graph_is_not_drawn(adata):
    sx.tl.cluster(adata)
    sx.pp.recipe(adata, n_neighbors=10)
    with pytest.raises(sx.OutOfDateError, match="graph, counts or batches"):
        sx.pl.tree(adata, show=False)


def test_the_table_shows_shallow_cells_one_sample_and_a_cut():
    counts, label = simulate(600, 300, n_types=3, depth=600), np.arange(600) % 3
    counts.X[label == 0] = np.random.default_rng(0).binomial(
        counts.X[label == 0].astype(int), 0.3
    )
    counts.obs.loc[label == 1, "batch"] = "a"
    sx.pp.recipe(counts)
    halves = np.where(np.arange(600) < 300, "half", "other half")
    counts.obs["group"] = np.where(
        label == 2, halves, np.where(label, "sample", "shallow")
    )
    table = sx.get.clusters(counts, "group", batch_key="batch")
    assert (
        table["median_depth"]["shallow"]
        < 0.4 * table["median_depth"].drop("shallow").min()
    )
    assert list(table.index[table["batch_share"] > 0.9]) == ["sample"]
    assert list(table.index[table["weight_leaving"] > 0.1]) == ["half", "other half"]
    assert list(table.index[table["evidence"] < 1.1]) == ["half", "other half"]
    assert table["nearest"]["half"] == "other half"
    assert set(table["markers"]["shallow"].split(", ")) < {f"g{j}" for j in range(5)}


@pytest.mark.parametrize(
    ("name", "types"),
    [
        ("pbmc3k", ["B", "CD14+ Mono", "NK", "DC"]),
        ("baron_human1", ["alpha", "delta", "acinar", "endothelial"]),
    ],
)
def test_distinct_real_types_get_clusters_of_their_own(real, name, types):
    adata = real(name)
    sx.pp.recipe(adata, "batch" if "batch" in adata.obs else None)
    sx.tl.cluster(adata)
    table = pd.crosstab(adata.obs["label"], adata.obs["cluster"])
    f1 = 2 * table / np.add.outer(table.sum(axis=1).to_numpy(), table.sum().to_numpy())
    assert f1.max(axis=1)[types].min() > 0.8


def test_a_join_keeps_the_batches_that_only_one_group_has():
    rng = np.random.default_rng(0)
    x, group = rng.gamma(2, size=(90, 30)), np.arange(90) // 30
    batches = Groups.numbered(np.where(group == 2, np.arange(90) % 2, group))

    def splits(codes):
        strata = Strata.of(Groups.numbered(codes), batches)
        sums = strata.cells.indicator().T @ x, strata.groups.indicator().T @ x**2
        return Splits(strata, *sums, np.ones(30, bool))

    joined = splits(group)
    joined.join(0, 1)
    for actual, wanted in zip(
        joined.split(0, 2), splits(group // 2).split(0, 1), strict=True
    ):
        np.testing.assert_allclose(actual, wanted)


def two_types(difference):
    adata, rng = simulate(600, 400, n_types=2), np.random.default_rng(0)
    rates = rng.lognormal(0, 1, 400) * np.exp(difference * rng.normal(size=(2, 400)))
    adata.X = rng.poisson(2 * rates[np.arange(600) % 2])
    return sx.pp.recipe(adata, copy=True)


@pytest.mark.filterwarnings("ignore:These cells have 2 states")
def test_a_faint_split_is_kept():
    adata = two_types(0.105)
    assert 1.3 < sx.get.clusters(adata, "label")["evidence"].max() < 2.2
    sx.tl.cluster(adata)
    assert agreement(adata, "cluster_state") > 0.5


@pytest.mark.parametrize(("height", "n_clusters"), [(0.7, 1), (0.9, 2)])
@pytest.mark.filterwarnings("ignore:These cells have 2 states")
def test_the_tree_is_cut_at_the_stated_height(monkeypatch, height, n_clusters):
    adata = sx.tl.cluster(two_types(0.3), copy=True)
    median = np.median(pdist(adata.obsm["X_ca"])) * adata.uns["cluster"]["heights"][0]
    monkeypatch.setattr(growing, "_median_distance", lambda *_: median / height)
    sx.tl.cluster(adata)
    assert adata.obs["cluster"].nunique() == n_clusters


def test_a_mask_is_found_behind_an_integration_with_any_key():
    adata = simulate(300)
    sx.tl.ca(adata, flavor="rarefied", mask_var=np.arange(120) % 5 > 1)
    sx.tl.integrate(adata, "batch", key_added="joined")
    for slot, key, value in neighbors_entries(
        *neighbor_graph(adata.obsm["joined"], 15), "joined"
    ):
        getattr(adata, slot)[key] = value
    shown = ", ".join(sx.get.clusters(adata, "label")["markers"]).split(", ")
    assert min(int(gene[1:]) % 5 for gene in shown) > 1


def beside(adata, profile, n_cells):
    """Return the states of some cells with a profile, and those of the others."""
    new = np.random.default_rng(0).poisson(
        profile / profile.sum() * 1000, (n_cells, adata.n_vars)
    )
    both = sx.pp.recipe(
        sc.AnnData(sparse.csr_matrix(np.vstack([new, adata.X]))), copy=True
    )
    sx.tl.cluster(both)
    return map(set, np.split(both.obs["cluster_state"].to_numpy(str), [n_cells]))


def test_cells_that_one_gene_dominates_are_a_state():
    adata = simulate(1000, 600, n_types=2, depth=1000)
    profile = adata.X[::2].sum(axis=0)
    profile[99] = 9 * profile.sum()
    own, others = beside(adata, profile, 60)
    assert len(own) == 1
    assert not own & others


def test_more_common_cells_do_not_hide_a_rare_type():
    def evidence(n_common):
        ones, rare = np.ones(600), np.r_[np.full(10, 5.0), np.ones(590)]
        return Split(20, n_common, 20, rare, ones, ones, ones, ones, ones).evidence(0)

    assert evidence(200_000) > 0.75 * evidence(2000) > 1.1


def test_copies_count_once_and_shallow_equals_are_no_copies():
    twice = sc.concat([simulate(200)] * 2, index_unique="-")
    with pytest.warns(UserWarning, match="200 cells are exact copies.*once"):
        sx.pp.recipe(twice)
    with noticed("200 cells are exact copies.*once"):
        sx.tl.cluster(twice)
    assert len(pd.crosstab(twice.obs["cluster_state"], twice.obs["label"])) == 3
    assert sx.pl.tree(twice, show=False)
    shallow = simulate(2000, 30, depth=5)
    shallow = shallow[shallow.X.any(axis=1)].copy()
    assert pd.DataFrame(shallow.X).duplicated().sum() > 100
    sx.pp.recipe(shallow)


@pytest.mark.parametrize("dtype", [bool, np.int8])
def test_the_type_of_the_weights_changes_nothing(adata, dtype):
    links, tables = adata.obsp["connectivities"] > 0, []
    for kind in (np.float32, dtype):
        adata.obsp["connectivities"] = links.astype(kind)
        tables.append(sx.get.clusters(adata, "batch"))
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize("metric", ["manhattan", "cosine"])
def test_a_graph_by_another_metric_is_taken(adata, metric, notices):
    links = kneighbors_graph(adata.obsm["X_ca"], 5, mode="distance", metric=metric)
    adata.obsp["distances"], adata.obsp["connectivities"] = links, links > 0
    sx.tl.cluster(adata)
    assert agreement(adata) == 1
    assert "found again" not in notices.getvalue()
    adata.obsm["X_ca"] = adata.obsm["X_ca"] * np.linspace(1, 3, 50)
    assert_refused(sx.tl.cluster, adata, "coordinates have changed")


@pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning", "ignore::FutureWarning"
)
@pytest.mark.parametrize("column", ["cluster", "cell_type"])
def test_named_clusters_keep_their_tree_and_their_dot_plot(adata, column):
    sx.tl.cluster(adata)
    names = dict(zip("012345", "fcadbe", strict=True))
    adata.obs[column] = adata.obs["cluster"].astype(str).map(names).astype("category")
    sx.tl.rank_genes_groups(adata, column)
    axes = sc.pl.rank_genes_groups_dotplot(adata, n_genes=1, show=False)
    assert [t.get_text() for t in axes["mainplot_ax"].get_yticklabels()] == list(
        "fcadbe"
    )


@pytest.mark.parametrize(
    ("name", "in_column"), [("MT-CO1", False), ("mt-Nd1", True), ("mt:CoI", False)]
)
def test_the_table_shows_the_mitochondrial_share(adata, name, in_column):
    assert "mito_share" not in sx.get.clusters(adata, "label")
    symbols = [name, "MT1A", "MTOR", *(f"S{j}" for j in range(3, 300))]
    adata.var["mine"] = symbols
    if not in_column:
        adata.var_names = symbols
    table = sx.get.clusters(adata, "label", gene_symbols="mine" if in_column else None)
    counts = adata.layers["counts"]
    wanted = (
        pd.Series(counts[:, 0] / counts.sum(axis=1))
        .groupby(np.arange(600) % 6)
        .median()
    )
    np.testing.assert_allclose(table["mito_share"], wanted, rtol=1e-6)
    assert table["markers"]["type1"].startswith("S")


@pytest.mark.parametrize("weighted", [True, False])
def test_chained_cells_give_as_good_communities_and_keep_a_rare_type(
    weighted, monkeypatch
):
    rng, types = np.random.default_rng(0), np.repeat(range(5), [1500] * 4 + [20])
    points = rng.normal(0, 2, (5, 10))[types] + rng.normal(size=(len(types), 10))
    graph = sparse.csr_array(neighbor_graph(points.astype(np.float32), 15)[1])
    graph = graph if weighted else graph.sign()
    network = igraph.Graph.Weighted_Adjacency(sparse.csr_matrix(graph), "undirected")
    single = communities.find_communities(graph, points, 0).codes
    monkeypatch.setattr(communities, "CHAINED_FROM", 0)
    chained = communities.find_communities(graph, points, 0).codes
    ours, wanted = (network.modularity(each, "weight", 2) for each in (chained, single))
    assert np.array_equal(chained, single) != weighted
    assert ours > wanted - 0.03
    assert np.array_equal(chained == chained[-1], types == 4)


@pytest.mark.parametrize("step", [sx.tl.cluster, rank_labels])
@pytest.mark.parametrize("change", ["none", "cells", "counts", "emptied"])
def test_the_recipes_depths_save_a_pass_and_change_nothing(
    adata, step, change, monkeypatch
):
    if change == "cells":
        adata = adata[adata.obs["recipe_depth"] > 500].copy()
    elif change != "none":
        adata.layers["counts"][:5] *= 3 if change == "counts" else 0
    unrecorded = adata.copy()
    del unrecorded.obs["recipe_depth"]
    passes = Mock(wraps=counts_module.survey_table)
    monkeypatch.setattr(counts_module, "survey_table", passes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no counts|`X` is no longer")
        step(adata)
        assert passes.call_count == (1 if change == "none" else 2)
        step(unrecorded)
    del adata.obs["recipe_depth"]
    pd.testing.assert_frame_equal(adata.obs, unrecorded.obs)
    if step is rank_labels:
        tables = (
            sc.get.rank_genes_groups_df(each, None) for each in (adata, unrecorded)
        )
        pd.testing.assert_frame_equal(*tables)


def test_empty_droplets_are_named_and_a_shallow_type_is_not():
    cells = simulate(800, 300, n_types=4, depth=2000)
    shallow = (cells.obs["label"] == "type3").to_numpy()
    cells.X[shallow] = np.random.default_rng(0).binomial(
        cells.X[shallow].astype(int), 0.1
    )
    assert not sx.get.clusters(sx.pp.recipe(cells, copy=True), "label")[
        "empty_droplets"
    ].any()
    adata = sx.pp.recipe(with_empty_droplets(cells, 400, depth=150), copy=True)
    with pytest.warns(
        UserWarning, match="barcodes of the clusters .* like empty droplets"
    ):
        sx.tl.cluster(adata)
    is_empty = adata.obs.groupby("cluster", observed=True)["empty"].mean() > 0.5
    assert list(sx.get.clusters(adata)["empty_droplets"]) == list(is_empty)
    assert is_empty.sum() == 1


@pytest.mark.filterwarnings("ignore:.*like empty droplets")
@pytest.mark.parametrize(
    ("name", "n_droplets", "ambient"),
    [("pbmc3k", 3400, False), ("baron_mouse", 3000, True)],
)
def test_deep_cells_are_not_joined_to_many_empty_droplets(
    real, name, n_droplets, ambient
):
    """Leiden puts a few droplets in communities of cells, and which depends on the seed."""
    cells = common_genes(real(name))
    adata = with_empty_droplets(cells, n_droplets, depth=300, ambient=ambient)
    sx.pp.recipe(adata)
    joined = []
    for seed in range(4):
        sx.tl.cluster(adata, rng=seed)
        states = adata.obs.groupby("cluster_state", observed=True)
        empty_share = states["empty"].transform("mean")
        joined.append(np.mean(empty_share[~adata.obs["empty"]] > 0.5))
    assert max(joined) < 0.04
    assert np.mean(joined) < 0.03


def test_a_stray_cell_joins_the_nearest_community():
    """Six cliques, and beside the first and the last a cell with no link."""
    cliques = np.kron(np.eye(6), np.ones((10, 10))) - np.eye(60)
    graph = sparse.csr_array(np.pad(cliques, (0, 2)))
    points = np.r_[np.repeat(np.arange(6.0), 10), 0.1, 4.9][:, None]
    codes = communities.find_communities(graph, points, 0).codes
    assert codes[60] == codes[0] != codes[59] == codes[61]


def test_a_cell_leaves_its_chain_for_the_community_with_most_of_its_weight(monkeypatch):
    """The first cell's strongest link leads to the last clique, and nine to its own."""
    weights = np.kron(np.eye(6), np.ones((10, 10))) - np.eye(60)
    weights[0, 59] = weights[59, 0] = 2
    weights[1:, 0] *= 0.9  # so that no other cell is chained to it
    weights[0] = weights[:, 0]
    weights[58, 59] = weights[59, 58] = 3
    monkeypatch.setattr(communities, "CHAINED_FROM", 0)
    points = np.repeat(np.arange(6.0), 10)[:, None]
    codes = communities.find_communities(sparse.csr_array(weights), points, 0).codes
    assert codes[0] == codes[1] != codes[59]
