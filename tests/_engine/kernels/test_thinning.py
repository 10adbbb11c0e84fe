import dense
import numpy as np
import pytest

from scexshrink._engine.kernels.thinning import rarefy_packed


def mean_powers(counts, share, beta):
    values = np.array(counts, float)
    rarefy_packed(np.array([0, len(values)]), np.array([share]), beta, values=values)
    return values * share


@pytest.mark.parametrize("share", [1e-7, 0.003, 0.2, 0.5, 0.51, 0.97, 1 - 1e-12, 1])
@pytest.mark.parametrize("beta", [0.0, 0.1, 0.5, 1.0])
def test_counts_of_any_size_are_exact(share, beta):
    counts = np.r_[0.25, 1:70, np.geomspace(70, 3e8, 60).round(), 255.5, 1234.75]
    np.testing.assert_allclose(
        mean_powers(counts, share, beta),
        dense.binomial_power(counts, share, beta),
        rtol=2e-5,
    )


@pytest.mark.parametrize("share", [0.02, 0.3, 0.8])
def test_profiles_are_the_means_of_real_thinnings(share):
    counts = np.array([1, 2, 3, 7, 30, 255, 256, 4000, 2_000_000])
    draws = np.sqrt(np.random.default_rng(0).binomial(counts, share, (100_000, 9)))
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert np.all(
        np.abs(mean_powers(counts, share, 0.5) - draws.mean(axis=0)) < 4 * error
    )
