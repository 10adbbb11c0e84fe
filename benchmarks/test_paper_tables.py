import numpy as np
import paper
from numpy.testing import assert_allclose


def test_monte_carlo_sides_with_the_corrected_signs():
    table = paper.signs([8, 4, 2, 1], 500)
    error = (table / table.loc["Monte Carlo"] - 1).abs()
    assert (error.loc["corrected"] < 0.06).all()
    assert (error.loc["published"] > 0.2).all()


def test_the_simulation():
    """The figures are from one run of the author's R script, with its own compositions."""
    table = paper.simulation()
    from_r = {
        "dense": [[48, 9.3, 42], [9.7, 5.0, 6.8], [2.0, 1.66, 1.63]],
        "50 essential zeros": [[49, 16.5, 37], [9.6, 6.7, 5.25], [1.93, 1.77, 1.72]],
    }
    losses = dict(
        zip(paper.PRIORS, table.to_numpy()[:, :3].reshape(3, 3, 3), strict=True)
    )
    for name, figures in from_r.items():
        assert_allclose(losses[name], figures, rtol=0.1)
    low, high = np.sort(list(from_r.values()), axis=0)
    middle = losses["20 essential zeros"]
    assert np.all((middle > 0.9 * low) & (middle < 1.1 * high))
    winners = table.drop(columns="corrected").idxmin(axis=1)
    assert winners["50 essential zeros, N = 100"] == "published"
    assert winners["dense, N = 20"] == "James–Stein"
