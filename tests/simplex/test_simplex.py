import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from scexshrink import simplex

X, Y, Z = np.random.default_rng(0).dirichlet(np.ones(5), (3, 7))


def test_known_values():
    assert_allclose(simplex.closure([[2, 1, 1], [0, 3, 1]]) * 4, [[2, 1, 1], [0, 3, 1]])
    assert_allclose(simplex.perturb([1, 2, 3], [3, 2, 1]), [0.3, 0.4, 0.3])
    assert_allclose(simplex.power([1, 4, 0, 49], 0.5), [0.1, 0.2, 0, 0.7])
    assert_allclose(simplex.power([1, 4, 0], 0), [0.5, 0.5, 0])
    assert_allclose(simplex.power([1, 2], 5000), [0, 1])
    assert_allclose(simplex.clr(np.exp([1, 2, 6])), [-2, -1, 3])
    assert_allclose(simplex.alr(np.exp([1, 2, 6])), [-5, -4])
    assert_allclose(simplex.kl_divergence(X, Y), stats.entropy(X, Y, axis=1))
    assert_allclose(simplex.negative_entropy([2, 0, 2]), -np.log(2))
    assert simplex.kl_divergence([1, 1], [1, 0]) == np.inf


def test_inverses():
    assert_allclose(simplex.clr_inverse(simplex.clr(X)), X)
    assert_allclose(simplex.alr_inverse(simplex.alr(X)), X)
    assert_allclose(simplex.perturb(X, simplex.power(X, -1)), 0.2)


def test_the_clr_is_linear():
    betas = np.linspace(-2, 2, 7)
    combined = simplex.perturb(simplex.power(X, betas), Y)
    assert_allclose(
        simplex.clr(combined), betas[:, None] * simplex.clr(X) + simplex.clr(Y)
    )


def test_the_aitchison_distance_is_over_all_pairs_of_parts():
    logs = np.log(X / Y)
    pairs = sum((logs[:, i] - logs[:, j]) ** 2 for i in range(5) for j in range(i))
    assert_allclose(simplex.aitchison_distance(X, Y) ** 2, pairs / 5)
    shifted = simplex.perturb(X, Z), simplex.perturb(Y, Z)
    assert_allclose(simplex.aitchison_distance(*shifted) ** 2, pairs / 5)


def test_each_geodesic_is_straight_in_its_own_coordinates():
    t = np.linspace(0, 1, 5)
    x, y, line = X[0], Y[0], lambda a, b: np.outer(1 - t, a) + np.outer(t, b)
    assert_allclose(simplex.m_geodesic(10 * x, y, t), line(x, y))
    assert_allclose(
        simplex.alr(simplex.e_geodesic(10 * x, y, t)),
        line(simplex.alr(x), simplex.alr(y)),
    )


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (simplex.closure, [[1, -1, 2]], "negative"),
        (simplex.closure, [[0, 0]], "no positive part"),
        (simplex.closure, [[1, np.nan]], "NaN"),
        (simplex.closure, [3], "single number"),
        (simplex.closure, [sparse.csr_array(X)], "toarray"),
        (simplex.clr, [[1, 0]], "zero has no log-ratio"),
        (simplex.power, [[1, 0], -1], "no negative power"),
        (simplex.perturb, [[1, 2], [1]], "2 and 1 parts"),
        (simplex.e_geodesic, [[1, 2], [1, 1], 1.5], r"\[0, 1\]"),
    ],
)
def test_bad_input_names_its_cause(function, arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        function(*arguments)
