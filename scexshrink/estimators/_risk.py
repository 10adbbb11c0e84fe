"""The expected losses that the optimal weights minimise."""

import numpy as np
from numpy.typing import ArrayLike

from .._engine.kernels.shrinkage import clr_bias_and_variance, height, log_variance
from .._utils.checks import require_formula, unit_interval
from .._utils.types import Floats, Formula, Matrix
from ..simplex import closure, clr
from ._sample import Sample


def clr_moments(
    composition: ArrayLike, depth: ArrayLike, *, formula: Formula = "published"
) -> tuple[Floats, Floats]:
    r"""Return the delta-method mean and variance of a multinomial sample's clr.

    With :math:`W_j = (1 - p_j) / (p_j N)` for each of :math:`d` parts,

    .. math::

        E_j = \operatorname{clr}_j p + (\bar W - W_j) / 2, \qquad
        V_j = (1 - 2/d)\, W_j + \bar W / d + k / N.

    Parameters
    ----------
    composition
        The true composition :math:`p`, without zeros; one row or many.
    depth
        The sample's size :math:`N`: a number, or one for each row.
    formula
        `"published"` has :math:`k = -(3 - 7/d + 4/d^2)`, and `"corrected"` has
        :math:`k = 1 - 1/d`. Only the latter is right; see :doc:`/method`.

    Returns
    -------
    :math:`E` and :math:`V`.
    """
    require_formula(formula)
    p, size = closure(composition), np.asarray(depth, np.float64)[..., None]
    centred = clr(p)
    if not np.all((size > 0) & np.isfinite(size)):
        msg = "`depth` is the number of counts, and must be positive and finite."
        raise ValueError(msg)
    w = log_variance(p, size)
    bias, variance = clr_bias_and_variance(
        w, w.mean(axis=-1, keepdims=True), p.shape[-1], size, formula == "corrected"
    )
    return centred + bias, variance


def james_stein_risk(
    counts: Matrix, lambdas: ArrayLike, *, target: ArrayLike | None = None
) -> Floats:
    r"""Estimate the expected squared error of :func:`james_stein` at each of `lambdas`.

    .. math::

        R(\lambda) = (1 - \lambda)^2 v + \lambda^2 \big(\textstyle\sum_j (q_j - \tau_j)^2
        - v\big), \qquad v = \frac{1 - \sum_j q_j^2}{N - 1}

    The estimate is unbiased, so it can fall below zero. It is least at
    :func:`optimal_lambda`, and NaN for a row with at most one count. The result has an
    axis for the rows, if `counts` has one, and then those of `lambdas`.
    """
    sample, grid = Sample.of(counts, target), unit_interval("lambdas", lambdas)
    return sample.shaped(height(sample.weights.risks[:, 0], grid))


def exponential_risk(
    counts: Matrix,
    betas: ArrayLike,
    *,
    target: ArrayLike | None = None,
    formula: Formula = "published",
) -> Floats:
    r"""Estimate the expected squared Aitchison distance of :func:`exponential`, by power.

    .. math::

        R(\beta) = \beta^2 \sum_j V_j + \sum_j \big(B_j - (1 - \beta)(E_j - T_j)\big)^2

    The sums run over the parts with counts, and the James–Stein estimate stands in for
    the truth. :math:`B` is the bias of the observed clr, with its sign flipped for
    `formula="published"`, so that the curve is least at :func:`optimal_beta`. The result
    has an axis for the rows, if `counts` has one, and then those of `betas`.
    """
    sample, grid = Sample.of(counts, target, formula), unit_interval("betas", betas)
    return sample.shaped(height(sample.weights.risks[:, 1], grid))
