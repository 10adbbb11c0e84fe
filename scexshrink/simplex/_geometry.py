"""The simplex as a vector space: its straight lines, coordinates and distances."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, logsumexp, rel_entr, softmax

from .._engine.blocks.block import is_sparse
from .._engine.kernels.shrinkage import mix
from .._utils.checks import unit_interval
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
    parts = closure(x)
    exponent = finite(beta, ndim=0)[..., None]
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


def _logs(x: ArrayLike) -> Floats:
    parts = closure(x)
    if not parts.all():
        msg = (
            "A zero has no log-ratio. Drop the parts that are zero, or fill them, as "
            "`estimators.james_stein` does."
        )
        raise ValueError(msg)
    return np.log(parts)


def _with_reference(theta: ArrayLike) -> Floats:
    """Append the last part's log-ratio to itself."""
    ratios = finite(theta)
    return np.concatenate([ratios, np.zeros((*ratios.shape[:-1], 1))], axis=-1)


def clr(x: ArrayLike) -> Floats:
    r"""Return the centred log-ratios :math:`\log x_j - \operatorname{mean}(\log x)`."""
    logs = _logs(x)
    return np.asarray(logs - logs.mean(axis=-1, keepdims=True))


def clr_inverse(z: ArrayLike) -> Floats:
    r"""Return the composition :math:`\mathcal{C} \exp z` with these centred log-ratios."""
    return softmax(finite(z), axis=-1)


def alr(x: ArrayLike) -> Floats:
    r"""Return the :math:`D - 1` log-ratios :math:`\theta_j = \log(x_j / x_D)`.

    These are the exponential coordinates of information geometry.
    """
    logs = _logs(x)
    return logs[..., :-1] - logs[..., -1:]


def alr_inverse(theta: ArrayLike) -> Floats:
    """Return the composition with these log-ratios to its last part."""
    return clr_inverse(_with_reference(theta))


def free_energy(theta: ArrayLike) -> Floats:
    r"""Return :math:`\psi(\theta) = \log(1 + \sum_j \exp \theta_j)`, from :func:`alr`."""
    return logsumexp(_with_reference(theta), axis=-1)


def negative_entropy(x: ArrayLike) -> Floats:
    r"""Return :math:`\phi = \sum_j x_j \log x_j` of a composition, with all its parts.

    It is the Legendre dual of :func:`free_energy`. Zeros add nothing.
    """
    return -entr(closure(x)).sum(axis=-1)  # type: ignore[no-any-return]


def aitchison_distance(x: ArrayLike, y: ArrayLike) -> Floats:
    r"""Return the Euclidean distance between the two :func:`clr`, not squared."""
    difference = np.subtract(*same_parts(clr(x), clr(y)))
    return np.linalg.norm(difference, axis=-1)  # type: ignore[no-any-return]


def kl_divergence(x: ArrayLike, y: ArrayLike) -> Floats:
    r"""Return :math:`D(x \Vert y) = \sum_j x_j \log(x_j / y_j)`, in nats.

    It is infinite if `y` lacks a part that `x` has.
    """
    terms = rel_entr(*same_parts(closure(x), closure(y)))
    return terms.sum(axis=-1)  # type: ignore[no-any-return]
