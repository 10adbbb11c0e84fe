"""Taking the batches out of all genes, where Harmony alone sees only the axes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._ca.axes import Axes, damping, decompose, noise_edge
from .._ca.fitting import CentredProfiles
from .._ca.residuals import Residuals
from .._kernels.vector import LANES
from .._neighbours import centres, nearest
from .._runtime import info
from .._types import Array
from .harmony import harmonise

_CLUSTERS = 20
#: The ridge on every term, as a mass. It settles what the data leave open: where no
#: cluster joins two batches, most of their difference goes to the batches.
_RIDGE = 1e-5
#: For a large table. Harmony moves the cells far more than settling the last axes would.
_TOLERANCE = 1e-2


def _indicators(codes: Array, filled: Array) -> sparse.csc_array:
    """Return a column for each level of each column of codes; empty cells have none."""
    rows = np.flatnonzero(filled)
    blocks = [
        sparse.csc_array(
            (np.ones(len(rows)), (rows, column[rows])), (len(codes), column.max() + 1)
        )
        for column in codes.T
    ]
    return sparse.csc_array(sparse.hstack(blocks))


def _spans(n: int) -> Iterator[slice]:
    """Cut columns into as many as one pass should take."""
    return (slice(first, first + 2 * LANES) for first in range(0, n, 2 * LANES))


@dataclass(frozen=True)
class _Adjusted:
    """The matrix R − Z B, where Z has a few indicators in each row."""

    residuals: Residuals
    mass: Array
    #: Z, B and Zᵀ diag(w) R
    design: sparse.csc_array
    effects: Array
    sums: Array

    @cached_property
    def _fitted_sums(self) -> Array:
        return np.asarray(self.design.T * self.mass @ self.design @ self.effects)

    def times(self, matrix: Array) -> Array:
        product = self.residuals.times(matrix)
        product -= self.design @ (self.effects @ matrix)
        return product

    def transposed_times(self, matrix: Array) -> Array:
        shift = self.effects.T @ (self.design.T @ matrix)
        return np.asarray(self.residuals.transposed_times(matrix) - shift)

    def gram_times(self, matrix: Array) -> Array:
        left = self.sums @ matrix - self._fitted_sums @ matrix
        shift = self.sums.T @ (self.effects @ matrix) + self.effects.T @ left
        return np.asarray(self.residuals.gram_times(matrix) - shift)

    def squares(self, metric: Array) -> tuple[Array, Array]:
        rows, columns = self.residuals.squares(metric)
        for span in _spans(len(self.effects)):
            weighted = (self.effects[span] * metric).T
            both = 2 * self.times(weighted) + self.design @ (self.effects @ weighted)
            rows = rows - self.design[:, span].multiply(both).sum(axis=1)
        columns = columns - np.sum(
            self.effects * (2 * self.sums - self._fitted_sums), 0
        )
        return np.maximum(rows, 0), np.maximum(columns, 0)


def _regress_out(
    problem: CentredProfiles, batches: Array, clusters: Array
) -> _Adjusted:
    """Regress the rows on batch and cluster, and subtract the batch terms alone."""
    mass, residuals = problem.moments.mass, problem.residuals
    by_batch = _indicators(batches, mass > 0)
    n = by_batch.shape[1]
    design = sparse.hstack([by_batch, _indicators(clusters[:, None], mass > 0)], "csc")
    weighted = sparse.csc_array(design * mass[:, None])
    sums = np.vstack(
        [
            residuals.transposed_times(weighted[:, span].astype(np.float32).toarray()).T
            for span in _spans(design.shape[1])
        ]
    )
    normal = (design.T @ weighted).toarray()
    shares = np.diag(normal)[:n]
    effects = linalg.solve(normal + _RIDGE * np.eye(len(normal)), sums, assume_a="pos")[
        :n
    ]
    # A row has one indicator for each variable, so this keeps the mean at zero.
    effects -= shares @ effects / batches.shape[1]
    return _Adjusted(residuals, mass, by_batch, effects, sums[:n])


def integrate(
    problem: CentredProfiles,
    points: Array,
    batches: Array,
    *,
    theta: float,
    denoise: bool,
    rng: np.random.Generator,
) -> tuple[Array, Axes, Array]:
    """Return the corrected cells, with the axes and the damping that they started from."""
    seed = int(rng.integers(2**31 - 1))
    filled = problem.moments.mass > 0
    aligned = harmonise(points, batches, theta=theta, seed=seed)
    middles = centres(aligned[filled], _CLUSTERS, sample=10_000, rounds=100, seed=seed)
    clusters = nearest(middles, aligned, 1)[1][:, 0]
    info("    solving again without the batches' terms")
    adjusted, means = _regress_out(problem, batches, clusters), problem.moments
    plan = replace(problem.plan, tolerance=_TOLERANCE)
    axes = decompose(adjusted, means, problem.scale, points.shape[1], plan, rng)
    edge = noise_edge(axes, means.mass)
    factors = damping(axes.inertia, edge) if denoise else np.ones_like(axes.inertia)
    damped = axes.rows * factors.astype(np.float32)
    return harmonise(damped, batches, theta=theta, seed=seed), axes, factors
