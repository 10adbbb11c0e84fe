"""Whether stored results still describe an object's cells or genes.

An analysis leaves sums that subsetting can only lower: masses add up to 1, and weighted
squares to each axis's inertia. So the results themselves tell what has happened to them.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .._types import Array

_ROUNDING = 1e-4


class Coverage(Enum):
    """Which of an analysis's cells or genes an object has."""

    ALL = auto()
    SOME = auto()
    #: Also others, or some twice.
    FOREIGN = auto()


def coverage(mass: Array, weight: Array, points: Array, wanted: Array) -> Coverage:
    """Judge points whose ``weight``-ed squares summed to ``wanted``, axis by axis."""
    squares = np.einsum("i,ik,ik->k", weight, points, points, dtype=np.float64)
    total, slack = mass.sum(dtype=np.float64), _ROUNDING * wanted + 1e-12 * wanted.max()
    if not (total <= 1 + 1e-6 and np.all(squares <= wanted + slack)):  # also for NaN
        return Coverage.FOREIGN
    if total < 1 - 10 * np.finfo(mass.dtype).eps * np.sqrt(len(mass)) - 1e-9:
        return Coverage.SOME
    return Coverage.ALL if np.all(squares >= wanted - slack) else Coverage.FOREIGN


def damped_otherwise(damped: Array, undamped: Array, damping: Array) -> bool:
    """Return whether some cells were damped, but by the factors of another analysis.

    Coordinates that a user has replaced, as with Harmony's, are no such sign.
    """
    if damped.shape != undamped.shape:
        return False
    for first in range(0, len(damped), 2**14):
        ours, plain = damped[first : first + 2**14], undamped[first : first + 2**14]
        if not np.all((ours * plain >= 0) & (np.abs(ours) <= np.abs(plain))):
            return False
        if np.any(np.abs(ours - plain * damping) > _ROUNDING * np.abs(plain)):
            return True
    return False
