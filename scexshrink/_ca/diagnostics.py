"""Reading a finished analysis: shares of inertia, and genes along a group's direction."""

import numpy as np

from .._types import Array
from .fit import Cells, Fit


def share(part: Array, whole: Array | float) -> Array:
    """Return ``part / whole``, and zero where there is nothing to share."""
    return np.asarray(part * (whole > 0) / np.where(whole > 0, whole, 1))


def associations(direction: Array, genes: Array) -> Array:
    """Return the projection of each of the ``genes`` (× axes) on a direction."""
    return np.asarray(genes @ (direction / (np.linalg.norm(direction) or 1)))


def distances_from_line(genes: Array, along: Array) -> Array:
    """Return each gene's distance from the line on which its projection is ``along``."""
    return np.asarray(np.sqrt(np.maximum(np.sum(genes**2, axis=1) - along**2, 0)))


def direction_of(cells: Cells, members: Array) -> Array:
    """Return the mean of the cells at some positions, seen from the centre of all."""
    points, mass = cells.undamped, cells.mass
    if cells.complete:
        return np.asarray(points[members].mean(axis=0, dtype=np.float64))
    members = members[mass[members] > 0]
    if len(members) == np.count_nonzero(mass):
        msg = (
            "All cells of this subset are in one group, so there is nothing to "
            "contrast it with. Use the whole object, or a column with finer groups."
        )
        raise ValueError(msg)
    return np.asarray((points[members] - mass @ points / mass.sum()).sum(axis=0))


def inertia_by_axis(fit: Fit, *, of_genes: bool) -> Array:
    """Return what each cell or gene adds to each axis's inertia; items × axes."""
    if of_genes:
        return np.asarray(fit.singular_vectors**2 * fit.inertia)
    squares = np.square(fit.cells.undamped, dtype=np.float64)
    return np.asarray(fit.cells.mass[:, None] * squares)
