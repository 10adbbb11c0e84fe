"""Taking covariates, such as the scores of the cell cycle, out of an embedding.

With the cells z and the covariates C, both centred within batches:

    Ĉ = z W        the least-squares fit of C on z
    z ← z − Ĉ B    with B the least-squares fit of z on Ĉ

This is linear in z, so new cells follow it without having the covariates.
"""

import numpy as np
from scipy import special

from ..._engine.groups import Groups
from ..._utils.types import Floats, Mask

#: Each covariate costs a whole direction. So it is taken out only if an F-test shows, at
#: this level, that the axes predict it.
_SIGNIFICANCE = 0.001


def without_covariates(
    cells: Floats, covariates: Floats, batches: Groups
) -> tuple[Floats, Mask]:
    """Return the axes × axes that take covariates out of cells, and which they take out."""
    z, c = (x - batches.centroids(x)[batches.codes] for x in (cells, covariates))
    c /= c.std(axis=0)
    scatter = z.T @ z
    inverse = np.linalg.pinv(scatter, 1e-12, hermitian=True)
    weights = inverse @ (z.T @ c)

    n_axes = round(np.trace(inverse @ scatter))
    freedom = max(len(z) - len(batches) - n_axes, 1)
    explained = np.clip(np.var(z @ weights, axis=0), 0, 1)
    is_predicted = special.betaincc(n_axes / 2, freedom / 2, explained) < _SIGNIFICANCE

    weights = weights[:, is_predicted]
    overlap = weights.T @ scatter
    loadings = np.linalg.pinv(overlap @ weights, 1e-10, hermitian=True) @ overlap
    return np.eye(len(scatter)) - weights @ loadings, is_predicted
