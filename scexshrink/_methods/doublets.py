"""Doublets in one capture, by their likeness to sums of two cells.

Simulating doublets is the idea of Scrublet (Wolock et al. 2019) and scDblFinder (Germain et
al. 2021). docs/method.md has the formulas.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._engine.blocks.sources import open_table
from .._engine.groups import Groups
from .._engine.survey import survey_table
from .._utils.types import Floats, Mask
from .ca.fit import PowerRule
from .ca.fitting import fit_ca
from .ca.flavors import Rarefied
from .ca.placing import placed_counts
from .neighbors.search import nearest_others

#: A smaller capture has too few cells for axes and neighbours.
FEWEST_CELLS = 50
_FEWEST_SIMULATED = 3000
#: The weight of log depth as an axis, against the distance of a cell to its neighbours.
_DEPTH_WEIGHT = 0.75
#: Without depth, the rate comes out near 1 in a single type, and far below this in several.
_LIKE_THE_CELLS = 0.4


def _with_simulated(counts: sparse.csr_array, rng: np.random.Generator) -> Floats:
    """Return the cells and then sums of random pairs, as points × (axes and log depth)."""
    table, n = open_table(counts), counts.shape[0]
    survey = survey_table(table, check=False)
    flavor = Rarefied().fitted_to(survey, None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No axis stands above")  # depth still tells
        half = np.full(n, 0.5)
        fit = fit_ca(
            table,
            survey,
            half,
            flavor,
            n_comps=None,
            denoise=True,
            rng=rng,
            rough=n > _FEWEST_SIMULATED,
        )
    first = rng.integers(n, size=max(n, _FEWEST_SIMULATED))
    second = (first + rng.integers(1, n, len(first))) % n
    sums = counts[first] + counts[second]
    cells = fit.cells.coordinates
    placed = placed_counts(replace(fit, power_rule=PowerRule("constant", 0.5)), sums)
    points = np.vstack([cells, placed])
    depth = np.r_[survey.depth, survey.depth[first] + survey.depth[second]]
    unit = np.median(nearest_others(cells, 15)[0]) or 1
    return np.column_stack([points / unit, _DEPTH_WEIGHT * np.log(depth)])


def _scores_and_rate(points: Floats, simulated: Mask) -> tuple[Floats, float]:
    """Return each point's share of simulated neighbours, and the rate that these imply."""
    k = int(np.clip(np.sqrt(len(points)), 30, 100))
    weights = 1 / np.sqrt(np.arange(k) + 3)
    scores = np.average(simulated[nearest_others(points, k)[1]], 1, weights)
    typical = scores >= np.median(scores[simulated])
    return scores, typical[~simulated].mean() / typical[simulated].mean()


def score_doublets(
    counts: sparse.csr_array, max_rate: float | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the score and the probability of each cell, none of which is empty."""
    from sklearn.isotonic import IsotonicRegression

    counts = counts.astype(np.result_type(counts.dtype, np.float32), copy=False)
    n = counts.shape[0]
    points = _with_simulated(counts, rng)
    simulated = np.arange(len(points)) >= n
    scores, rate = _scores_and_rate(points, simulated)
    expected = max(0.025, 0.008 * n / 1000)  # as 10x Genomics does of so many cells
    some = Groups.numbered(simulated * 1).sample(
        2 * _FEWEST_SIMULATED, _FEWEST_SIMULATED, rng
    )
    if _scores_and_rate(points[some, :-1], simulated[some])[1] < _LIKE_THE_CELLS:
        rate = min(rate, max_rate or 4 * expected)
    else:  # only depth marks the sums, and a deep cell passes for two
        rate = min(rate, max_rate or 2 * expected) / 4
    share = IsotonicRegression().fit_transform(scores, simulated)[:n]
    odds = share / np.maximum(1 - share, 1e-12)
    return scores[:n], np.minimum(1, rate * odds * n / simulated.sum())
