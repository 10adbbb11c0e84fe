"""Which samples a comparison of two conditions uses, and its linear model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.groups import Groups
from ..._utils.checks import listing
from ..._utils.types import Floats, Indices, Mask

#: Below this length, what is left of a standardised column is rounding.
_NOTHING_LEFT = 1e-8


class DesignError(ValueError):
    """The samples cannot answer the question. The message completes "cannot compare:"."""


@dataclass(frozen=True)
class Samples:
    """The samples of a study, each of which is one replicate in one condition."""

    conditions: Groups
    replicates: Indices
    #: For each covariate, samples × its columns: one for numbers, or one for each category.
    covariates: dict[str, Floats]


def _basis(columns: Sequence[Floats]) -> Floats:
    """Return orthonormal columns that span the same."""
    vectors, lengths, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    return vectors[:, lengths > _NOTHING_LEFT]


@dataclass(frozen=True)
class Design:
    """A comparison of a *second* condition with a *first*."""

    #: The positions of each side's samples; if ``paired``, of the same replicates in order.
    first: Indices
    second: Indices
    paired: bool
    #: The model's matrix, with the condition last. Its rows are the samples or the pairs.
    matrix: Floats

    @property
    def samples(self) -> Indices:
        """The samples used, those of the first condition first."""
        return np.concatenate([self.first, self.second])

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom."""
        return int(self.matrix.shape[0] - self.matrix.shape[1])

    @classmethod
    def of(cls, samples: Samples, sides: tuple[int, int], usable: Mask) -> Design:
        """Return the design for the ``usable`` samples of two conditions."""
        codes = samples.conditions.codes
        first, second = (np.flatnonzero(usable & (codes == k)) for k in sides)
        donors = samples.replicates[first], samples.replicates[second]
        both, in_first, in_second = np.intersect1d(*donors, return_indices=True)
        if paired := len(both) > 0 and 2 * len(both) >= min(len(first), len(second)):
            first, second = first[in_first], second[in_second]
        elif len(first) <= len(second):  # a replicate in both stays on the smaller side
            second = np.delete(second, in_second)
        else:
            first = np.delete(first, in_first)
        for side, used in zip(sides, (first, second), strict=True):
            if len(used) < 2:
                unit = "pair" if paired else "replicate"
                msg = (
                    f"{samples.conditions.names[side]!r} has "
                    f"{'one' if len(used) else 'no'} {unit}, and it takes two to tell "
                    "a change from chance"
                )
                raise DesignError(msg)

        def as_modelled(values: Floats) -> Floats:
            """Return columns less their mean, or their differences within the pairs."""
            used = values[np.r_[first, second]]
            spread = np.ptp(used, axis=0)
            used = (used - used.mean(axis=0)) / np.where(spread, spread, np.inf)
            n = len(first)
            return np.asarray(used[n:] - used[:n] if paired else used)

        condition = as_modelled((samples.conditions.codes == sides[1])[:, None] * 1.0)
        intercept = np.full_like(condition, not paired)
        covariates = {name: as_modelled(v) for name, v in samples.covariates.items()}
        for names in [*((name,) for name in covariates), tuple(covariates)]:
            basis = _basis([intercept, *(covariates[name] for name in names)])
            left = np.linalg.norm(condition - basis @ (basis.T @ condition))
            if left < _NOTHING_LEFT:
                msg = (
                    f"the condition is confounded with the covariates {listing(names)}"
                )
                raise DesignError(msg)
        design = cls(first, second, paired, np.hstack([basis, condition]))
        if design.freedom < 1:
            msg = f"the covariates {listing(covariates)} leave no degree of freedom"
            raise DesignError(msg)
        return design

    def weights(self, variances: Floats) -> Floats:
        """Return the model's rows × parts of weights, from samples × parts of variances."""
        n = len(self.first)
        return 1 / (variances[:n] + variances[n:] if self.paired else variances)

    def least_squares(
        self, values: Floats, variances: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the condition's coefficient, its unscaled variance and the residual one.

        Each is a vector over the parts, from samples × parts. Differences within pairs
        give the same fit as a column for each replicate would.
        """
        x, n, weights = self.matrix, len(self.first), self.weights(variances)
        values = values[n:] - values[:n] if self.paired else values
        products = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        normal = (weights.T @ products).reshape(-1, x.shape[1], x.shape[1])
        sides = np.zeros((len(normal), x.shape[1], 2))
        sides[:, :, 0], sides[:, -1, 1] = (weights * values).T @ x, 1
        solved = np.linalg.solve(normal, sides)
        residuals = values - x @ solved[:, :, 0].T
        squares = np.einsum("sj,sj,sj->j", weights, residuals, residuals)
        return solved[:, -1, 0], solved[:, -1, 1], squares / self.freedom
