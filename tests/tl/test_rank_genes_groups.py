import dense
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from calls import assert_refused
from numpy.testing import assert_allclose
from scipy import stats
from tables import round_trip, simulate, study

import scexshrink as sx


def table(adata, group):
    return (
        sc.get.rank_genes_groups_df(adata, group)
        .set_index("names")
        .loc[adata.var_names]
    )


@pytest.mark.parametrize("separate_sums", [0, 2**19])
@pytest.mark.parametrize("reference", ["rest", "type0", "type3"])
def test_scores_match_the_formula(monkeypatch, reference, separate_sums):
    monkeypatch.setattr(
        "scexshrink._methods.markers.sums._SEPARATE_SUMS", separate_sums
    )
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
def test_tests_and_fold_changes_match_a_literal_computation(adata, reference):
    sx.tl.rank_genes_groups(adata, "label", groups=["type1"], reference=reference)
    own = (adata.obs["label"] == "type1").to_numpy()
    rest = ~own if reference == "rest" else (adata.obs["label"] == reference).to_numpy()
    result = table(adata, "type1")
    counts = adata.X.astype(float)
    x = dense.rarefied_logs(adata.X)
    p_values = np.nan_to_num(
        stats.ttest_ind(x[own], x[rest], equal_var=False).pvalue, nan=1
    )
    assert_allclose(result["pvals"], p_values, rtol=1e-3)
    assert_allclose(
        result["pvals_adj"], stats.false_discovery_control(p_values), rtol=1e-3
    )
    shares = counts / counts.sum(axis=1, keepdims=True)
    means = [
        shares[cells].mean(axis=0) + 1 / counts[cells].sum() for cells in (own, rest)
    ]
    assert_allclose(result["logfoldchanges"], np.log2(means[0] / means[1]), atol=1e-5)
    assert_allclose(result["pct_nz_group"], (counts[own] > 0).mean(axis=0))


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
