"""What new cells take over from a reference: labels, and places in a picture.

Cells are arrays of cells × axes.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from .._engine.groups import Groups
from .._utils.threads import one_blas_thread, one_openmp_thread
from .._utils.types import Floats, Indices
from .neighbors.search import nearest

N_NEIGHBORS = 15
#: A rarer label counts as if it had this many cells, or as many as the average label has.
#: Otherwise a type of 15 cells could hardly ever win a vote of 15 neighbours.
_WEIGHT_OF_A_RARE_LABEL = 100
#: The size of the regression's training sample.
_TRAINING_CELLS = 20_000
#: The least that it takes of a label.
_FROM_EACH_LABEL = 200


@dataclass(frozen=True)
class Neighbors:
    """New cells × their nearest cells in a reference, nearest first."""

    positions: Indices
    distances: Floats

    @classmethod
    def among(cls, reference: Floats, query: Floats) -> Neighbors:
        """Search the reference for the query's cells."""
        k = min(N_NEIGHBORS, len(reference))
        distances, positions = nearest(reference, query, k)
        return cls(positions, distances)

    def familiarity(self, reference: Floats) -> Floats:
        """Return 1 for a cell as near its neighbours as they are to theirs, else less."""
        named, where = np.unique(self.positions, return_inverse=True)
        k = min(N_NEIGHBORS + 1, len(reference))
        own = nearest(reference, reference[named], k)[0].sum(axis=1) / max(k - 1, 1)
        usual = own[where].mean(axis=1)
        actual = self.distances.mean(axis=1)
        ratios = np.divide(usual, actual, np.ones(len(usual)), where=actual > usual)
        return np.asarray(ratios)

    def votes(self, codes: Indices, weights: Floats) -> Floats:
        """Return new cells × labels, by a vote with a weight for each label."""
        shares = np.zeros((len(self.positions), len(weights)), np.float32)
        for vote in codes[self.positions].T:
            shares[np.arange(len(shares)), vote] += weights[vote]
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def median_position(self, picture: Floats) -> Floats:
        """Return the neighbours' median in a picture; a mean would fall between islands."""
        places = [np.median(axis[self.positions], axis=1) for axis in picture.T]
        return np.column_stack(places)


def _regression(
    reference: Floats, codes: Indices, sizes: Floats, query: Floats
) -> Floats:
    """Return new cells × labels by a regression that gives them these ``sizes``."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    if len(sizes) == 1:
        return np.ones((len(query), 1))
    rng = np.random.default_rng(0)
    chosen = Groups.numbered(codes).sample(_TRAINING_CELLS, _FROM_EACH_LABEL, rng)
    cells = reference[chosen].astype(np.float64)
    labels = codes[chosen]
    weights = (sizes / np.bincount(labels))[labels]
    weights /= weights.mean()
    mean = np.average(cells, axis=0, weights=weights)
    variances = np.average((cells - mean) ** 2, axis=0, weights=weights)
    scale = np.sqrt(variances.mean()) or 1
    with one_blas_thread(), one_openmp_thread(), warnings.catch_warnings():
        # Probabilities settle long before the coefficients, and labels may be many.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The number of unique classes")
        model = LogisticRegression(max_iter=300)
        model.fit((cells - mean) / scale, labels, weights)
        return np.asarray(model.predict_proba((query - mean) / scale))


def label_probabilities(
    reference: Floats, codes: Indices, query: Floats, neighbors: Neighbors
) -> tuple[Floats, Floats]:
    """Return the probabilities (new cells × labels), and the support of each winner.

    The probabilities are the mean of the neighbours' vote and a regression, and the
    support is the share of the vote. ``codes`` has the reference's labels, as the numbers
    from 0 up with none left out.
    """
    real = np.bincount(codes)
    sizes = np.maximum(real, min(_WEIGHT_OF_A_RARE_LABEL, real.mean()))
    votes = neighbors.votes(codes, sizes / real)
    regression = _regression(reference, codes, sizes, query).astype(np.float32)
    probabilities = (votes + regression) / 2
    winners = np.arange(len(query)), probabilities.argmax(axis=1)
    return probabilities, votes[winners]
