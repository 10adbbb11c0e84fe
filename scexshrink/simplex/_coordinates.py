"""Log-ratio coordinates, their potentials, and how far apart two compositions are."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, logsumexp, rel_entr, softmax

from .._utils.types import Floats
from ._algebra import closure
from ._checks import finite, same_parts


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
