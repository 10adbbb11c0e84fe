import numpy as np
import pytest

from scexshrink._methods.ca.solver import leading_eigenvectors

SIZE, K = 800, 40
SPECTRA = {
    "steep": 0.7 ** np.arange(SIZE),
    "flat": np.linspace(1, 0.5, SIZE),
    "low_rank": np.r_[5, 3, 1, np.zeros(SIZE - 3)],
    "many_ties": np.r_[np.ones(35), np.full(200, 0.5), np.zeros(SIZE - 235)],
    "zero": np.zeros(SIZE),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [16, 64])
@pytest.mark.parametrize("name", SPECTRA)
def test_finds_a_known_spectrum(name, width, dtype):
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.standard_normal((SIZE, SIZE)))[0]
    matrix = (rotation * SPECTRA[name]) @ rotation.T
    found = leading_eigenvectors(
        matrix.dot, SIZE, K, width=width, tolerance=1e-6, pace=10, dtype=dtype, rng=rng
    )
    values = np.diag(found.vectors.T @ matrix @ found.vectors)
    np.testing.assert_allclose(values, SPECTRA[name][:K], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found.vectors.T @ found.vectors, np.eye(K), atol=1e-5)
    assert found.error <= 1e-6
