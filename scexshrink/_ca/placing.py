"""New rows in the axes of a fitted table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._counts.survey import weighted_totals
from .._runtime import info
from .._threads import one_blas_thread
from .fit import closed, powered_profiles
from .plan import Plan
from .residuals import Residuals, moments

if TYPE_CHECKING:
    from .._blocks.table import Table
    from .._counts.survey import Survey
    from .._types import Array
    from .fit import Model
    from .flavors import Flavor

#: The least cosine between two covariance matrices, and the largest ratio of their
#: sizes, at which two sets of cells count as the same mix of types.
_SAME_SHAPE, _SAME_SIZE = 0.95, 2


@dataclass(frozen=True)
class Target:
    """A fitted table, as new rows meet it."""

    model: Model
    flavor: Flavor
    inertia: Array
    damping: Array

    def has_spread_of(self, rows: Array, mass: Array) -> bool:
        """Return whether centred rows spread over the axes as the table's own do.

        A shift between batches leaves the spread alone, and another mix of types does
        not. So the spread tells the two apart, which the mean cannot.
        """
        damped, wanted = rows * self.damping, self.inertia * self.damping**2
        covariance = (damped.T * mass) @ damped / mass.sum()
        overlap, size = np.diag(covariance) @ wanted, wanted @ wanted
        return bool(
            overlap > _SAME_SHAPE * np.linalg.norm(covariance) * np.sqrt(size)
            and size / _SAME_SIZE < overlap < size * _SAME_SIZE
        )


def place(
    table: Table,
    survey: Survey,
    betas: Array,
    target: Target,
    columns: Array,
    known: Array,
) -> Array:
    """Return new rows' undamped coordinates.

    Column ``j`` is the model's gene ``columns[j]``, and batch ``b`` is its batch
    ``known[b]``; -1 is none of them.
    """
    model, flavor, plan = target.model, target.flavor, Plan.choose(table, survey)
    loadings = model.standard / model.mean_power

    def around(pooled: Array, centre: Array) -> Array:
        parts = powered_profiles(table, survey, betas, flavor, columns, pooled, plan)
        rows = Residuals(*parts, centre, plan.dtype).times(loadings)
        return np.ascontiguousarray(rows, np.float32)

    with one_blas_thread():
        if model.pooled is not None and model.centre is not None:
            rows = around(model.pooled[known], model.centre[known])
            if len(model.pooled) == 1 or np.all(known >= 0):
                return rows

        totals = np.zeros((len(known), len(loadings)))
        weighted = weighted_totals(table, survey, flavor.pooling(survey.depth))
        totals[:, columns[columns >= 0]] = weighted[:, columns >= 0]
        pooled = closed(totals)
        own = moments(
            *powered_profiles(table, survey, betas, flavor, columns, pooled, plan)
        )
        centred = around(pooled, own.centre)
        if model.pooled is None:  # only the mean profile is on record
            if np.allclose(own.mean, model.mean, rtol=1e-5, atol=0):
                return centred  # these are the table's own cells
            shifts = ((own.batch_means - model.mean) @ loadings).astype(np.float32)
            rows = centred + shifts[survey.batch] * (own.mass > 0)[:, None]

        for b in np.flatnonzero(known < 0):
            cells = (survey.batch == b) & (own.mass > 0)
            seen = model.pooled is not None and any(
                np.allclose(pooled[b], tau, rtol=1e-6, atol=0)
                for tau in model.pooled[:-1]
            )
            if cells.any() and (
                seen or target.has_spread_of(centred[cells], own.mass[cells])
            ):
                rows[cells] = centred[cells]
                info(
                    f"    centred {cells.sum()} cells of like composition on their own mean"
                )
    return rows
