"""An order of the cells that neither their places nor their names decide.

A fit takes the cells in the order of ``Survey.order``, so its coordinates are the same to
the bit however the table was ordered. Every later random step goes by those coordinates.
"""

import numpy as np

from .._utils.types import Floats, Indices


def by_position(points: Floats, mass: Floats | None = None) -> Indices:
    """Return the order of cells × axes. Their ``mass`` makes it proof against rounding."""
    return np.lexsort((*points.T[:2][::-1], *([] if mass is None else [mass])))


def inverse(order: Indices) -> Indices:
    """Return the order that undoes another."""
    undoing = np.empty_like(order)
    undoing[order] = np.arange(len(order))
    return undoing
