"""Whether stored results still describe an object's cells or genes.

An analysis leaves sums that subsetting can only lower: masses add up to 1, and weighted
squares to each axis's inertia. So the results themselves tell what has happened to them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ..._methods.ca.fit import Genes
from ..._utils.errors import OutOfDateError
from ..._utils.log import notify, warn
from ..._utils.threads import spans
from ..._utils.types import Floats

if TYPE_CHECKING:
    from .record import StoredFit

#: How far, relatively, sums over coordinates in float32 may differ from the recorded ones.
ROUNDING = 1e-4
#: What an empty axis may hold, as a share of the largest axis's sum.
_EMPTY_AXIS = 1e-12
#: How far from 1 the masses may add up, by their type.
_MASS_IN_FLOAT32 = 1e-6
MASS_IN_FLOAT64 = 1e-9
#: If an axis's two ends differ by a smaller share, rounding could have chosen its sign.
_LEAST_LEAD = 1e-3
#: With a smaller `gene_skew`, rounding could have chosen the sign of an axis's genes.
_LEAST_SKEW = 1e-6
_CELLS_AT_ONCE = 2**14


class MovedError(OutOfDateError):
    """Stored coordinates were cut, flipped or replaced."""


def _refuse(fit: StoredFit, items: str, where: str) -> NoReturn:
    msg = (
        f"`uns[{fit.keys.key!r}]` does not describe all {items} of this object. Either "
        f"`{where}` was rescaled or replaced, or objects were concatenated, or hold some "
        f"{items} twice. Run `tl.{fit.kind}` again."
    )
    raise OutOfDateError(msg)


def _refuse_moved(fit: StoredFit, where: str, change: str) -> NoReturn:
    msg = (
        f"`{where}` {change} since `tl.{fit.kind}` wrote it. Put it back. Run "
        f"`tl.{fit.kind}` again if you cannot."
    )
    raise MovedError(msg)


def _is_complete(
    fit: StoredFit, items: str, mass: Floats, points: Floats, where: str
) -> bool:
    """Judge the cells' principal or the genes' standard ``points`` (items × axes)."""
    weight = mass if items == "cells" else mass + fit.ridge
    wanted = fit.inertia if items == "cells" else np.sign(fit.inertia)
    if points.shape[1:] != wanted.shape:
        how = f"was cut or replaced, and no longer has {len(wanted)} axes,"
        _refuse_moved(fit, where, how)
    squares = np.einsum("i,ik,ik->k", weight, points, points, dtype=np.float64)
    total = mass.sum(dtype=np.float64)
    slack = ROUNDING * wanted + _EMPTY_AXIS * wanted.max()
    if not total <= 1 + _MASS_IN_FLOAT32:  # also for NaN
        _refuse(fit, items, where)
    summing_error = 10 * np.finfo(mass.dtype).eps * np.sqrt(len(mass))
    complete = total >= 1 - summing_error - MASS_IN_FLOAT64
    if complete and not np.all(np.abs(squares - wanted) <= slack):
        _refuse_moved(fit, where, "was rescaled, replaced or concatenated")
    if not np.all(squares <= wanted + slack):
        _refuse(fit, items, where)
    return bool(complete)


def gene_skew(genes: Genes) -> Floats:
    """Return a number for each axis that changes its sign if the genes are flipped."""
    return genes.mass @ (genes.standard * np.abs(genes.standard))


def require_same_orientation(fit: StoredFit, skew: Floats | None, where: str) -> None:
    """Refuse axes that were flipped for the cells, which are in ``where``, or the genes.

    Each axis was turned so that its most outlying cell is on the positive side. ``skew``
    is what ``gene_skew`` was then; earlier formats lack it.
    """
    if not (fit.cells.complete and fit.genes.complete):
        return
    root = np.sqrt(fit.cells.mass).astype(np.float32)[:, None]
    cells = fit.cells.undamped
    parts = (root[span] * cells[span] for span in spans(len(cells), _CELLS_AT_ONCE))
    ends = np.max([(part.max(axis=0), -part.min(axis=0)) for part in parts], axis=0)
    clear = np.abs(ends[0] - ends[1]) > _LEAST_LEAD * ends.max(axis=0)
    cells_flipped = clear & (ends[0] < ends[1])
    if skew is None:
        if cells_flipped.any():
            warn(
                f"`{where}` was flipped. Unless `varm[{fit.keys.key!r}]` was too, "
                "the genes are wrong."
            )
        return
    clear &= np.abs(skew) > _LEAST_SKEW
    genes_flipped = clear & (gene_skew(fit.genes) * skew < 0)
    for flipped, other, name in (
        (cells_flipped, genes_flipped, where),
        (genes_flipped, cells_flipped, f"varm[{fit.keys.key!r}]"),
    ):
        axes = np.flatnonzero(clear & flipped & ~other) + 1
        if axes.size:
            how = f"was flipped on axis {axes[0]}, apart from the rest,"
            _refuse_moved(fit, name, how)


def _damped_otherwise(shown: Floats, undamped: Floats, damping: Floats) -> bool:
    """Return whether some cells were damped, but by the factors of another analysis.

    Coordinates that a user has replaced, as with Harmony's, are no such sign.
    """
    if shown.shape != undamped.shape or np.all(damping == 1):
        return False
    for span in spans(len(shown), _CELLS_AT_ONCE):
        ours = shown[span]
        plain = undamped[span]
        if not np.all((ours * plain >= 0) & (np.abs(ours) <= np.abs(plain))):
            return False
        if np.any(np.abs(ours - plain * damping) > ROUNDING * np.abs(plain)):
            return True
    return False


def cells_are_complete(
    fit: StoredFit, mass: Floats, undamped: Floats, shown: Floats | None, where: str
) -> bool:
    """Return whether these are all of a fit's cells, and refuse any others.

    ``undamped``, which is in ``where``, and ``shown``, the embedding that users read, are
    cells × axes.
    """
    complete = _is_complete(fit, "cells", mass, undamped, where)
    shown = None if complete else shown
    if shown is not None and _damped_otherwise(shown, undamped, fit.damping):
        _refuse(fit, "cells", f"obsm[{fit.keys.obsm_key!r}]")
    return complete


def require_own_genes(fit: StoredFit, mass: Floats, standard: Floats) -> None:
    """Refuse genes (× axes) that are not all or some of a fit's."""
    _is_complete(fit, "genes", mass, standard, f"varm[{fit.keys.key!r}]")


def tell_if_subset(fit: StoredFit, figures: str) -> None:
    """Say so if figures of the whole table are shown for a part of its cells."""
    if not fit.cells.complete:
        notify(
            f"The object is a subset of the cells that `tl.{fit.kind}` saw, and {figures} "
            f"describe all of those. Run `tl.{fit.kind}` again to describe the subset."
        )


def require_ca(fit: StoredFit, purpose: str) -> None:
    """Refuse a log-ratio analysis."""
    if fit.kind != "ca":
        msg = f"{fit.keys.key!r} is a log-ratio analysis. Only `tl.ca` can {purpose}."
        raise ValueError(msg)


def require_all_genes(fit: StoredFit, owner: str) -> None:
    """Refuse an object that has lost genes that took part."""
    if not fit.genes.complete:
        msg = (
            f"The {owner} has {fit.genes.used.sum()} of the {fit.genes.n_fitted} genes "
            f"that its axes were computed from. Use the {owner} with all its genes, or run "
            "`tl.ca` again."
        )
        raise OutOfDateError(msg)


def require_embedded(fit: StoredFit, depth: Floats, name: str) -> None:
    """Refuse the counts of a ``name`` if their depths do not give the fit's masses."""
    stored = fit.cells.mass
    fresh = np.where(depth > 0, fit.flavor.mass(depth, stored), 0)
    if not np.allclose(fresh * stored.sum(), stored * fresh.sum(), ROUNDING, 0):
        msg = (
            f"{name} does not hold the counts that `tl.ca` embedded. Pass their "
            "`layer`, or run `tl.ca` again."
        )
        raise OutOfDateError(msg)
