"""Whether stored results still describe an object's cells or genes.

An analysis leaves sums that subsetting can only lower: masses add up to 1, and weighted
squares to each axis's inertia. So the results themselves tell what has happened to them.
"""

from typing import NoReturn

import numpy as np

from .._ca.fit import Fit
from .._runtime import warn
from .._types import Array
from .records import IntegrationRecord

_ROUNDING = 1e-4


def _refuse(fit: Fit, items: str) -> NoReturn:
    msg = (
        f"`uns[{fit.origin.key!r}]` does not describe all {items} of this object, as "
        "happens when objects are concatenated, or hold some of them twice. Run "
        f"`tl.{fit.kind}` again."
    )
    raise ValueError(msg)


def _is_complete(
    fit: Fit, items: str, mass: Array, weight: Array, points: Array, wanted: Array
) -> bool:
    """Judge ``points`` (items × axes), whose ``weight``-ed squares summed to ``wanted``."""
    if points.shape[1] != len(wanted):
        _refuse(fit, items)
    squares = np.einsum("i,ik,ik->k", weight, points, points, dtype=np.float64)
    total, slack = mass.sum(dtype=np.float64), _ROUNDING * wanted + 1e-12 * wanted.max()
    if not (total <= 1 + 1e-6 and np.all(squares <= wanted + slack)):  # also for NaN
        _refuse(fit, items)
    complete = total >= 1 - 10 * np.finfo(mass.dtype).eps * np.sqrt(len(mass)) - 1e-9
    if complete and not np.all(squares >= wanted - slack):
        _refuse(fit, items)
    return bool(complete)


def _damped_otherwise(shown: Array, undamped: Array, damping: Array) -> bool:
    """Return whether some cells were damped, but by the factors of another analysis.

    Coordinates that a user has replaced, as with Harmony's, are no such sign.
    """
    if shown.shape != undamped.shape or np.all(damping == 1):
        return False
    for first in range(0, len(shown), 2**14):
        ours, plain = shown[first : first + 2**14], undamped[first : first + 2**14]
        if not np.all((ours * plain >= 0) & (np.abs(ours) <= np.abs(plain))):
            return False
        if np.any(np.abs(ours - plain * damping) > _ROUNDING * np.abs(plain)):
            return True
    return False


def cells_are_complete(
    fit: Fit, mass: Array, undamped: Array, shown: Array | None
) -> bool:
    """Return whether these are all of a fit's cells, and refuse any others.

    ``undamped`` and ``shown``, the embedding that users read, are cells × axes.
    """
    complete = _is_complete(fit, "cells", mass, mass, undamped, fit.inertia)
    if (
        not complete
        and shown is not None
        and _damped_otherwise(shown, undamped, fit.damping)
    ):
        _refuse(fit, "cells")
    return complete


def require_own_genes(fit: Fit, mass: Array, standard: Array) -> None:
    """Refuse genes (× axes) that are not all or some of a fit's."""
    _is_complete(
        fit, "genes", mass, mass + fit.ridge, standard, 1.0 * (fit.inertia > 0)
    )


def warn_if_subset(fit: Fit, figures: str) -> None:
    """Say so if figures of the whole table are shown for a part of its cells."""
    if not fit.cells.complete:
        warn(
            f"The object is a subset of the cells that `tl.{fit.kind}` saw, and {figures} "
            f"describe all of those. Run `tl.{fit.kind}` again to describe the subset."
        )


def require_ca(fit: Fit, purpose: str) -> None:
    """Refuse a log-ratio analysis."""
    if fit.kind != "ca":
        msg = f"{fit.origin.key!r} is a log-ratio analysis. Only `tl.ca` can {purpose}."
        raise ValueError(msg)


def require_all_genes(fit: Fit, owner: str) -> None:
    """Refuse an object that has lost genes that took part."""
    if not fit.genes.complete:
        msg = (
            f"The {owner} has {fit.genes.used.sum()} of the {fit.genes.n_fitted} genes "
            f"that its axes were computed from. Use the {owner} with all its genes, or run "
            "`tl.ca` again."
        )
        raise ValueError(msg)


def require_same_counts(fit: Fit, depth: Array, name: str) -> None:
    """Refuse the matrix ``name`` if its cells' depths do not give the stored masses."""
    stored = fit.cells.mass
    fresh = np.where(depth > 0, fit.flavor.mass(depth, stored), 0)
    if not np.allclose(fresh * stored.sum(), stored * fresh.sum(), rtol=1e-4, atol=0):
        msg = (
            f"{name} does not hold the counts that `tl.ca` embedded. Pass their "
            "`layer`, or run `tl.ca` again."
        )
        raise ValueError(msg)


def axis_moments(mass: Array, integrated: Array, points: Array) -> Array:
    """Return 3 × axes: the sums of mass, of mass·y² and of mass·y·x over the cells.

    The ``integrated`` cells y and the ``points`` x that they came from are cells × axes.
    """
    sums = [
        np.einsum("i,ik,ik->k", mass, integrated, other, dtype=np.float64)
        for other in (integrated, points)
    ]
    return np.array([np.full(points.shape[1], mass.sum()), *sums])


def require_same_integration(
    fit: Fit, record: IntegrationRecord, stored: object
) -> Array:
    """Return the ``stored`` integrated cells (× axes), unless they were changed."""
    cells, points = np.asarray(stored), fit.cells.coordinates
    if cells.shape == points.shape and record.moments is not None:
        now, then = axis_moments(fit.cells.mass, cells, points), record.moments
        slack = _ROUNDING * np.abs(then) + 1e-9 * then[1].max()
        if now[0, 0] > then[0, 0] * (1 - 1e-9):
            intact = bool(np.all(np.abs(now - then) <= slack))
        else:  # in a subset sums can only fall, and a flipped axis opposes its source
            source = np.einsum("i,ik,ik->k", fit.cells.mass, points, points)
            flipped = now[2] < -0.5 * np.sqrt(now[1] * source)
            intact = bool(np.all(now[1] <= then[1] + slack[1])) and not (
                len(cells) > 50
                and np.any(
                    flipped
                    & (then[2] > 0.5 * np.sqrt(then[1] * fit.inertia) * fit.damping)
                )
            )
        if intact:
            return cells
    msg = (
        f"`obsm[{record.obsm_key!r}]` is gone, or was cut, flipped or replaced since "
        "`tl.integrate` wrote it. Put it back, or run `tl.integrate` again."
    )
    raise ValueError(msg)
