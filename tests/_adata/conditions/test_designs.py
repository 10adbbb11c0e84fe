"""How a comparison reads the user's columns, and what it says of them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from calls import assert_refused
from pandas.testing import assert_frame_equal
from studies import AB, DESIGNS, called, genes, planted_rows, shares, summed, trial
from tables import noticed

import scexshrink as sx

pytestmark = pytest.mark.dependencies


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (
            "unpaired",
            "'b' with 'a' in `obs['condition']`: unpaired, in 6 and 6 replicates.",
        ),
        ("paired", ": paired, in 6 replicates."),
        (
            "partly paired",
            ": partly paired, in 6 and 5 replicates, 3 of them on both sides.",
        ),
        ("trend", "a trend in `obs['condition']`: between 10 replicates"),
        ("doses within donors", ": within and between 5 replicates, in 13 samples."),
        (
            "interaction",
            "at 'y' with that at 'x' in `obs['level']`: between 16 replicates",
        ),
        ("split plot", ": within 8 replicates, in 16 samples."),
    ],
)
def test_one_line_says_what_was_tested(design, words, notices):
    genes(
        trial(design, n_genes=30), groupby="label", ambient=False, **DESIGNS[design][1]
    )
    (line,) = (s for s in notices.getvalue().splitlines() if "compiles" not in s)
    assert words in line


def test_a_type_with_another_design_is_named(notices):
    adata = trial("paired")
    obs = adata.obs
    is_lost = (obs["donor"] < "3") == (obs["condition"] == "a")
    table = genes(adata[~(is_lost & (obs["label"] == "B"))], groupby="label")
    assert ": paired, in 6 replicates.\n" in notices.getvalue()
    assert (
        "differ from that. 'B': unpaired, in 3 and 3 replicates.\n"
        in notices.getvalue()
    )
    assert table.groupby("group")["n_paired"].max().to_dict() == {"B": 0, "T": 6}


def test_a_sample_with_too_few_cells_is_left_out_and_counted(notices):
    adata = trial()
    adata = adata[(adata.obs["donor"] != "0") | (np.arange(adata.n_obs) < 9)]
    assert_frame_equal(genes(adata), genes(adata[9:]))
    assert "left out with under 10 cells: 1." in notices.getvalue()
    assert genes(adata, min_cells=9)["n_reference"].max() == 6
    assert_refused(genes, adata, "no replicate.*`min_cells=500`", min_cells=500)


def test_missing_labels_are_counted_and_untested_types_listed():
    adata = trial()
    is_lost = (adata.obs["label"] == "B") & (adata.obs["condition"] == "b")
    adata.obs.loc[is_lost, "label"] = "blast"
    adata.obs.loc[adata.obs_names[:7], "donor"] = None
    with (
        pytest.warns(UserWarning, match="7 cells lack.*'donor'"),
        noticed("'B', as 'b' has no replicate"),
    ):
        table = genes(adata, groupby="label")
    assert set(table["group"]) == {"T"}
    assert table.attrs["params"]["untested"] == ["B", "blast"]


def test_a_level_without_replicates_is_passed_over():
    adata = trial("split plot")
    adata.obs.loc[adata.obs["donor"] == "7", "level"] = "z"
    with pytest.warns(UserWarning, match="at 'z' .*, as 'a' at 'z' has one replicate"):
        assert set(genes(adata, interaction="level")["level"]) == {"y"}


def test_a_donor_in_two_batches_has_a_share_of_each(notices):
    samples = {"condition": AB, "donor": [0, 1, 2, 3, 0, 5, 6, 7, 8, 9, 10, 6]}
    table = genes(trial(samples, change=1.5, batch=0.6), covariates="site")
    assert "'site' varies within 2 samples" in notices.getvalue()
    assert called(planted_rows(table)).mean() > 0.9


def test_a_covariate_that_the_pairs_cancel_is_not_announced_as_fitted(notices):
    adata = trial("split plot")
    assert_frame_equal(genes(adata, covariates="level"), genes(adata))
    line = notices.getvalue().splitlines()[-2]
    assert "'level' drops out" in line
    assert "`interaction`" in line
    assert "covariates" not in line


def test_a_condition_that_lacks_a_covariate_is_named():
    adata = trial({"condition": np.repeat(list("abc"), 4), "donor": range(12)})
    adata.obs.loc[adata.obs["condition"] == "a", "age"] = np.nan
    cause = r"obs\['age'\]` is missing in all cells of 'a'"
    assert_refused(genes, adata, cause, covariates="age")
    with pytest.warns(UserWarning, match=f"{cause}|cells lack a value") as caught:
        assert set(genes(adata, covariates="age", reference="b")["condition"]) == {"c"}
    assert len(caught) == 2


def test_doses_may_be_conditions_and_a_trend_may_be_text():
    adata = trial("doses within donors", change=1)
    assert set(genes(adata, reference=1)["condition"]) == {"0.0", "0.5"}
    table = genes(adata, trend=True)
    adata.obs["condition"] = pd.Categorical(adata.obs["condition"].astype(str))
    assert_frame_equal(genes(adata, trend=True), table)


def test_a_donor_as_a_number_is_the_same_as_in_text():
    adata = trial("paired")
    table = genes(adata)
    pairs = adata.obs[["condition", "donor"]].to_numpy()
    adata.obs["donor"] = [int(k) if side == "a" else k for side, k in pairs]
    assert_frame_equal(genes(adata), table)


@pytest.fixture(scope="module")
def analysed():
    adata = sx.pp.recipe(trial(n_genes=50, n_cells=30, donors=1), copy=True)
    donor = adata.obs["donor"].astype(int)
    adata.obs = adata.obs.assign(
        cell=adata.obs_names,
        ward=(donor // 3).astype(str),
        years=20 + donor,
        born=pd.Categorical(1950 + donor),
        pseudotime=np.linspace(0, 1, adata.n_obs),
    )
    return adata


@pytest.mark.parametrize("compare", [genes, shares])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"replicate_key": "condition"}, "has one replicate, and it takes two"),
        ({"replicate_key": "cell"}, r"obs\['cell'\].*not independent"),
        ({"replicate_key": "label", "groupby": "label"}, "holds the types"),
        ({"covariates": ["age", "ward"]}, "confounded with the covariates 'ward'"),
        ({"covariates": "born"}, r"confounded.*obs\['born'\].*astype\(float\)"),
        ({"reference": "c"}, "choices are: 'a', 'b'"),
        ({"condition_key": "years"}, "has one replicate.*`trend=True`"),
        ({"condition_key": "pseudotime"}, "measurements.*`trend=True`"),
        ({"condition_key": "pseudotime", "trend": True}, "not independent"),
        ({"trend": True}, "A trend needs finite numbers.*'a', 'b'"),
        ({"trend": "years"}, "True or False"),
        ({"trend": True, "reference": "a"}, "A trend has no `reference`"),
        ({"trend": True, "interaction": "site"}, "times or doses are categories"),
        ({"interaction": "condition"}, "already gives the conditions"),
        ({"interaction": "label", "groupby": "label"}, "without `groupby`"),
        ({"interaction": ("site", "x")}, "base level 'x'.*'False', 'True'"),
        ({"interaction": ("site", "age", "ward")}, "a pair of a column and its base"),
        ({"interaction": "ward"}, "'b' at '0' has no replicate"),
    ],
)
def test_a_wrong_design_is_refused(analysed, compare, options, cause):
    assert_refused(compare, analysed, cause, **options)


def test_many_shallow_rows_as_replicates_are_refused_and_deep_ones_are_not():
    adata = trial(n_cells=10)
    adata.obs["donor"] = adata.obs_names
    assert_refused(genes, adata, "not independent.*pass `min_cells=1`")
    assert genes(adata, min_cells=1)["n_condition"].iloc[0] > 50
    adata.X = np.random.default_rng(0).poisson(1000, adata.shape)
    genes(adata)


@pytest.mark.parametrize(
    ("lacking", "where"),
    [("6 7 8 9 10 11", "'b'"), ("0 7", "'0, a', '7, b'")],
)
def test_the_zeros_of_an_outer_join_are_not_tested(lacking, where):
    adata = trial()
    lacks = adata.obs["donor"].isin(lacking.split())
    joined = ad.concat([adata[~lacks], adata[lacks, 30:]], join="outer")
    with noticed(f"no count in {where}.*outer join"):
        table = genes(joined, groupby="label")
    assert set(table["names"]).isdisjoint(adata.var_names[:30])
    assert not (table["pvals_adj"] < 0.05).any()
    assert adata.var_names[0] in set(genes(joined, check_values=False)["names"])


def test_two_microbial_communities_are_not_taken_for_an_outer_join(real):
    samples = real("globalpatterns")
    samples.obs["donor"] = samples.obs_names
    samples = samples[samples.obs["label"].isin(["Soil", "Ocean"])]
    assert called(genes(samples, condition_key="label")).sum() > 100


def test_replicates_that_are_copies_are_refused():
    adata = trial()
    bulk = summed(adata)
    bulk.X[1] = bulk.X[0]
    assert_refused(genes, bulk, "copies of others, with the same counts: '1, a'")
    again = adata[adata.obs["donor"] == "0"][2:].copy()
    again.obs["donor"] = "again"
    both = ad.concat([adata, again], index_unique="-")
    assert_refused(genes, both, "copies of others.*'again, a'")


@pytest.mark.parametrize(
    ("names", "ordered", "wanted"),
    [
        (["LPS", "control"], False, "control"),
        (["KO", "Wild type"], False, "Wild type"),
        (["LPS", "control"], True, "LPS"),
        (["healthy", "untreated"], False, "healthy"),
    ],
)
def test_the_reference_is_the_one_control_or_the_first(names, ordered, wanted):
    adata = trial(n_genes=30)
    codes = pd.Categorical(adata.obs["condition"]).codes
    adata.obs["condition"] = pd.Categorical.from_codes(codes, names, ordered)
    assert set(genes(adata)["reference"]) == {wanted}


def test_samples_of_one_donor_on_one_side_are_pooled():
    adata = trial(change=1)
    wanted = genes(adata)
    adata.obs["sample"] = adata.obs["donor"].astype(str) + np.resize(
        ["x", "y"], adata.n_obs
    )
    with noticed("replicates are those of `obs.'donor'"):
        table = genes(adata, replicate_key="sample")
    np.testing.assert_allclose(table["scores"], wanted["scores"])


@pytest.mark.parametrize(
    ("name", "dtype", "are_batches"),
    [
        ("batch", float, True),
        ("prep", int, True),
        ("prep", float, False),
        ("age", int, False),
    ],
)
def test_numbered_batches_are_fitted_apart(name, dtype, are_batches):
    adata = trial(n_genes=50)
    numbers = adata.obs["donor"].astype(int) % 3 + 1
    adata.obs = adata.obs.assign(
        **{name: numbers.astype(dtype)}, text=numbers.astype(str)
    )
    ours, apart = (genes(adata, covariates=each)["scores"] for each in (name, "text"))
    assert np.allclose(ours, apart) == are_batches


def test_the_missing_integer_of_r_is_missing():
    adata = trial(n_genes=50)
    ages = 30 + adata.obs["donor"].astype(int).to_numpy() ** 2 % 17
    is_missing = (adata.obs["donor"] == "3").to_numpy()
    adata.obs["age"] = np.where(is_missing, -(2**31), ages).astype("i4")
    with pytest.warns(UserWarning, match="lack a value in the columns 'age'"):
        table = genes(adata, covariates="age")
    wanted = genes(adata[~is_missing], covariates="age")
    np.testing.assert_allclose(table["scores"], wanted["scores"])


def test_a_condition_with_one_replicate_blocks_no_other():
    adata = trial(n_genes=50)
    adata.obs["condition"] = np.where(
        adata.obs["donor"] == "7", "c", adata.obs["condition"]
    )
    with pytest.warns(UserWarning, match="Could not compare 'c' with 'a'"):
        assert set(genes(adata)["condition"]) == {"b"}


def test_an_interaction_with_one_level_paired_is_tested_as_unpaired():
    adata = trial("split plot", n_genes=2000)
    obs = adata.obs.astype(str)
    adata.obs["donor"] = obs["donor"] + obs["condition"].where(obs["level"] == "y", "")
    with noticed("all samples count as unpaired"):
        table = genes(adata, interaction="level")
    assert 0 < np.mean(table["pvals"] < 0.05) < 0.06


def test_min_cells_holds_for_sums_and_libraries_are_pooled():
    bulk = summed(trial(n_genes=50))
    halves = ad.concat([bulk, bulk], index_unique="-")
    halves.X = np.random.default_rng(0).poisson(halves.X)
    assert genes(halves)["n_condition"].iloc[0] == 6
    assert_refused(genes, halves, "fewer cells than `min_cells=3`", min_cells=3)
