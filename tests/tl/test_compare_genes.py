from functools import partial

import anndata as ad
import dense
import numpy as np
import pandas as pd
import pytest
from calls import assert_refused
from conftest import shared_file
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

import scexshrink as sx
from scexshrink._methods.conditions.changes import prior_variance

genes = partial(sx.tl.compare_genes, condition_key="condition", replicate_key="donor")
shares = partial(
    sx.tl.compare_shares,
    condition_key="condition",
    replicate_key="donor",
    groupby="label",
)


def trial(
    n_donors=5, *, paired=False, n_genes=300, change=0.0, donors=0.1, batch=0.0, seed=0
):
    """Return two types in samples of about 60 cells; the first 20 genes change in "b"."""
    rng, n = np.random.default_rng(seed), 2 * n_donors
    treated, donor = (
        np.arange(n) >= n_donors,
        np.arange(n) % (n_donors if paired else n),
    )
    site = (np.arange(n) % n_donors < n_donors // 3) ^ treated
    logs = rng.normal(0, 1, n_genes) + rng.normal(0, 0.1, (n, n_genes))
    logs += rng.normal(0, donors, (n, n_genes))[donor] + np.outer(
        site, rng.normal(0, batch, n_genes)
    )
    logs[treated, :20] += change * np.log(2) * np.resize([1, -1], 20)
    sample = np.repeat(np.arange(n), rng.integers(50, 70, n))
    rates = np.exp(logs[sample] + rng.normal(0, 0.3, (len(sample), 1)))
    obs = {
        "condition": np.where(treated, "b", "a")[sample],
        "donor": donor.astype(str)[sample],
        "site": site[sample],
        "age": rng.uniform(20, 80, n)[sample],
        "label": np.resize(["T", "B"], len(sample)),
    }
    adata = ad.AnnData(
        sparse.csr_matrix(rng.poisson(rates * rng.gamma(3, 1 / 3, rates.shape)))
    )
    adata.obs = pd.DataFrame(obs, adata.obs_names)
    return adata


def census(numbers, **columns):
    """Return cells without counts, from samples × types; the second half is treated."""
    sample, label = np.nonzero(numbers)
    sample, label = (np.repeat(x, numbers[numbers > 0]) for x in (sample, label))
    obs = {
        "donor": sample,
        "condition": sample >= len(numbers) / 2,
        "label": label.astype(str),
    }
    obs |= {name: np.asarray(values)[sample] for name, values in columns.items()}
    return ad.AnnData(obs=pd.DataFrame(obs).rename(index=str))


def numbers(n_types=8, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(
        np.geomspace(800, 30, n_types) * rng.lognormal(0, 0.2, (12, n_types))
    )


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("covariates", [None, "age"])
def test_genes_match_the_formula(paired, covariates):
    adata = trial(paired=paired, n_genes=120, change=1)
    table = genes(adata, groupby="label", covariates=covariates).query("group == 'T'")
    cells = adata[adata.obs["label"] == "T"]
    by_sample = cells.obs.groupby(["condition", "donor"])
    counts, obs = (
        [cells.X[rows].toarray() for rows in by_sample.indices.values()],
        by_sample.first().reset_index(),
    )
    x = pd.get_dummies(obs["donor"] if paired else np.ones(len(obs))).to_numpy(float)
    x = np.c_[
        x, obs[[covariates] if covariates else []], obs["condition"] == "b"
    ].astype(float)
    y = np.array([n.sum(axis=0) for n in counts])
    tested, scores, p_values = dense.changes(y, x, *dense.cell_noise(counts))
    table = table.set_index("names").loc[adata.var_names[tested]]
    assert_allclose(table["scores"], scores, atol=1e-4)
    assert_allclose(
        table["pvals_adj"], stats.false_discovery_control(p_values), rtol=1e-3
    )
    assert_allclose(
        table["mean_reference"], 1e6 * (y.T / y.sum(axis=1))[tested, :5].mean(axis=1)
    )


def test_shares_match_the_formula():
    y = numbers()
    _, scores, p_values = dense.changes(y, np.c_[np.ones(12), np.arange(12) >= 6])
    table = shares(census(y))
    assert_allclose(table[["scores", "pvals"]].T, [scores, p_values], atol=1e-5)
    assert_allclose(
        table["mean_condition"], 100 * (y.T / y.sum(axis=1))[:, 6:].mean(axis=1)
    )


def test_the_shrunk_variances_are_limmas():
    """The figures are from `fitFDist` and `squeezeVar` of limma 3.54."""
    k = np.arange(1, 201)
    variances = (
        np.exp(1.6 * np.sin(k)) * stats.chi2.ppf((k * 37 % 200 + 0.5) / 200, 4) / 4
    )
    prior, d0 = prior_variance(variances, 4, np.ones((200, 1)))
    assert_allclose([prior[0], d0], [0.618504187, 2.354711821], rtol=1e-6)
    assert_allclose(
        ((d0 * prior + 4 * variances) / (d0 + 4))[:2],
        [1.184384462, 1.979367203],
        rtol=1e-6,
    )


@pytest.mark.parametrize("batch", [0, 0.5])
def test_p_values_are_uniform_under_the_null(batch):
    adata = trial(6, n_genes=2000, batch=batch)
    table = genes(adata, covariates="site" if batch else None)
    assert stats.kstest(table["pvals"], "uniform").statistic < 0.04
    assert 0.03 < np.mean(table["pvals"] < 0.05) < 0.07
    assert table["pvals_adj"].min() > 0.05


def test_a_planted_change_comes_back_inside_its_interval():
    table = genes(trial(change=1.5)).set_index("names").loc[np.arange(20).astype(str)]
    planted = np.resize([1.5, -1.5], 20)
    assert np.mean(table["pvals_adj"] < 0.05) >= 0.9
    assert np.mean((table["lower"] < planted) & (planted < table["upper"])) >= 0.85
    assert np.mean(table["logfoldchanges"] / planted) == pytest.approx(1, abs=0.06)


def test_pairs_are_found_and_give_more_power(notices):
    adata = trial(paired=True, change=0.8, donors=0.6)
    adata.obs["sample"] = adata.obs["condition"] + adata.obs["donor"]
    found = [
        (genes(adata, replicate_key=key)["pvals_adj"] < 0.05).sum()
        for key in ("donor", "sample")
    ]
    assert found[0] > 12 > 3 * found[1]
    with_pairs, without = notices.getvalue().splitlines()
    assert "'b' with 'a' in `obs['condition']`: paired, in 5" in with_pairs
    assert "unpaired, in 5 and 5" in without


@pytest.mark.parametrize(("n_shared", "wanted"), [(1, (4, 4)), (2, (2, 2))])
def test_a_few_replicates_in_both_stay_on_the_smaller_side(n_shared, wanted):
    adata = trial()
    adata = adata[adata.obs["donor"] != "0"].copy()
    adata.obs["donor"] = adata.obs["donor"].replace(
        dict([("5", "1"), ("6", "2")][:n_shared])
    )
    assert tuple(genes(adata)[["n_condition", "n_reference"]].iloc[0]) == wanted


@pytest.mark.parametrize("compare", [partial(genes, groupby="label"), shares])
def test_the_reference_the_order_and_a_unit_change_nothing_else(compare):
    adata = trial(change=1)
    table, swapped = (compare(adata, reference=r, covariates="age") for r in "ab")
    assert_allclose(
        -swapped[["logfoldchanges", "upper", "scores"]],
        table[["logfoldchanges", "lower", "scores"]],
    )
    assert_allclose(
        swapped[["pvals", "mean_reference"]], table[["pvals", "mean_condition"]]
    )
    other = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    other.obs["age"] = 1e9 + 3e7 * other.obs["age"]
    assert_frame_equal(compare(other, covariates="age"), table)


def test_each_condition_is_compared_on_its_own_samples():
    adata = trial(6)
    adata.obs.loc[adata.obs["donor"].isin(["0", "1", "2"]), "condition"] = "c"
    table = genes(adata).query("condition == 'b'")
    assert_frame_equal(table, genes(adata[adata.obs["condition"] != "c"]))


def test_every_kind_of_array_gives_the_same_table(array_type):
    adata = trial(3, n_genes=110)
    wanted = genes(adata[:, 10:], groupby="label")
    adata.X = adata.X.toarray()
    assert_frame_equal(
        genes(array_type(adata), groupby="label", mask_var=np.arange(110) >= 10), wanted
    )


def test_a_table_of_samples_is_tested_too():
    adata = trial(change=2)
    rows = adata.obs.groupby("donor").indices.values()
    bulk = ad.AnnData(
        np.array([adata.X[r].sum(axis=0).A1 for r in rows]),
        adata.obs.iloc[[r[0] for r in rows]],
    )
    assert set(genes(bulk)["names"][:20]) == set(map(str, range(20)))


@pytest.mark.parametrize("compare", [genes, shares])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"replicate_key": "condition"}, "has one replicate, and it takes two"),
        ({"replicate_key": "cell"}, r"obs\['cell'\].*not independent"),
        ({"covariates": "label"}, r"obs\['label'\].*varies within"),
        (
            {"covariates": ["age", "ward"]},
            r"obs\['condition'\].*confounded with the covariates 'ward'",
        ),
        ({"reference": "c"}, "choices are: 'a', 'b'"),
    ],
)
def test_a_wrong_design_is_refused(compare, options, cause):
    adata = sx.pp.recipe(trial(3, n_genes=50, donors=1), copy=True)
    adata.obs["cell"], adata.obs["ward"] = (
        adata.obs_names,
        adata.obs["donor"].map(dict(zip("012345", "uuvwwx", strict=True))),
    )
    assert_refused(compare, adata, cause, **options)


def test_missing_labels_are_counted_and_untested_types_listed():
    adata = trial()
    adata.obs.loc[
        (adata.obs["label"] == "B") & (adata.obs["condition"] == "b"), "label"
    ] = "blast"
    adata.obs.loc[adata.obs_names[:7], "donor"] = None
    with pytest.warns(
        UserWarning, match="7 cells lack.*'donor'|not be tested"
    ) as caught:
        table = genes(adata, groupby="label")
    assert len(caught) == 2
    assert "'B', as 'b' has no replicate" in str(caught[1].message)
    assert set(table["group"]) == {"T"}


def test_what_one_condition_lacks_is_a_finding():
    adata, y = trial(), numbers()
    adata.X = adata.X.toarray()
    adata.X[(adata.obs["condition"] == "a").to_numpy(), 0] = y[:6, 3] = 0
    for row in (genes(adata).set_index("names").loc["0"], shares(census(y)).iloc[3]):
        assert row["pvals_adj"] < 1e-3
        assert 4 < row["logfoldchanges"] <= row["upper"] < 20


def test_the_largest_type_can_grow_without_the_others_shrinking():
    y = np.c_[numbers(), np.arange(12) % 2]
    y[6:, 0] *= 4
    with pytest.warns(UserWarning, match="too few cells.*'8'"):
        table = shares(census(y))
    assert list(table["pvals_adj"] < 0.05) == [True] + [False] * 8
    assert table["logfoldchanges"][0] == pytest.approx(2, abs=0.35)
    assert np.isnan(table["pvals"][8])


def test_interferon_raises_isg15_in_every_type(real):
    rows = genes(real("kang_study"), groupby="label", reference="CTRL").query(
        "names == 'ISG15'"
    )
    assert ((rows["lower"] > 3) & (rows["pvals_adj"] < 1e-6)).sum() == 10


@pytest.mark.filterwarnings("ignore:These types have too few cells")
def test_naive_cd8_cells_fall_with_age():
    cells = pd.read_csv(shared_file("data/more/shares_huang_age.csv"))
    y = cells.filter(regex="^(?!meta_)")
    table = shares(
        census(y.to_numpy(), condition=cells["meta_condition"]), reference="young"
    )
    first = table.sort_values("pvals").iloc[0]
    assert (y.columns[int(first["group"])], first["upper"] < -1) == ("CD8.Naive", True)


def test_the_volcano_has_thirty_panels_of_plain_labels_that_do_not_overlap():
    table = genes(trial(change=2))
    table["names"] = "$g_" + table["names"] + "$"
    axes = sx.pl.volcano(
        pd.concat(table.assign(group=f"${k}$") for k in range(30)), show=False
    )
    axes[0].figure.draw_without_rendering()
    texts = [t for ax in axes for t in [*ax.texts, ax.title] if t.get_text()]
    boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) == 30 * 7
    assert max(box.count_overlaps(boxes) for box in boxes) == 1
    assert not any(text.get_parse_math() for text in texts)
    assert_refused(
        lambda _: sx.pl.volcano(table.drop(columns="names")), trial(), "compare_genes"
    )


def test_the_plot_of_shares_has_every_sample_its_pairs_and_the_verdict():
    y = numbers(30)
    y[6:, 4] *= 5
    ax = sx.pl.shares(
        census(y, donor=np.arange(12) % 6),
        "condition",
        "donor",
        groupby="label",
        show=False,
    )
    pairs, before, after = ax.collections
    assert len(pairs.get_segments()) == 30 * 6
    percent = 100 * y / y.sum(axis=1, keepdims=True)
    assert_allclose(
        np.r_[before.get_offsets(), after.get_offsets()][:, 0], percent.ravel()
    )
    ((verdict, height),) = [(t.get_text(), t.get_position()[1]) for t in ax.texts]
    assert (verdict[0], round(height)) == ("▲", 4)
