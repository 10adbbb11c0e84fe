"""The simplex as a vector space, and its two kinds of straight line."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from .._engine.kernels.shrinkage import mix
from .._utils.checks import unit_interval
from .._utils.types import Floats
from ._checks import finite, same_parts


def closure(x: ArrayLike) -> Floats:
    r"""Scale each row to sum 1: :math:`\mathcal{C}x = x / \sum_j x_j`.

    Examples
    --------
    >>> from scexshrink import simplex
    >>> simplex.closure([2, 1, 1]).tolist()
    [0.5, 0.25, 0.25]
    """
    parts = finite(x)
    if np.any(parts < 0):
        msg = "A composition has no negative parts. Pass counts or proportions."
        raise ValueError(msg)
    totals = parts.sum(axis=-1, keepdims=True)
    if not totals.all():
        msg = "A row with no positive part cannot be closed. Drop such rows."
        raise ValueError(msg)
    return np.asarray(parts / totals)


def perturb(x: ArrayLike, y: ArrayLike) -> Floats:
    r"""Add two compositions: :math:`x \oplus y = \mathcal{C}(x_1 y_1, \dots, x_D y_D)`.

    The difference :math:`x \ominus y` is `perturb(x, power(y, -1))`.
    """
    return closure(np.multiply(*same_parts(closure(x), closure(y))))


def power(x: ArrayLike, beta: ArrayLike) -> Floats:
    r"""Scale a composition: :math:`\beta \odot x = \mathcal{C}(x^\beta)`.

    `beta` is any real number, or one for each row. Zeros stay zero, also at
    :math:`\beta = 0`; with a negative power they are an error.
    """
    parts, exponent = closure(x), finite(beta, ndim=0)[..., None]
    present = parts > 0
    if np.any(~present & (exponent < 0)):
        msg = "A zero has no negative power. Drop the parts that are zero."
        raise ValueError(msg)
    logs = exponent * np.log(np.where(present, parts, 1))
    return softmax(np.where(present, logs, -np.inf), axis=-1)


def m_geodesic(start: ArrayLike, end: ArrayLike, t: ArrayLike) -> Floats:
    r"""Walk the mixture geodesic: :math:`(1 - t)\, x + t\, y`.

    `t` runs from 0 at `start` to 1 at `end`; an array of them gives one row each. From
    the observed proportions to the target, :math:`t = \lambda` is James–Stein shrinkage.
    """
    x, y = same_parts(closure(start), closure(end))
    return np.asarray(mix(unit_interval("t", t)[..., None], y, x))


def e_geodesic(start: ArrayLike, end: ArrayLike, t: ArrayLike) -> Floats:
    r"""Walk the exponential geodesic: :math:`(1 - t) \odot x \oplus t \odot y`.

    `t` runs from 0 at `start` to 1 at `end`; an array of them gives one row each. From
    the observed proportions to the target, :math:`t = 1 - \beta` is exponential
    shrinkage. A part that is zero at either end is zero all along.
    """
    weight = unit_interval("t", t)
    return perturb(power(start, 1 - weight), power(end, weight))
