"""Doublets in one capture, by their likeness to sums of two cells.

Simulating doublets is the idea of Scrublet (Wolock et al. 2019) and scDblFinder (Germain et
al. 2021). The n cells get a correspondence analysis, in which m sums of random pairs are
placed too. Each of these points has log depth as one more axis. With f the weighted share
of sums among a point's neighbours:

    score       = f n / (f n + (1 − f) m)          that share, if m were n
    π           = the isotonic regression of "is a sum" on the score
    rate        = the share of cells that reach the sums' median score, over that of sums
    probability = min(1, rate · π / (1 − π) · n / m)

The last is Bayes' rule: π / (1 − π) · n / m is how much likelier a score is among doublets
than among all cells.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from ..._engine.groups import Groups
from ..._utils.types import Floats, Mask
from ..ca.fitting import fit_rarefied
from ..ca.placing import placed_counts
from ..neighbors.search import nearest, nearest_others

#: A capture with fewer cells has too few for axes and neighbours, and gets no scores.
FEWEST_CELLS = 50
#: In a capture with fewer, hardly a doublet is found.
ENOUGH_CELLS = 200
#: There is a sum for every three cells, which finds as many as more sums do; but at least
#: so many that each pair of types is among them.
_CELLS_PER_SUM = 3
_FEWEST_SUMS = 3000
#: More sums of a small capture's few cells would only repeat each other.
_MOST_SUMS_PER_CELL = 10
#: The axes of a larger capture are solved less precisely, as they only serve neighbours.
_MOST_CELLS_SOLVED_FINELY = 3000
#: The weight of log depth as an axis. The unit is a cell's distance to its 15 neighbours.
_DEPTH_WEIGHT = 0.75
_NEIGHBORS_FOR_THE_UNIT = 15
#: The median over about so many cells gives the unit to within a few percent.
_CELLS_FOR_THE_UNIT = 2000
#: The bounds of √(2 n), the number of neighbours if m were n; and the most that are taken.
_NEIGHBORS = (10, 100)
_MOST_NEIGHBORS = 400
#: The j-th neighbour has the weight 1 / √(j + this), so that the first does not decide.
_RANK_OFFSET = 3
#: The rate that 10x Genomics expects for each cell of a capture, and the least to expect.
_RATE_PER_CELL = 0.008 / 1000
_LEAST_EXPECTED_RATE = 0.025
#: The rate is at most so many times the expected one: among several types, and in one.
_MOST_AMONG_TYPES = 4
_MOST_IN_ONE_TYPE = 2
#: In a single type, doublets differ from cells only in depth, which is weak evidence. This
#: share of the rate keeps the false calls under 2% there.
_SHARE_IN_ONE_TYPE = 1 / 4
#: Without the axis of depth, the rate says how like the cells the sums are. It is under the
#: first value among distinct types, and over the second in one type.
_LIKENESS_OF_TYPES = (0.3, 0.6)
#: From this likeness on, few doublets can be found.
_HARD_LIKENESS = 0.4
#: The likeness is judged on at most so many cells, and as many sums.
_SAMPLE = 3000


class Doublets(NamedTuple):
    """What was found in a capture."""

    #: For each cell.
    scores: Floats
    probabilities: Floats
    #: Whether the sums differ from the cells by little more than depth.
    is_hard: bool


def score_doublets(
    counts: sparse.csr_array, max_rate: float | None, rng: np.random.Generator
) -> Doublets:
    """Judge the cells × genes of one capture, in which no cell is empty."""
    n_cells = counts.shape[0]
    coordinates, depth = _cells_and_sums(counts, rng)
    is_sum = np.arange(len(depth)) >= n_cells
    points = _with_depth(coordinates, depth, n_cells)
    scores = _scores(points, is_sum)
    likeness = _likeness_without_depth(coordinates, is_sum, rng)
    rate = _limited_rate(_rate(scores, is_sum), likeness, n_cells, max_rate)
    return Doublets(
        scores=scores[:n_cells],
        probabilities=np.minimum(1, rate * _likelihood_ratios(scores, is_sum)),
        is_hard=likeness >= _HARD_LIKENESS,
    )


def _cells_and_sums(
    counts: sparse.csr_array, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the cells and then sums of random pairs as points × axes, and their depths."""
    counts = counts.astype(np.result_type(counts.dtype, np.float32), copy=False)
    n_cells = counts.shape[0]
    fit = fit_rarefied(
        counts,
        n_comps=None,
        denoise=True,
        rng=rng,
        most_small_rows=_MOST_CELLS_SOLVED_FINELY,
    )
    n_sums = max(
        n_cells // _CELLS_PER_SUM, min(_FEWEST_SUMS, _MOST_SUMS_PER_CELL * n_cells)
    )
    first = rng.integers(n_cells, size=n_sums)
    second = (first + rng.integers(1, n_cells, n_sums)) % n_cells
    sums = placed_counts(fit, counts[first] + counts[second])
    depth = counts.sum(axis=1, dtype=np.float64)
    all_depths = np.concatenate([depth, depth[first] + depth[second]])
    return np.vstack([fit.cells.coordinates, sums]), all_depths


def _with_depth(coordinates: Floats, depth: Floats, n_cells: int) -> Floats:
    """Return the points with log depth as one more axis."""
    cells = coordinates[:n_cells]
    some = cells[:: max(n_cells // _CELLS_FOR_THE_UNIT, 1)]
    with_itself = nearest(cells, some, _NEIGHBORS_FOR_THE_UNIT + 1)[0]
    unit = np.median(with_itself[:, 1:]) or 1
    return np.column_stack([coordinates / unit, _DEPTH_WEIGHT * np.log(depth)])


def _scores(points: Floats, is_sum: Mask) -> Floats:
    """Return each point's score, which means the same for any numbers of cells and sums."""
    n_sums = np.count_nonzero(is_sum)
    n_cells = len(points) - n_sums
    density = len(points) / (2 * n_cells)
    k = min(int(density * np.clip(np.sqrt(2 * n_cells), *_NEIGHBORS)), _MOST_NEIGHBORS)
    weights = 1 / np.sqrt(np.arange(k) / density + _RANK_OFFSET)
    shares = np.average(is_sum[nearest_others(points, k)[1]], axis=1, weights=weights)
    of_sums = shares / n_sums
    return np.asarray(of_sums / (of_sums + (1 - shares) / n_cells))


def _rate(scores: Floats, is_sum: Mask) -> float:
    """Return the share of doublets, from the cells that score as a typical sum does."""
    is_high = scores >= np.median(scores[is_sum])
    return float(is_high[~is_sum].mean() / is_high[is_sum].mean())


def _likeness_without_depth(
    coordinates: Floats, is_sum: Mask, rng: np.random.Generator
) -> float:
    """Return the rate that the axes alone give, which is near 1 in a single type."""
    cells_and_sums = Groups.numbered(is_sum.astype(np.int32)).members()
    some = np.concatenate([rng.permutation(own)[:_SAMPLE] for own in cells_and_sums])
    return _rate(_scores(coordinates[some], is_sum[some]), is_sum[some])


def _limited_rate(
    rate: float, likeness: float, n_cells: int, max_rate: float | None
) -> float:
    """Return the rate to assume.

    It passes smoothly from that among types to that in one type. At a threshold, the order
    of the cells would decide between many calls and none.
    """
    expected = max(_LEAST_EXPECTED_RATE, _RATE_PER_CELL * n_cells)
    among_types = min(rate, max_rate or _MOST_AMONG_TYPES * expected)
    in_one_type = _SHARE_IN_ONE_TYPE * min(
        rate, max_rate or _MOST_IN_ONE_TYPE * expected
    )
    weight = np.interp(likeness, _LIKENESS_OF_TYPES, (0, 1))
    return float(among_types ** (1 - weight) * in_one_type**weight)


def _likelihood_ratios(scores: Floats, is_sum: Mask) -> Floats:
    """Return how much likelier each cell's score is among the sums than among the cells."""
    _, tie, n_tied = np.unique(scores, return_inverse=True, return_counts=True)
    share_of_sums = np.bincount(tie, is_sum) / n_tied
    fitted = optimize.isotonic_regression(share_of_sums, weights=n_tied).x[tie[~is_sum]]
    odds = fitted / np.maximum(1 - fitted, 1e-12)
    return np.asarray(odds * np.count_nonzero(~is_sum) / np.count_nonzero(is_sum))
