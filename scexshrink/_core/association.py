"""How genes line up with a group of cells."""

from __future__ import annotations

import numpy as np

from .._types import Array


def associations(cells: Array, genes: Array) -> Array:
    """Return each gene's projection on the direction of the cells' mean."""
    mean = cells.mean(axis=0, dtype=np.float64)
    return np.asarray(genes @ (mean / (np.linalg.norm(mean) or 1)))
