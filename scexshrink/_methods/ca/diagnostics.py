"""Reading a finished analysis: shares of inertia, and genes along a group's direction."""

import numpy as np

from ..._utils.types import Floats, Indices
from .fit import Cells, Fit


def share(part: Floats, whole: Floats | float) -> Floats:
    """Return ``part / whole``, and zero where there is nothing to share."""
    return part / np.where(whole > 0, whole, np.inf)


def associations(direction: Floats, genes: Floats) -> Floats:
    """Return the projection of each of the ``genes`` (× axes) on a direction."""
    return genes @ (direction / (np.linalg.norm(direction) or 1))


def distances_from_line(genes: Floats, along: Floats) -> Floats:
    """Return each gene's distance from the line on which its projection is ``along``."""
    return np.asarray(np.sqrt(np.maximum(np.sum(genes**2, axis=1) - along**2, 0)))


def direction_of(cells: Cells, members: Indices) -> Floats:
    """Return the mean of the cells at some positions, seen from the centre of all."""
    points = cells.undamped
    mass = cells.mass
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


def inertia_by_axis(fit: Fit, *, of_genes: bool) -> Floats:
    """Return what each cell or gene adds to each axis's inertia; items × axes."""
    if of_genes:
        return fit.singular_vectors**2 * fit.inertia
    squares = np.square(fit.cells.undamped, dtype=np.float64)
    return fit.cells.mass[:, None] * squares
