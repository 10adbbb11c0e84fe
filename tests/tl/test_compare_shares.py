import anndata as ad
import dense_changes
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from calls import assert_refused
from conftest import shared_file
from numpy.testing import assert_allclose
from scipy import stats
from studies import AB, called, census, numbers, shares
from tables import noticed


@pytest.mark.parametrize("donor", [np.arange(12), np.r_[0:6, 3:9]])
def test_the_table_matches_the_literal_formula(donor):
    y = numbers()
    wanted = dense_changes.changes(y, donor, np.c_[AB == "b"], 12)
    table = shares(census(y, donor=donor))
    columns = table[["scores", "pvals", "steady"]].T
    assert_allclose(columns, [wanted.scores, wanted.p_values, wanted.steady], atol=1e-5)
    percent = 100 * (y.T / y.sum(axis=1))
    assert_allclose(table["mean_condition"], percent[:, 6:].mean(axis=1))


def test_the_largest_type_can_grow_without_the_others_shrinking():
    y = np.c_[numbers(), np.arange(12) % 2]
    y[6:, 0] *= 4
    with noticed("too few cells.*'8'"):
        table = shares(census(y))
    assert list(called(table)) == [True] + [False] * 8
    assert table["logfoldchanges"][0] == pytest.approx(2, abs=0.35)
    assert table["steady"][0] < 0.05 < table["steady"][1:8].min()
    assert np.isnan(table["pvals"][8])
    assert table.attrs["params"]["untested"] == ["8"]


def test_a_rare_type_that_is_lost_is_called_and_has_no_lower_bound():
    y = numbers(n_samples=20)
    y[:, 7] = np.repeat([5, 0], 10)
    row = shares(census(y)).iloc[7]
    assert row["pvals_adj"] < 0.05
    assert -np.inf == row["lower"] < row["logfoldchanges"] < row["upper"] < -2


@pytest.mark.parametrize(
    ("term", "columns", "options"),
    [
        (np.arange(16) / 15, {"condition": np.arange(16) / 15}, {"trend": True}),
        (
            np.arange(16) >= 12,
            {"level": list("xxxxyyyy") * 2},
            {"interaction": "level"},
        ),
    ],
)
def test_a_planted_trend_or_interaction_is_found(term, columns, options):
    y = numbers(n_samples=16)
    y[:, 2] = y[:, 2] * 8.0**term
    table = shares(census(y, **columns), **options)
    assert list(table["group"][called(table)]) == ["2"]
    assert table["lower"][2] < 3 < table["upper"][2]


@pytest.mark.parametrize(
    ("n_types", "sizes", "donor"),
    [(2, [500] * 6, [0, 1, 2] * 2), (15, [150] * 10 + [2500] * 10, range(20))],
    ids=["two types in three pairs", "small and large samples"],
)
@pytest.mark.filterwarnings("ignore:These types have too few|.*steady is a guess")
def test_few_unchanged_studies_have_a_call(n_types, sizes, donor):
    rng, n_hits = np.random.default_rng(1), 0
    sc.settings.verbosity = "error"
    for _ in range(200):
        p = np.exp(
            rng.normal(0, 0.5, n_types) + rng.normal(0, 0.4, (len(sizes), n_types))
        )
        y = rng.multinomial(sizes, p / p.sum(axis=1, keepdims=True))
        n_hits += called(shares(census(y, donor=donor))).any()
    assert n_hits <= 20  # at a rate of 5%, more would come once in 900 runs


def test_where_half_of_the_types_change_the_user_says_which_hold_steady():
    y = numbers(4)
    y[6:, 2:] *= 6
    with pytest.warns(UserWarning, match="2 of 4 tested types change.*`steady=`"):
        shares(census(y))
    for steady, folds in ((["0", "1"], [0, 0, 1, 1]), ([2, 3], [-1, -1, 0, 0])):
        table = shares(census(y), steady=steady)
        assert_allclose(
            table["logfoldchanges"], np.log2(6) * np.array(folds), atol=0.45
        )
        assert list(table["steady"]) == list(np.equal(folds, 0))


def test_the_only_steady_type_has_no_test():
    y = numbers(2)
    y[6:, 1] *= 4
    with pytest.warns(UserWarning, match="Only two types.*`steady=`"):
        shares(census(y))
    table = shares(census(y), steady="0")
    assert np.isnan(table["pvals"][0])
    log_ratios = np.log2(y[:, 1] / y[:, 0])
    test = stats.ttest_ind(log_ratios[6:], log_ratios[:6])
    assert_allclose(
        table.loc[1, ["lower", "upper"]].astype(float),
        test.confidence_interval(),
        atol=0.03,
    )
    assert table["pvals_adj"][1] == table["pvals"][1] < 1e-3


def test_what_shares_cannot_answer_is_refused():
    adata = census(np.c_[numbers(), np.arange(12) == 0])
    assert_refused(shares, adata, "type in `steady` 'x'.*choices", steady="x")
    assert_refused(shares, adata, "`steady` have too few cells", steady="8")
    assert_refused(shares, adata, "names no type", steady=[])
    apart = numbers(2) * np.c_[AB == "a", AB == "b"]
    assert_refused(shares, census(apart), "No type .* in both conditions")
    sorted_fractions = numbers(2) * np.eye(2, dtype=int)[np.arange(12) % 2]
    assert_refused(shares, census(sorted_fractions), "each sample has only one type")
    table = ad.AnnData(numbers())
    table.obs = table.obs.assign(condition=AB, donor=range(12))
    assert_refused(shares, table, "to `tl.compare_genes`")


@pytest.mark.filterwarnings("ignore:These types have too few cells")
def test_naive_cd8_cells_fall_with_age():
    cells = pd.read_csv(shared_file("data/more/shares_huang_age.csv"))
    y = cells.filter(regex="^(?!meta_)")
    adata = census(y.to_numpy(), y.columns, condition=cells["meta_condition"])
    first = shares(adata, reference="young").sort_values("pvals").iloc[0]
    assert (first["group"], first["upper"] < -1) == ("CD8.Naive", True)
