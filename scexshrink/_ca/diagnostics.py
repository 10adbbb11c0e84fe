"""Reading a finished analysis: shares of inertia, and genes along a group's direction."""

from __future__ import annotations

import numpy as np

from .._types import Array


def share(part: Array, whole: Array | float) -> Array:
    """Return ``part / whole``, and zero where there is nothing to share."""
    return np.asarray(part * (whole > 0) / np.where(whole > 0, whole, 1))


def associations(direction: Array, genes: Array) -> Array:
    """Return each gene's projection on a direction."""
    return np.asarray(genes @ (direction / (np.linalg.norm(direction) or 1)))


def distances_from_line(genes: Array, along: Array) -> Array:
    """Return each gene's distance from the line on which its projection is ``along``."""
    return np.asarray(np.sqrt(np.maximum(np.sum(genes**2, axis=1) - along**2, 0)))
