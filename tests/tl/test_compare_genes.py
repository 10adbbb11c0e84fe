"""The statistics of ``tl.compare_genes``: its formula, and what holds whatever that is."""

import json
import tracemalloc

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from dense_changes import slope_between_ends
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from studies import (
    DESIGNS,
    PLANTED,
    called,
    genes,
    literal_fit,
    planted_rows,
    summed,
    term_of,
    trial,
)

from scexshrink._methods.conditions.least_squares import Rows
from scexshrink._methods.conditions.variances import prior_variances

each_design = pytest.mark.parametrize("design", DESIGNS)


@pytest.mark.parametrize(
    ("design", "covariates"),
    [*((design, None) for design in DESIGNS), ("partly paired", "age")],
)
def test_the_table_matches_the_literal_formula(design, covariates):
    adata, options = trial(design, n_genes=102, change=1), DESIGNS[design][1]
    table = genes(adata, groupby="label", covariates=covariates, **options)
    wanted, y, upper = literal_fit(
        adata[adata.obs["label"] == "T"], options, covariates
    )
    table = table.query("group == 'T'").set_index("names")
    assert len(table) == wanted.tested.sum() >= 100
    table = table.loc[adata.var_names[wanted.tested]]
    assert_allclose(table["scores"], wanted.scores, atol=1e-4)
    adjusted = stats.false_discovery_control(wanted.p_values)
    assert_allclose(table["pvals_adj"], adjusted, rtol=1e-3)
    if options:
        is_common = table["mean_reference"] > 10_000  # so the shift c hardly counts
        margin = stats.t.ppf(0.975, wanted.freedom) * wanted.error
        ends = np.c_[wanted.effect - margin, wanted.effect + margin]
        mapped = np.log(2) * table[["lower", "upper"]]
        assert_allclose(mapped[is_common], ends[is_common], atol=0.02)
    if options.get("trend"):
        doses = adata.obs.groupby("age")["condition"].first().to_numpy()
        assert_allclose(
            table["logfoldchanges"], slope_between_ends(wanted, doses), atol=1e-4
        )
    if design != "doses within donors":  # whose mean dose is not the middle one
        per_million = 1e6 * (y.T / y.sum(axis=1))[wanted.tested]
        assert_allclose(table["mean_condition"], per_million[:, upper].mean(axis=1))
        assert_allclose(table["mean_reference"], per_million[:, ~upper].mean(axis=1))


def test_the_shrunk_variances_are_limmas():
    """The figures are from `fitFDist` and `squeezeVar` of limma 3.54."""
    k = np.arange(1, 201)
    variances = (
        np.exp(1.6 * np.sin(k)) * stats.chi2.ppf((k * 37 % 200 + 0.5) / 200, 4) / 4
    )
    prior, d0 = prior_variances(variances, 4, np.ones((200, 1)), k > 0)
    assert_allclose([prior[0], d0], [0.618504187, 2.354711821], rtol=1e-6)
    shrunk = (d0 * prior + 4 * variances) / (d0 + 4)
    assert_allclose(shrunk[:2], [1.184384462, 1.979367203], rtol=1e-6)


def assert_uniform(table):
    # The floor under each shrunk variance makes the p-values a little too large.
    assert (
        stats.kstest(table["pvals"], "uniform", alternative="greater").statistic < 0.03
    )
    assert stats.kstest(table["pvals"], "uniform").statistic < 0.06
    assert 0.025 < np.mean(table["pvals"] < 0.05) < 0.07
    assert not called(table).any()


@each_design
def test_p_values_are_uniform_under_the_null_even_with_both_main_effects(design):
    options = DESIGNS[design][1]
    main_effects = 1.0 if "interaction" in options else 0
    adata = trial(design, n_genes=2000, n_cells=40, main_effects=main_effects)
    assert_uniform(genes(adata, **options))


def test_a_covariate_takes_a_batch_out():
    adata = trial(n_genes=2000, batch=0.5)
    adjusted = genes(adata, covariates="site")
    assert_uniform(adjusted)
    assert stats.kstest(adjusted["pvals"], "uniform").statistic < 0.04
    assert stats.kstest(genes(adata)["pvals"], "uniform").statistic > 0.08


@each_design
def test_a_planted_change_comes_back(design):
    rows = planted_rows(genes(trial(design, change=2), **DESIGNS[design][1]))
    assert called(rows).mean() >= 0.9
    assert np.mean(rows["logfoldchanges"] / PLANTED) == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize("design", ["paired", "partly paired", "trend", "split plot"])
def test_the_intervals_miss_no_change_once_in_twenty(design):
    table = genes(trial(design, n_genes=3000, n_cells=40, seed=1), **DESIGNS[design][1])
    excluded = (table["lower"] > 0) | (table["upper"] < 0)
    assert 0.035 < excluded.mean() < 0.065
    assert (excluded == (table["pvals"] < 0.05)).all()


def test_small_samples_do_not_differ_from_large_ones():
    rng = np.random.default_rng(0)
    sample = np.repeat(np.arange(20), [10] * 10 + [200] * 10)
    rates = rng.lognormal(0, 1, 600) * rng.gamma(0.15, 1 / 0.15, (len(sample), 600))
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(rates)))
    adata.obs = adata.obs.assign(donor=sample, condition=sample < 10)
    assert not called(genes(adata)).any()


def test_pairs_give_more_power():
    adata = trial("paired", change=0.8, donors=0.6)
    paired, unpaired = (
        called(genes(adata, replicate_key=key)).sum() for key in ("donor", "age")
    )
    assert paired > 12 > 3 * unpaired


def test_samples_with_and_without_a_partner_both_add_power():
    samples = {"condition": list("ab") * 9, "donor": [0, 0, 1, 1, 2, 2, *range(3, 15)]}
    adata = trial(samples, change=1)
    is_paired = adata.obs["donor"].isin(["0", "1", "2"])
    whole, pairs, singles = (
        planted_rows(genes(cells))
        for cells in (adata, adata[is_paired], adata[~is_paired])
    )
    assert list(whole.iloc[0][["n_condition", "n_reference", "n_paired"]]) == [9, 9, 3]
    for part in (pairs, singles):
        assert np.mean(whole["scores"] * PLANTED) > 1.15 * np.mean(
            part["scores"] * PLANTED
        )


@pytest.mark.parametrize("design", ["paired", "partly paired"])
def test_a_trend_over_two_values_is_the_test_of_two_sides(design):
    adata = trial(design, change=1, n_cells=12)
    sides = genes(adata, min_cells=1)
    adata.obs["condition"] = np.where(adata.obs["condition"] == "b", 7.5, 3)
    columns = ["names", "scores", "pvals_adj", "mean_condition", "n_reference"]
    assert_frame_equal(genes(adata, trend=True, min_cells=1)[columns], sides[columns])


@pytest.mark.parametrize("design", ["trend", "doses within donors"])
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_dose_in_other_units_changes_only_the_scale(design, unit):
    adata = trial(design, change=1)
    table = genes(adata, trend=True)
    adata.obs["condition"] = unit * (adata.obs["condition"] + 2000)
    table[["logfoldchanges", "lower", "upper"]] /= unit
    assert_frame_equal(genes(adata, trend=True), table, atol=0)
    assert set(zip(table["condition"], table["reference"], strict=True)) == {
        ("condition", "")
    }


@pytest.mark.parametrize(
    ("design", "swap", "sign"),
    [
        ("partly paired", {"reference": "b"}, -1),
        ("split plot", {"reference": "b"}, -1),
        ("split plot", {"interaction": ("level", "y")}, -1),
        ("interaction", {"reference": "b", "interaction": ("level", "y")}, 1),
    ],
)
def test_the_order_of_conditions_and_levels_changes_only_signs(design, swap, sign):
    adata, options = trial(design, change=1), DESIGNS[design][1]
    table, swapped = genes(adata, **options), genes(adata, **options | swap)
    lower = "lower" if sign == 1 else "upper"
    assert_allclose(
        sign * swapped[["logfoldchanges", lower, "scores"]],
        table[["logfoldchanges", "lower", "scores"]],
        atol=1e-7,
    )
    assert_allclose(swapped["pvals_adj"], table["pvals_adj"], rtol=1e-6)


def test_the_order_of_cells_and_a_covariates_unit_change_nothing():
    adata = trial(change=1)
    table = genes(adata, groupby="label", covariates="age")
    other = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    other.obs["age"] = 1e9 + 3e7 * other.obs["age"]
    assert_frame_equal(genes(other, groupby="label", covariates="age"), table)


def test_each_condition_is_compared_on_its_own_samples():
    adata = trial()
    adata.obs.loc[adata.obs["donor"].isin(["0", "1", "2"]), "condition"] = "c"
    table = genes(adata).query("condition == 'b'")
    assert_frame_equal(table, genes(adata[adata.obs["condition"] != "c"]))


def test_one_type_can_respond_more_than_another():
    adata = trial("both within donors", change=2, main_effects=1)
    adata.obs["label"] = adata.obs["level"].map({"x": "T", "y": "B"})
    table = genes(adata, interaction=("label", "T"))
    assert set(table["names"][:20]) == set(map(str, range(20)))
    assert list(table.iloc[0][["level", "base_level", "n_paired"]]) == ["B", "T", 4]


@pytest.mark.dependencies
def test_every_kind_of_array_gives_the_same_table(array_type):
    adata = trial(n_genes=110, n_cells=35)
    wanted = genes(adata, groupby="label")
    adata.X = adata.X.toarray()
    assert_frame_equal(genes(array_type(adata), groupby="label"), wanted)


def test_a_mask_only_chooses_what_is_reported_and_adjusted():
    adata = trial(change=2)
    rising = np.arange(300) < 20
    rising[1::2] = False
    table = genes(adata, mask_var=rising).set_index("names")
    whole = genes(adata).set_index("names").loc[table.index]
    assert len(table) == 10
    assert_frame_equal(table.drop(columns="pvals_adj"), whole.drop(columns="pvals_adj"))
    assert_allclose(table["pvals_adj"], stats.false_discovery_control(table["pvals"]))


def test_a_mask_keeps_antibodies_out_of_the_genes_depth():
    adata = trial(change=1)
    adata.var["feature_types"] = ["Gene Expression"] * 250 + ["Antibody Capture"] * 50
    table = genes(adata, mask_var=np.arange(300) < 250)
    assert_frame_equal(table, genes(adata[:, :250]))


def test_a_table_of_samples_is_tested_too_also_with_one_sequenced_twice():
    bulk = summed(trial(change=2))
    table = genes(bulk)
    assert set(table["names"][:20]) == set(map(str, range(20)))
    second_run = bulk[:1].copy()
    second_run.X = np.random.default_rng(0).binomial(second_run.X, 0.5)
    bulk.X[:1] -= second_run.X
    assert_frame_equal(genes(ad.concat([bulk, second_run], index_unique="-")), table)


def test_a_gene_that_only_a_few_cases_have_is_found_and_has_no_upper_bound():
    adata = trial({"condition": ["a"] * 30 + ["b"] * 3, "donor": range(33)}, n_cells=30)
    adata.X = adata.X.toarray()
    adata.X[:, 0] = np.random.default_rng(0).poisson(
        0.8 * (adata.obs["condition"] == "b")
    )
    row = genes(adata).set_index("names").loc["0"]
    assert row["pvals_adj"] < 1e-3
    assert 2 < row["lower"] < row["logfoldchanges"] < row["upper"] == np.inf


@pytest.mark.parametrize("pool", [None, "pool"])
def test_the_memory_is_a_few_tables_also_with_many_levels(pool):
    adata = ad.AnnData(
        np.random.default_rng(0).negative_binomial(400, 0.8, (160, 4000))
    )
    adata.obs = adata.obs.assign(
        condition=np.arange(160) % 2, donor=np.arange(160) // 2
    )
    adata.obs["pool"] = pd.Categorical(np.arange(160) % 15)
    genes(adata[:8])
    tracemalloc.start()
    genes(adata, covariates=pool)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 13 * adata.X.nbytes


@pytest.mark.dependencies
def test_the_table_keeps_its_columns_its_arguments_and_its_design(notices):
    adata = trial("split plot")
    table = genes(adata, interaction=("level", "x"), mask_var=np.arange(300) > 0)
    assert list(table) == [
        *[
            "group",
            "condition",
            "reference",
            "names",
            "logfoldchanges",
            "lower",
            "upper",
        ],
        *["scores", "pvals", "pvals_adj", "mean_condition", "mean_reference"],
        *["n_condition", "n_reference", "n_paired", "ambient", "level", "base_level"],
    ]
    params = json.loads(json.dumps(pd.concat([table, table]).attrs["params"]))
    assert params["interaction"] == ["level", "x"]
    assert params["untested"] == []
    assert params["design"].endswith("within 8 replicates, in 16 samples.")
    assert params["design"] in notices.getvalue()


def test_interferon_raises_isg15_in_every_type(real):
    table = genes(real("kang_study"), groupby="label", reference="CTRL")
    rows = table.query("names == 'ISG15'")
    assert ((rows["lower"] > 3) & (rows["pvals_adj"] < 1e-6)).sum() == 10


def test_two_yeast_strains_respond_strongly_and_alike(real):
    yeast = real("more/fission_time")
    design = {"condition_key": "minute", "replicate_key": "batch"}
    assert called(genes(yeast, **design)).sum() > 5000
    assert called(genes(yeast, **design, interaction="strain")).sum() < 10


def test_two_treatments_of_macrophages_interact_about_as_edger_finds(real):
    """EdgeR 3.40 calls 3,666 genes, with a column for each donor."""
    macrophages = real("more/alasoo_macrophage")
    table = genes(macrophages, condition_key="ifng", interaction="salmonella")
    assert called(table).sum() == pytest.approx(3666, rel=0.1)


@pytest.mark.parametrize(("min_cells", "n_samples"), [(4, 6), (5, 5)])
def test_a_sample_with_under_min_cells_of_a_type_is_left_out_there(
    min_cells, n_samples
):
    adata = trial()
    few = np.flatnonzero((adata.obs["donor"] == "0") & (adata.obs["label"] == "T"))
    adata = adata[np.setdiff1d(np.arange(adata.n_obs), few[4:])]
    table = genes(adata, groupby="label", min_cells=min_cells)
    assert table.groupby("group")["n_reference"].max().to_dict() == {
        "B": 6,
        "T": n_samples,
    }


@pytest.mark.parametrize(
    "design", ["trend", "doses within donors", "interaction", "split plot"]
)
def test_intervals_hold_a_change_that_starts_near_zero(design):
    adata, rng = trial(design, n_genes=600, n_cells=30), np.random.default_rng(0)
    counts = adata.X.toarray()
    rates = 0.02 * 2 ** (6 * term_of(adata.obs))[:, None] * rng.lognormal(0, 0.5, 60)
    counts[:, :60] = rng.poisson(rates * counts.mean(axis=1, keepdims=True))
    adata.X = counts
    table = genes(adata, **DESIGNS[design][1]).query("names.astype('int') < 60")
    assert len(table) > 50
    assert np.mean((table["lower"] < 6) & (table["upper"] > 6)) >= 0.9
    assert 5 < table["logfoldchanges"].median() < 8


def test_batches_as_intercepts_give_the_fit_of_their_columns(monkeypatch):
    adata = trial(change=1, batch=0.5)
    adata.obs["run"] = (adata.obs["donor"].astype(int) % 4).astype(str)
    absorbed = genes(adata, covariates=["run", "age"])
    monkeypatch.setattr(Rows, "in_blocks_of", lambda self, _: self)
    assert_allclose(
        absorbed["scores"], genes(adata, covariates=["run", "age"])["scores"], atol=1e-6
    )
