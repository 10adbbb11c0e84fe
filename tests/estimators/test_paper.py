"""The results of Erb (2022), each held against SciPy, an enumeration or a simulation."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from scexshrink import estimators, simplex

COUNTS, TRUTH = np.array([14, 5, 2]), np.array([0.6, 0.3, 0.1])


TARGET, N = np.array([0.2, 0.3, 0.5]), COUNTS.sum()


POINTS = np.random.default_rng(0).dirichlet([2, 2, 2], 6)


GRID = np.linspace(0, 1, 1001)


def log_kernel(size, mean, theta):
    """Return the exponent of likelihood, prior and posterior alike."""
    return size * (theta @ mean[:-1] - simplex.free_energy(theta))


def log_beta(alpha):
    return special.gammaln(alpha).sum() - special.gammaln(alpha.sum())


def log_density(alpha, q):
    """Return SciPy's Dirichlet density over θ, whose Jacobian is the product of q."""
    return stats.dirichlet(alpha).logpdf(q.T) + np.log(q).sum(axis=-1)


def all_samples(depth, truth):
    """Return every possible sample, with its probability."""
    pairs = np.array(
        [p for p in product(range(depth + 1), repeat=2) if sum(p) <= depth]
    )
    counts = np.column_stack([pairs, depth - pairs.sum(axis=1)])
    return counts, stats.multinomial(depth, truth).pmf(counts)


def example(name):
    """Return the size, the estimate, log Z and log f of one case of Proposition 1."""
    if name == "likelihood":
        log_z = special.gammaln(N + 1) - special.gammaln(COUNTS + 1).sum()
        mean = estimators.empirical(COUNTS)
        return N, mean, log_z, lambda q: stats.multinomial.logpmf(COUNTS, N, q)
    alpha = estimators.pseudocounts(COUNTS, target=TARGET)
    if name == "prior":
        mean, size = TARGET, alpha.sum()
    elif name == "james_stein":
        mean, size = estimators.james_stein_posterior(COUNTS, target=TARGET)
        alpha = COUNTS + alpha
    else:
        mean, size = estimators.exponential_posterior(COUNTS, target=TARGET, beta=0.7)
        alpha = TARGET**0.3 * COUNTS**0.7
    return size, mean, -log_beta(size * mean), lambda q: log_density(alpha, q)


examples = pytest.mark.parametrize(
    "name", ["likelihood", "prior", "james_stein", "exponential"]
)


def test_poisson_counts_given_their_total_are_multinomial():
    rate = 17.0
    joint = stats.poisson(rate * TRUTH).logpmf(COUNTS).sum()
    size, mean, log_z, _ = example("likelihood")
    given_total = log_z + log_kernel(size, mean, simplex.alr(TRUTH))
    assert_allclose(stats.poisson(rate).logpmf(N) + given_total, joint)


def test_the_potentials_are_legendre_duals():
    theta, observed = simplex.alr(TRUTH), estimators.empirical(COUNTS)
    slope = optimize.approx_fprime(theta, simplex.free_energy)
    assert_allclose(slope, TRUTH[:-1], rtol=1e-6)
    assert_allclose(simplex.free_energy(theta), -np.log(TRUTH[-1]))
    gap = simplex.negative_entropy(observed) - log_kernel(1, observed, theta)
    assert_allclose(gap, stats.entropy(observed, TRUTH))


def test_method_of_types():
    observed = estimators.empirical(COUNTS)
    exponent = simplex.negative_entropy(observed) - simplex.kl_divergence(
        observed, TRUTH
    )
    assert_allclose(np.exp(N * exponent), np.prod(TRUTH**COUNTS))


def test_pythagoras_takes_one_geodesic_of_each_kind():
    """Project a point on an e-geodesic; the divergences to its other points add up."""
    point = POINTS[0]

    def divergence(t):
        return simplex.kl_divergence(point, simplex.e_geodesic(TRUTH, TARGET, t))

    t = optimize.minimize_scalar(divergence, bounds=(0, 1), options={"xatol": 1e-10}).x
    foot, line = (simplex.e_geodesic(TRUTH, TARGET, s) for s in (t, GRID))
    assert 0.01 < t < 0.99
    legs = divergence(t) + simplex.kl_divergence(foot, line)
    assert_allclose(legs, divergence(GRID), atol=1e-7)


def test_the_posterior_adds_pseudocounts():
    alpha = np.array([1.5, 2.0, 4.0])
    axis = np.linspace(-12, 12, 401)
    theta = np.stack(np.meshgrid(axis, axis), axis=-1)
    q, prior = simplex.alr_inverse(theta), simplex.closure(alpha)
    joint = np.prod(q**COUNTS, axis=-1) * np.exp(
        log_kernel(alpha.sum(), prior, theta) - log_beta(alpha)
    )

    def integral(values):
        return integrate.simpson(integrate.simpson(values, x=axis), x=axis)

    evidence = integral(joint)
    assert_allclose(np.log(evidence), log_beta(COUNTS + alpha) - log_beta(alpha))
    options = {"target": alpha, "lambda_": alpha.sum() / (N + alpha.sum())}
    assert_allclose(estimators.pseudocounts(COUNTS, **options), alpha)
    assert_allclose(
        estimators.james_stein(COUNTS, **options),
        integral(joint * np.moveaxis(q, -1, 0)) / evidence,
    )


@examples
def test_proposition_1(name):
    """The paper's statement has Z where its proof, and this test, have log Z."""
    size, mean, log_z, log_f = example(name)
    assert_allclose(
        size * simplex.kl_divergence(mean, POINTS),
        size * simplex.negative_entropy(mean) + log_z - log_f(POINTS),
    )


@examples
def test_corollary_1(name):
    _, mean, _, log_f = example(name)
    top = optimize.minimize(lambda theta: -log_f(simplex.alr_inverse(theta)), [0, 0])
    assert simplex.kl_divergence(mean, simplex.alr_inverse(top.x)) < 1e-8


@pytest.mark.parametrize(
    "f",
    [lambda q: q, np.sqrt, lambda q: simplex.clr(q + 0.02)],
    ids=["q", "root", "clr"],
)
def test_proposition_2(f):
    counts, chance = all_samples(12, TRUTH)
    values, truth, target = f(estimators.empirical(counts)), f(TRUTH), f(TARGET)
    weights = GRID[:, None, None]
    risk = np.sum((weights * target + (1 - weights) * values - truth) ** 2, -1) @ chance

    mean = chance @ values
    variance, bias, away = chance @ (values - mean) ** 2, mean - truth, mean - target
    first = (1 - GRID) ** 2 * variance.sum()
    assert_allclose(first + np.sum((bias - GRID[:, None] * away) ** 2, axis=1), risk)
    best = np.sum(variance + bias * away) / np.sum(chance @ (values - target) ** 2)
    assert 0.01 < best == pytest.approx(GRID[risk.argmin()], abs=GRID[1])


def test_the_james_stein_risk_is_estimated_without_bias():
    counts, chance = all_samples(12, TRUTH)
    for weight in (0, 0.3, 1):
        shrunk = estimators.james_stein(counts, target=TARGET, lambda_=weight)
        assert_allclose(
            chance @ estimators.james_stein_risk(counts, weight, target=TARGET),
            chance @ np.sum((shrunk - TRUTH) ** 2, axis=1),
        )


def test_the_delta_method_moments():
    counts, chance = all_samples(600, TRUTH)
    observed = simplex.clr(counts[counts.all(axis=1)])
    chance = chance[counts.all(axis=1)]
    mean, truth = chance @ observed, simplex.clr(TRUTH)
    variance = chance @ (observed - mean) ** 2
    e, v = estimators.clr_moments(TRUTH, 600, formula="corrected")
    assert_allclose(e - truth, mean - truth, rtol=0.03)
    assert_allclose(v, variance, rtol=0.03)
    assert np.all(estimators.clr_moments(TRUTH, 600)[1] < 0.8 * variance)


def test_the_exponential_risk_is_the_expected_aitchison_loss():
    counts, chance = all_samples(600, TRUTH)
    counts, chance = counts[counts.all(axis=1)], chance[counts.all(axis=1)]
    for beta in (0.2, 0.9, 1):
        shrunk = estimators.exponential(counts, target=TARGET, beta=beta)
        assert_allclose(
            estimators.exponential_risk(
                600 * TRUTH, beta, target=TARGET, formula="corrected"
            ),
            chance @ simplex.aitchison_distance(shrunk, TRUTH) ** 2,
            rtol=0.03,
        )


def test_small_powers_tend_to_the_aitchison_distance():
    def distance(beta):
        first, second = estimators.exponential([COUNTS, 100 * TARGET], beta=beta)
        return 3 * np.linalg.norm(first - second) / beta

    limit = simplex.aitchison_distance(COUNTS, TARGET)
    errors = [abs(distance(beta) / limit - 1) for beta in (1, 1e-2, 1e-6)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-6
