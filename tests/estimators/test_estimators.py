import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from tables import simulate, to_dense

from scexshrink import estimators, simplex

COUNTS = simulate(12, 40, depth=150).X.astype(float)


TARGET = np.random.default_rng(0).dirichlet(np.full(40, 5))


GRID = np.linspace(0, 1, 2001)


targets = pytest.mark.parametrize("target", [None, TARGET], ids=["uniform", "given"])


formulas = pytest.mark.parametrize("formula", ["published", "corrected"])


def spelled_out(target):
    return np.full(40, 1 / 40) if target is None else target


def test_match_the_authors_r_script(r_values):
    for case in r_values("shrinkage"):
        for name, function in [
            ("james_stein", estimators.james_stein),
            ("exponential", estimators.exponential),
            ("beta", estimators.optimal_beta),
        ]:
            assert_allclose(function(case["counts"]), case[name], rtol=1e-10)


@targets
@formulas
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_match_the_formulas(kind, formula, target):
    counts, tau = kind(COUNTS), spelled_out(target)
    lambdas, mixed = zip(*(dense.james_stein(row, tau) for row in COUNTS), strict=True)
    betas = [dense.optimal_beta(row, tau, formula) for row in COUNTS]
    options = {"target": target, "formula": formula}
    shrunk = estimators.exponential(counts, **options)
    observed = estimators.empirical(counts)
    assert type(shrunk) is type(observed) is type(counts)
    assert_allclose(
        to_dense(observed), COUNTS / COUNTS.sum(axis=1)[:, None], rtol=1e-12
    )
    assert_allclose(to_dense(shrunk), dense.shrunk(COUNTS, betas, tau), rtol=1e-10)
    assert_allclose(estimators.optimal_beta(counts, **options), betas, rtol=1e-10)
    assert_allclose(
        estimators.optimal_lambda(counts, target=target), lambdas, rtol=1e-10
    )
    assert_allclose(estimators.james_stein(counts, target=target), mixed, rtol=1e-10)


@pytest.mark.parametrize(
    "name", [name for name in estimators.__all__ if name != "clr_moments"]
)
def test_one_row_is_a_row_of_many(name):
    function, extra = getattr(estimators, name), [GRID] * name.endswith("risk")
    one, many = function(COUNTS[3].tolist(), *extra), function(COUNTS, *extra)
    pairs = zip(one, many, strict=True) if name.endswith("posterior") else [(one, many)]
    for row, rows in pairs:
        assert np.shape(row) == rows.shape[1:]
        assert_allclose(row, rows[3], rtol=1e-12)


@targets
def test_each_estimate_lies_on_its_geodesic(target):
    t, tau = np.linspace(0, 1, 12), spelled_out(target)
    assert_allclose(
        estimators.james_stein(COUNTS, target=target, lambda_=t),
        simplex.m_geodesic(COUNTS, tau, t),
    )
    assert_allclose(
        estimators.exponential(COUNTS, target=target, beta=1 - t),
        simplex.e_geodesic(COUNTS, tau, t),
    )


@targets
@formulas
def test_each_risk_is_least_at_its_optimal_weight(formula, target):
    options = {"target": target, "formula": formula}
    mixture = estimators.james_stein_risk(COUNTS, GRID, target=target)
    exponential = estimators.exponential_risk(COUNTS, GRID, **options)
    lambdas = estimators.optimal_lambda(COUNTS, target=target)
    betas = estimators.optimal_beta(COUNTS, **options)
    assert_allclose(GRID[mixture.argmin(axis=1)], lambdas, atol=GRID[1])
    assert_allclose(GRID[exponential.argmin(axis=1)], betas, atol=GRID[1])


@pytest.mark.parametrize(
    ("counts", "options", "cause"),
    [
        ([1, -1], {}, "negative"),
        ([1, np.nan], {}, "NaN"),
        ([], {}, "one row or a table"),
        (np.ones((2, 2, 2)), {}, "one row or a table"),
        (["a"], {}, "array of numbers"),
        ([1, 2], {"target": [1, 1, 1]}, r"shape \(2,\)"),
        ([1, 2], {"target": [1, 0]}, "positive wherever there are counts"),
        ([1, 2], {"beta": 1.2}, r"\[0, 1\]"),
        ([1, 2], {"beta": [0.5, 0.5]}, "must be a number or"),
        ([1, 2], {"formula": "x"}, "'published', 'corrected'"),
    ],
)
def test_bad_input_names_its_cause(counts, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        estimators.exponential(counts, **options)


def test_idle_arguments_and_empty_rows_are_reported():
    with pytest.warns(UserWarning, match="`target` has no effect"):
        estimators.empirical([1, 2], target=[1, 1])
    with pytest.warns(UserWarning, match="1 of 2 rows have no counts"):
        assert not estimators.james_stein([[1, 5], [0, 0]])[1].any()


def test_pseudocounts_are_infinite_where_the_target_takes_all():
    alpha = estimators.pseudocounts([3, 3, 0], target=[1, 1, 0])
    assert alpha.tolist() == [np.inf, np.inf, 0]
