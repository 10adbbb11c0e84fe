"""Turning arguments into points."""

import numpy as np
from numpy.typing import ArrayLike

from .._engine.blocks.block import is_sparse
from .._utils.types import Floats


def finite(values: ArrayLike, *, ndim: int = 1) -> Floats:
    """Return real numbers in float64, with at least ``ndim`` axes."""
    if is_sparse(values):
        msg = "The simplex functions take dense arrays. Call `.toarray()` on it first."
        raise TypeError(msg)
    array = np.asarray(values, np.float64)
    if array.ndim < ndim:
        msg = f"Expected a row of parts, or many rows, not the single number {array}."
        raise ValueError(msg)
    if not np.isfinite(array).all():
        msg = "Some values are NaN or infinite. Fill them, or drop their rows."
        raise ValueError(msg)
    return array


def same_parts(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Refuse two points of different simplices, which NumPy might broadcast."""
    if x.shape[-1] != y.shape[-1]:
        msg = (
            f"The compositions have {x.shape[-1]} and {y.shape[-1]} parts. Both need "
            "the same parts, along the last axis."
        )
        raise ValueError(msg)
    return x, y
