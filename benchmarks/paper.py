"""Repeat the simulation of Erb (2022), and test its two signs by Monte Carlo.

python benchmarks/paper.py
"""

import numpy as np
import pandas as pd
from report import markdown

from scexshrink import estimators, simplex
from scexshrink._engine.kernels.shrinkage import clr_risk, lowest_point

#: The Dirichlet parameters from which each composition is drawn.
PRIORS = {
    "dense": np.repeat([10, 5, 1], [25, 25, 50]),
    "20 essential zeros": np.repeat([0.001, 10, 1], [20, 30, 50]),
    "50 essential zeros": np.repeat([0.001, 10, 1], [50, 30, 20]),
}
DEPTHS = (20, 100, 500)
FORMULAS = ("published", "corrected")


def simulation(seed=0, compositions=20):
    """Return 1,000 times the mean squared error, over 500 samples of each composition."""
    rng, rows = np.random.default_rng(seed), {}
    for name, prior in PRIORS.items():
        truth = np.repeat(rng.dirichlet(prior, compositions), 500, axis=0)
        for depth in DEPTHS:
            counts = rng.multinomial(depth, truth)
            estimates = {
                "empirical": estimators.empirical(counts),
                "James–Stein": estimators.james_stein(counts),
                **{f: estimators.exponential(counts, formula=f) for f in FORMULAS},
            }
            rows[f"{name}, N = {depth}"] = {
                method: 1000 * np.sum((estimate - truth) ** 2, axis=1).mean()
                for method, estimate in estimates.items()
            }
    return pd.DataFrame(rows).T


def _power_from_truth(truth, depth, formula):
    d = len(truth)
    risk = clr_risk(
        truth, np.ones(d), np.full(d, 1 / d), depth, d, formula == "corrected"
    )
    return lowest_point(risk, 0.0)


def signs(truth, depth, seed=0, draws=1_000_000):
    """Return Σ var(clr) and the best weight 1 − β, sampled and by each formula."""
    truth = simplex.closure(truth)
    counts = np.random.default_rng(seed).multinomial(depth, truth, draws)
    observed = simplex.clr(counts[counts.all(axis=1)])
    # The mean of |β·observed − clr(truth)|² is least at this β.
    best = (
        observed.mean(axis=0) @ simplex.clr(truth) / np.sum(observed**2, axis=1).mean()
    )
    rows = {"Monte Carlo": [observed.var(axis=0).sum(), 1 - best]}
    for formula in FORMULAS:
        variance = estimators.clr_moments(truth, depth, formula=formula)[1].sum()
        rows[formula] = [variance, 1 - _power_from_truth(truth, depth, formula)]
    return pd.DataFrame(rows, index=["Σ V", "1 − β*"]).T


if __name__ == "__main__":
    print(markdown(simulation(), "{:#.3g}"))
    print("\n" + markdown(signs([8, 4, 2, 1], 500), "{:.4f}"))
