"""Whether stored results still describe an object's cells or genes.

An analysis leaves sums that subsetting can only lower: masses add up to 1, and weighted
squares to each axis's inertia. So the results themselves tell what has happened to them.
"""

from typing import NoReturn

import numpy as np

from .._ca.fit import Fit, Genes
from .._runtime import warn
from .._types import Array
from .records import IntegrationRecord

_ROUNDING = 1e-4


class MovedError(ValueError):
    """Stored coordinates were cut, flipped or replaced."""


def _refuse(fit: Fit, items: str, where: str) -> NoReturn:
    msg = (
        f"`uns[{fit.origin.key!r}]` does not describe all {items} of this object. Either "
        f"`{where}` was rescaled or replaced, or objects were concatenated, or hold some "
        f"{items} twice. Run `tl.{fit.kind}` again."
    )
    raise ValueError(msg)


def _refuse_moved(fit: Fit, where: str, change: str) -> NoReturn:
    msg = (
        f"`{where}` {change} since `tl.{fit.kind}` wrote it. Put it back. Run "
        f"`tl.{fit.kind}` again if you cannot."
    )
    raise MovedError(msg)


def _is_complete(fit: Fit, items: str, mass: Array, points: Array, where: str) -> bool:
    """Judge the cells' principal or the genes' standard ``points`` (items × axes)."""
    weight, wanted = (
        (mass, fit.inertia)
        if items == "cells"
        else (mass + fit.ridge, 1.0 * (fit.inertia > 0))
    )
    if points.shape[1:] != wanted.shape:
        _refuse_moved(
            fit, where, f"was cut or replaced, and no longer has {len(wanted)} axes,"
        )
    squares = np.einsum("i,ik,ik->k", weight, points, points, dtype=np.float64)
    total, slack = mass.sum(dtype=np.float64), _ROUNDING * wanted + 1e-12 * wanted.max()
    if not total <= 1 + 1e-6:  # also for NaN
        _refuse(fit, items, where)
    complete = total >= 1 - 10 * np.finfo(mass.dtype).eps * np.sqrt(len(mass)) - 1e-9
    if complete and not np.all(np.abs(squares - wanted) <= slack):
        _refuse_moved(fit, where, "was rescaled, replaced or concatenated")
    if not np.all(squares <= wanted + slack):
        _refuse(fit, items, where)
    return bool(complete)


def gene_skew(genes: Genes) -> Array:
    """Return a number for each axis that changes its sign if the genes are flipped."""
    return np.asarray(genes.mass @ (genes.standard * np.abs(genes.standard)))


def require_same_orientation(fit: Fit, skew: Array | None, where: str) -> None:
    """Refuse axes that were flipped for the cells, which are in ``where``, or the genes.

    Each axis was turned so that its most outlying cell is on the positive side. ``skew``
    is what ``gene_skew`` was then; earlier formats lack it.
    """
    if not (fit.cells.complete and fit.genes.complete):
        return
    root = np.sqrt(fit.cells.mass).astype(np.float32)[:, None]
    cells = fit.cells.undamped
    parts = (
        root[i : i + 2**14] * cells[i : i + 2**14] for i in range(0, len(cells), 2**14)
    )
    ends = np.array([(part.max(axis=0), -part.min(axis=0)) for part in parts]).max(
        axis=0
    )
    clear = np.abs(ends[0] - ends[1]) > 1e-3 * ends.max(axis=0)
    cells_flipped = clear & (ends[0] < ends[1])
    if skew is None:
        if cells_flipped.any():
            warn(
                f"`{where}` was flipped. Unless `varm[{fit.origin.key!r}]` was too, "
                "the genes are wrong."
            )
        return
    clear &= np.abs(skew) > 1e-6
    genes_flipped = clear & (gene_skew(fit.genes) * skew < 0)
    for flipped, other, name in (
        (cells_flipped, genes_flipped, where),
        (genes_flipped, cells_flipped, f"varm[{fit.origin.key!r}]"),
    ):
        if (axes := np.flatnonzero(clear & flipped & ~other) + 1).size:
            _refuse_moved(
                fit, name, f"was flipped on axis {axes[0]}, apart from the rest,"
            )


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
    fit: Fit, mass: Array, undamped: Array, shown: Array | None, where: str
) -> bool:
    """Return whether these are all of a fit's cells, and refuse any others.

    ``undamped``, which is in ``where``, and ``shown``,
    the embedding that users read, are cells × axes.
    """
    complete = _is_complete(fit, "cells", mass, undamped, where)
    if (
        not complete
        and shown is not None
        and _damped_otherwise(shown, undamped, fit.damping)
    ):
        _refuse(fit, "cells", f"obsm[{fit.origin.obsm_key!r}]")
    return complete


def require_own_genes(fit: Fit, mass: Array, standard: Array) -> None:
    """Refuse genes (× axes) that are not all or some of a fit's."""
    _is_complete(fit, "genes", mass, standard, f"varm[{fit.origin.key!r}]")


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
