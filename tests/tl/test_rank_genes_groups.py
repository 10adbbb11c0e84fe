import warnings

import dense
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from calls import assert_refused
from numpy.testing import assert_allclose
from scipy import stats
from tables import noticed, round_trip, simulate, study

import scexshrink as sx


def table(adata, group):
    return (
        sc.get.rank_genes_groups_df(adata, group)
        .set_index("names")
        .loc[adata.var_names]
    )


@pytest.mark.filterwarnings("ignore:These groups share too few batches")
@pytest.mark.parametrize(
    ("separate_sums", "in_float64"), [(0, 0), (0, 2**25), (2**19, 2**25)]
)
@pytest.mark.parametrize("reference", ["rest", "type0", "type3"])
def test_scores_match_the_formula(monkeypatch, reference, separate_sums, in_float64):
    monkeypatch.setattr("scexshrink._engine.sums._MOST_IN_FLOAT64", in_float64)
    monkeypatch.setattr("scexshrink._engine.sums._SEPARATE_SUMS", separate_sums)
    adata = study(400, 80)
    labels = adata.obs["label"].to_numpy(str)
    adata.obs["batch"] = batch = np.where(labels == "type3", "own", adata.obs["batch"])
    sx.tl.rank_genes_groups(adata, "label", reference=reference, batch_key="batch")
    rivals = ["type0", "type2", "type3"] if reference == "rest" else [reference]
    wanted = dense.marker_scores(
        dense.rarefied_logs(adata.X), labels, batch, "type1", rivals
    )
    assert_allclose(table(adata, "type1")["scores"], wanted, atol=1e-5)


@pytest.mark.parametrize("reference", ["rest", "type0"])
def test_tests_and_fold_changes_match_a_literal_computation(reference):
    adata = study(200, 80)
    sx.tl.rank_genes_groups(
        adata, "label", groups=["type1"], reference=reference, batch_key="batch"
    )
    own = (adata.obs["label"] == "type1").to_numpy()
    batch = adata.obs["batch"].to_numpy(str)
    rest = ~own if reference == "rest" else (adata.obs["label"] == reference).to_numpy()
    result, counts = table(adata, "type1"), adata.X.astype(float)
    m, v, n = dense.contrast(dense.rarefied_logs(adata.X), own, rest, batch)
    spread = np.sqrt(np.maximum(v, (n * v).sum(axis=0) / n.sum()))
    p_values = stats.ttest_ind_from_stats(
        m[0], spread[0], n[0], m[1], spread[1], n[1], equal_var=False
    ).pvalue
    assert_allclose(result["pvals"], p_values, rtol=1e-3)
    assert_allclose(
        result["pvals_adj"], stats.false_discovery_control(p_values), rtol=1e-3
    )
    shares = dense.contrast(
        counts / counts.sum(axis=1, keepdims=True), own, rest, batch
    )[0]
    shares += 1 / min(counts[own].sum(), counts[rest].sum())
    assert_allclose(result["logfoldchanges"], np.log2(shares[0] / shares[1]), atol=1e-5)
    assert_allclose(result["pct_nz_group"], (counts[own] > 0).mean(axis=0))
    ranking = adata.uns["rank_genes_groups"]
    others = (
        ranking["pts_rest"]["type1"]
        if reference == "rest"
        else ranking["pts"][reference]
    )
    assert_allclose(others, (counts[rest] > 0).mean(axis=0))


def test_p_values_are_uniform_where_only_the_batches_differ():
    adata, rng = study(1500, 600), np.random.default_rng(0)
    adata.X = rng.poisson(
        pd.DataFrame(adata.X).groupby(adata.obs["batch"].to_numpy()).transform("mean")
    )
    adata.obs["group"] = np.where(
        rng.random(1500) < np.where(adata.obs["batch"] == "a", 0.8, 0.3), "x", "y"
    )
    for batch_key, uniform in (("batch", True), ((), False)):
        sx.tl.rank_genes_groups(adata, "group", batch_key=batch_key)
        assert (
            stats.kstest(table(adata, "x")["pvals"], "uniform").pvalue > 0.01
        ) == uniform


def test_it_takes_the_batches_of_the_integration():
    adata = sx.pp.recipe(study(300, 80), "batch", copy=True)
    sx.tl.rank_genes_groups(adata, "label")
    given = sx.tl.rank_genes_groups(adata, "label", batch_key=["batch"], copy=True)
    pd.testing.assert_frame_equal(table(adata, "type0"), table(given, "type0"))
    del adata.obs["batch"]
    with pytest.raises(ValueError, match=r"gone from `obs`.*batch_key=\(\)"):
        sx.tl.rank_genes_groups(adata, "label")


@pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning", "ignore::FutureWarning"
)
@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
@pytest.mark.parametrize("name", ["CD4 T", "CD4+/CD25"])
def test_scanpy_reads_it_from_disk(adata, tmp_path, file, name):
    adata.obs["label"] = adata.obs["label"].cat.rename_categories([name, "B", "NK"])
    sx.pp.recipe(adata)
    sx.tl.rank_genes_groups(adata, "label", n_genes=20)
    adata = round_trip(adata, tmp_path / file)
    sc.tl.filter_rank_genes_groups(adata, max_out_group_fraction=0.9)
    assert set(adata.uns["rank_genes_groups_filtered"]["names"][name][:5]) == {
        f"g{j}" for j in range(5)
    }
    for plot in ("dotplot", "matrixplot", "stacked_violin", "heatmap"):
        assert getattr(sc.pl, f"rank_genes_groups_{plot}")(adata, n_genes=2, show=False)
    assert "X_pca" not in adata.obsm


def test_odd_groups_get_a_result(adata):
    names = ["lone", None, *adata.obs["label"][2:]]
    adata.obs["odd"] = pd.Categorical(
        names, ["unused", "lone", "type0", "type1", "type2"]
    )
    with pytest.warns(UserWarning, match="one cell.*'lone'"):
        sx.tl.rank_genes_groups(adata, "odd")
    result = sc.get.rank_genes_groups_df(adata, None)
    assert set(result["group"]) == {"lone", "type0", "type1", "type2"}
    assert np.isfinite(result.select_dtypes("number").to_numpy()).all()


@pytest.mark.parametrize("call", [sx.tl.rank_genes_groups, sx.tl.markers])
def test_many_groups_are_saved_or_get_a_warning(tmp_path, call):
    adata = sx.tl.ca(simulate(3000, 20), 3, copy=True)
    adata.obs["guide"] = pd.Categorical([f"guide_{i // 2}" for i in range(3000)])
    with pytest.warns(UserWarning, match="too wide for HDF5"):
        call(adata, "guide", key_added="all")
    assert len(adata.uns.pop("all")["names"].dtype) == 1500
    most = adata[:1700].copy()
    call(most, "guide", key_added="most")
    assert len(round_trip(most, tmp_path / "a.h5ad").uns["most"]["names"].dtype) == 850


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": ["x"]}, "choices are: 'type0'"),
        ({"reference": "x"}, "choices are: 'rest'"),
        ({"groups": ["type0"], "reference": "type0"}, "no group but the reference"),
        ({"groupby": "single"}, "needs two groups"),
        ({"n_genes": 0}, "positive integer"),
    ],
)
def test_refusals_change_nothing(adata, options, cause):
    adata.obs["single"] = "a"
    assert_refused(
        sx.tl.rank_genes_groups, adata, cause, **{"groupby": "label", **options}
    )


def test_related_types_get_markers_of_their_own(real):
    adata = sx.tl.rank_genes_groups(real("pbmc3k"), "label", copy=True)
    names = adata.uns["rank_genes_groups"]["names"]
    assert {"GNLY", "GZMB"} <= set(names["NK"][:10])
    assert len(set(names["NK"][:10]) & set(names["CD8 T"][:10])) <= 4


def test_of_many_groups_the_nearest_are_the_rivals(monkeypatch):
    """Two sister types share genes 0 to 9, and only the first has genes 10 to 14."""
    monkeypatch.setattr("scexshrink._methods.markers.ranking._MOST_RIVALS", 1)
    adata, rates = simulate(400, 60, n_types=4), np.full((4, 60), 2.0)
    rates[:, :15], rates[:2, :10], rates[0, 10:15] = 0.1, 20, 4
    adata.X = np.random.default_rng(0).poisson(rates[np.arange(400) % 4])
    sx.tl.rank_genes_groups(adata, "label")
    first = adata.uns["rank_genes_groups"]["names"]["type0"][:5]
    assert set(first) == {f"g{j}" for j in range(10, 15)}


def test_a_small_batch_counts_for_little():
    """Gene 0 is up in a batch of 400 cells, and as far down in two batches of 4."""
    adata, rates = simulate(408, 30, n_types=2), np.full((408, 30), 5.0)
    adata.obs["batch"] = np.repeat(["large", "a", "b"], [400, 4, 4])
    rates[(adata.obs["label"] == "type0") == (adata.obs["batch"] == "large"), 0] = 20
    adata.X = np.random.default_rng(0).poisson(rates)
    sx.tl.rank_genes_groups(adata, "label", batch_key="batch")
    row = table(adata, "type0").loc["g0"]
    assert row["scores"] > 0.3
    assert row["pvals"] < 1e-30


def sparse_cells(n_cells, n_types):
    return simulate(n_cells, 3000, n_types, depth=500)


def test_a_gene_that_a_group_lacks_is_never_up_in_it():
    adata = sparse_cells(600, 3)
    adata = adata[(adata.obs["label"] != "type0") | (np.arange(600) < 24)].copy()
    sx.tl.rank_genes_groups(adata, "label", batch_key="batch")
    absent = table(adata, "type0").query("pct_nz_group == 0")
    assert len(absent) > 1000
    assert absent[["scores", "logfoldchanges"]].to_numpy().max() <= 0


@pytest.mark.parametrize("size", [5, 20, 300])
def test_random_groups_get_no_calls(size):
    adata = sparse_cells(900, 1)
    adata.obs["drawn"] = np.where(np.arange(900) < size, "yes", "no")
    sx.tl.rank_genes_groups(adata, "drawn")
    assert (table(adata, "yes")["pvals_adj"] < 0.05).sum() <= 1


@pytest.mark.filterwarnings("ignore:These groups share too few batches")
def test_sixty_random_batches_keep_the_first_markers(real):
    adata = real("pbmc3k")
    adata.obs["batch"] = pd.Categorical(
        np.random.default_rng(0).integers(60, size=adata.n_obs)
    )
    whole, dealt = (
        sx.tl.rank_genes_groups(adata, "label", batch_key=key, copy=True).uns[
            "rank_genes_groups"
        ]["names"]
        for key in ((), "batch")
    )
    for name in whole.dtype.names:
        assert len(set(dealt[name][:10]) & set(whole[name][:20])) >= 8, name
    assert "CCR7" in whole["Naive CD4 T"][:10]


def test_a_planted_fold_change_is_found_within_confounded_batches():
    """Gene 0 is doubled in "x", which lies mostly in the batch that hardly shows it."""
    adata = simulate(2000, 200)
    rng = np.random.default_rng(0)
    rates = np.full((2000, 200), 3.0)
    in_a = (adata.obs["batch"] == "a").to_numpy()
    in_x = rng.random(2000) < np.where(in_a, 0.85, 0.15)
    rates[:, 0] *= np.where(in_a, 0.2, 1) * np.where(in_x, 2, 1)
    adata.X, adata.obs["group"] = rng.poisson(rates), np.where(in_x, "x", "y")
    sx.tl.rank_genes_groups(adata, "group", batch_key="batch")
    assert adata.uns["rank_genes_groups"]["names"]["x"][0] == "g0"
    assert table(adata, "x")["logfoldchanges"]["g0"] == pytest.approx(1, abs=0.15)
    sx.tl.rank_genes_groups(adata, "group", batch_key=())
    assert table(adata, "x")["logfoldchanges"]["g0"] < 0


def test_a_group_with_a_sample_of_its_own_is_named_once():
    adata = simulate(600)
    adata.obs["sample"] = np.where(adata.obs["label"] == "type2", "sorted", "whole")
    adata.obs.loc["c2", "sample"] = (
        "whole"  # one stray cell must not decide its markers
    )
    with pytest.warns(UserWarning, match="taken as one batch: .*'type2'") as caught:
        sx.tl.rank_genes_groups(adata, "label", batch_key="sample")
    assert len(caught) == 1
    assert set(adata.uns["rank_genes_groups"]["names"]["type2"][:5]) == {
        f"g{j}" for j in range(10, 15)
    }


@pytest.mark.filterwarnings("ignore:The masked genes have")
def test_masked_genes_leave_the_ranking_but_not_the_depth(adata):
    whole = table(sx.tl.rank_genes_groups(adata, "label", copy=True), "type0")
    adata.var["keep"] = np.arange(120) > 2
    sx.tl.rank_genes_groups(adata, "label", mask_var="keep")
    masked = sc.get.rank_genes_groups_df(adata, "type0").set_index("names")
    assert set(masked.index) == set(adata.var_names[3:])
    columns = ["logfoldchanges", "pvals", "pct_nz_group"]
    assert_allclose(masked[columns], whole.loc[masked.index, columns])


@pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning", "ignore::FutureWarning"
)
@pytest.mark.parametrize("call", [sx.tl.rank_genes_groups, sx.tl.markers])
@pytest.mark.parametrize(
    "groups",
    [
        lambda codes: codes,
        lambda codes: codes > 0,
        lambda codes: pd.Categorical(codes.astype(str), list("01234")),
        lambda codes: (codes + 9).astype(str),
    ],
    ids=["integers", "booleans", "unused", "natural"],
)
def test_scanpy_draws_whatever_is_ranked(adata, call, groups):
    sx.pp.recipe(adata)
    adata.obs["g"] = groups(np.arange(90) % 3)
    before = adata.obs["g"].copy()
    for _ in range(2):
        call(adata, "g", key_added="ranking")
    pd.testing.assert_series_equal(adata.obs["g"], before)
    assert sc.pl.rank_genes_groups_dotplot(adata, key="ranking", n_genes=2, show=False)
    column = adata.uns["ranking"]["params"]["groupby"]
    tree = adata.uns[f"dendrogram_{column}"]
    assert column in {"g", "g_groups"}
    assert (
        list(adata.obs[column].cat.categories[tree["categories_idx_ordered"]])
        == tree["categories_ordered"]
    )


@pytest.mark.filterwarnings("ignore:The method rename_categories is deprecated")
def test_a_ranking_without_pts_can_be_renamed(adata):
    sx.tl.rank_genes_groups(adata, "label", pts=False)
    before = table(adata, "type1")
    adata.rename_categories("label", ["a", "b", "c"])
    pd.testing.assert_frame_equal(table(adata, "b"), before)


def test_a_users_dendrogram_stays_as_long_as_it_fits(adata):
    sx.pp.recipe(adata)
    sc.tl.dendrogram(adata, "label", use_rep="X_ca", linkage_method="ward")
    sx.tl.rank_genes_groups(adata, "label")
    assert adata.uns["dendrogram_label"]["linkage_method"] == "ward"
    adata.obs["label"] = adata.obs["batch"]
    with noticed("dendrogram_label_before"):
        sx.tl.rank_genes_groups(adata, "label")
    assert set(adata.uns["dendrogram_label"]["categories_ordered"]) == {"a", "b"}


def test_genes_of_one_name_get_a_warning_and_no_mixed_shares(adata):
    adata.var_names = ["g1", *adata.var_names[1:]]
    with pytest.warns(UserWarning, match="not unique: 'g1'"):
        sx.tl.rank_genes_groups(adata, "label")
    assert len(sc.get.rank_genes_groups_df(adata, "type0")) == 120


def sisters_in_two_batches(raised_in):
    """Both sisters share a batch with a third type, but none with each other."""
    adata, cell = simulate(600, n_types=2), np.arange(600)
    half = np.where(cell // 2 % 2, "a", "b")
    adata.obs["batch"] = half
    adata.obs["group"] = np.where(cell % 2, "third", np.char.add("sister ", half))
    for name, genes in [("a", slice(20, 40)), ("b", slice(40, 60))]:
        is_raised = adata.obs[raised_in].str.endswith(name).to_numpy()
        adata.X[is_raised, genes] += np.random.default_rng(0).poisson(5, 20)
    return adata


def test_markers_that_are_genes_of_a_batch_get_a_warning():
    adata = sisters_in_two_batches(raised_in="batch")
    with pytest.warns(UserWarning, match="batches.*: 'sister a', 'sister b'") as caught:
        sx.tl.rank_genes_groups(adata, "group", batch_key="batch")
    advised = eval(str(caught[0].message).split("`")[1])
    assert advised.loc["sister a", "b"] == 0


def test_markers_that_hold_within_the_batches_get_none():
    adata = sisters_in_two_batches(raised_in="group")
    sx.tl.rank_genes_groups(adata, "group", batch_key="batch")
    first = adata.uns["rank_genes_groups"]["names"]["sister a"][:10]
    assert set(first) <= {f"g{j}" for j in range(20, 40)}


@pytest.mark.parametrize("batch_key", ["sample", "batch"])
def test_types_whose_labels_differ_between_real_batches_get_none(real, batch_key):
    adata = real("more/liu_covid")
    sx.tl.rank_genes_groups(adata, "label", batch_key=batch_key)
    assert "CD14" in adata.uns["rank_genes_groups"]["names"]["Mono_Classical"][:20]


def test_a_few_strays_do_not_name_a_sorted_type():
    adata, cell = simulate(1500), np.arange(1500)
    adata.obs["batch"] = np.where(cell % 3, "whole", "sorted")
    adata.obs.loc[adata.obs_names[cell % 3 > 0][:30], "label"] = "type0"
    with pytest.warns(UserWarning, match="too few batches.*'type0'"):
        sx.tl.rank_genes_groups(adata, "label", batch_key="batch")
    assert set(adata.uns["rank_genes_groups"]["names"]["type0"][:5]) == {
        f"g{j}" for j in range(5)
    }


def test_a_masked_contamination_gets_a_warning_whose_cure_works():
    adata, keep = simulate(600, n_types=1, depth=1000), np.arange(120) > 0
    dirty = (adata.obs["batch"] == "a").to_numpy()
    adata.X[dirty, 0] = adata.X[dirty].sum(axis=1)
    sx.pp.recipe(adata)
    with pytest.warns(UserWarning, match=r"masked genes have 5\d% .* 'a'.*cut them"):
        sx.tl.rank_genes_groups(adata, "batch", mask_var=keep)
    assert (table(adata[:, keep], "a")["pvals_adj"] < 0.05).sum() > 50
    adata = adata[:, keep].copy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sx.pp.recipe(adata)
    assert "is right if you cut a contamination" in str(caught[0].message)
    sx.tl.rank_genes_groups(adata, "batch")
    assert (table(adata, "a")["pvals_adj"] < 0.05).sum() == 0
