"""Estimates of a composition from its counts, with their posteriors and risks."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._engine.kernels.shrinkage import clr_bias_and_variance, height, log_variance
from .._methods.shrinkage import spelled_out
from .._utils.checks import require_formula, unit_interval
from .._utils.log import warn
from .._utils.types import Floats, Formula, Matrix
from ..simplex import closure, clr
from ._sample import Sample


def empirical(counts: Matrix, *, target: ArrayLike | None = None) -> Matrix:
    r"""Return the observed proportions :math:`q = n / N`; sparse if `counts` is.

    It takes `target` only to be called like the other estimators, and warns if given one.
    """
    if target is not None:
        warn("`target` has no effect on the empirical estimator. Leave it out.")
    sample = Sample.of(counts, None)
    return sample.like_counts(sample.powered(sample.betas(1)))


def optimal_lambda(counts: Matrix, *, target: ArrayLike | None = None) -> Floats:
    r"""Return each row's James–Stein weight on the target.

    .. math:: \lambda^* = \frac{1 - \sum_j q_j^2}{(N - 1) \sum_j (\tau_j - q_j)^2}

    It is clipped to [0, 1], and is 1 where the denominator is not positive.
    """
    sample = Sample.of(counts, target)
    return sample.shaped(sample.weights.lambdas)


def james_stein(
    counts: Matrix, *, target: ArrayLike | None = None, lambda_: ArrayLike | None = None
) -> Floats:
    r"""Return the James–Stein estimate :math:`\lambda \tau + (1 - \lambda) q`.

    `lambda_` is a number or one for each row, in [0, 1]; by default
    :func:`optimal_lambda`. The result is dense by nature. For sparse counts, one of more
    than 2 GB is refused.

    Examples
    --------
    >>> from scexshrink import estimators
    >>> estimators.james_stein([5, 3, 1, 1, 0, 0]).round(2).tolist()
    [0.38, 0.25, 0.12, 0.12, 0.06, 0.06]
    """
    sample = Sample.of(counts, target)
    return sample.shaped(sample.mixed(sample.lambdas(lambda_)))


def optimal_beta(
    counts: Matrix, *, target: ArrayLike | None = None, formula: Formula = "published"
) -> Floats:
    r"""Return each row's power :math:`\beta^*`, where :func:`exponential_risk` is least.

    It is clipped to [0, 1], and is 1 for a row with at most one part. `formula` is
    `"published"` or `"corrected"`; :doc:`/method` has both.
    """
    sample = Sample.of(counts, target, formula)
    return sample.shaped(sample.weights.betas)


def exponential(
    counts: Matrix,
    *,
    target: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    formula: Formula = "published",
) -> Matrix:
    r"""Return the exponential estimate :math:`\mathcal{C}(\tau^{1 - \beta} n^\beta)`.

    `beta` is a number or one for each row, in [0, 1]; by default :func:`optimal_beta`.
    Zeros stay zero, and the result is sparse if `counts` is.

    Examples
    --------
    >>> from scexshrink import estimators
    >>> estimators.exponential([5, 3, 1, 1, 0, 0]).round(2).tolist()
    [0.44, 0.3, 0.13, 0.13, 0.0, 0.0]
    """
    sample = Sample.of(counts, target, formula)
    return sample.like_counts(sample.powered(sample.betas(beta)))


def _prior_size(sample: Sample, lambdas: Floats) -> Floats:
    depth = sample.weights.depth
    size = np.where(depth > 0, np.inf, 0)
    np.divide(depth * lambdas, 1 - lambdas, out=size, where=lambdas < 1)
    return size


def pseudocounts(
    counts: Matrix, *, target: ArrayLike | None = None, lambda_: ArrayLike | None = None
) -> Floats:
    r"""Return the prior counts :math:`\alpha = \tau N \lambda / (1 - \lambda)`.

    Added to the counts and closed, they give :func:`james_stein`, whose arguments these
    are. They are infinite at :math:`\lambda = 1`, where the data have no say.
    """
    sample = Sample.of(counts, target)
    sample.require_room()
    size = _prior_size(sample, sample.lambdas(lambda_))
    tau = spelled_out(sample.target, sample.matrix.shape[1])
    alpha = np.zeros(sample.matrix.shape)
    return sample.shaped(np.multiply(size[:, None], tau, out=alpha, where=tau > 0))


def james_stein_posterior(
    counts: Matrix, *, target: ArrayLike | None = None, lambda_: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    r"""Return the posterior's mean and size, by the mixture parametrisation.

    The mean is :func:`james_stein`, whose arguments these are, and the size is
    :math:`\hat n = N + \sum_j \alpha_j`. Their product holds the Dirichlet parameters.
    """
    sample = Sample.of(counts, target)
    lambdas = sample.lambdas(lambda_)
    size = sample.weights.depth + _prior_size(sample, lambdas)
    return sample.shaped(sample.mixed(lambdas)), sample.shaped(size)


def exponential_posterior(
    counts: Matrix,
    *,
    target: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    formula: Formula = "published",
) -> tuple[Matrix, Floats]:
    r"""Return the posterior's mean and size, by the exponential parametrisation.

    The mean is :func:`exponential`, whose arguments these are, and the size is
    :math:`\tilde n = \sum_j \tau_j^{1 - \beta} n_j^\beta`. Their product holds the
    Dirichlet parameters, on the parts with counts.
    """
    sample = Sample.of(counts, target, formula)
    sample = replace(sample, target=spelled_out(sample.target, sample.matrix.shape[1]))
    betas = sample.betas(beta)
    size = sample.powered(betas, row_sum=0.0).to_csr().sum(axis=1)
    return sample.like_counts(sample.powered(betas)), sample.shaped(size)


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
    p = closure(composition)
    size = np.asarray(depth, np.float64)[..., None]
    centred = clr(p)
    if not np.all((size > 0) & np.isfinite(size)):
        msg = "`depth` is the number of counts, and must be positive and finite."
        raise ValueError(msg)
    w = log_variance(p, size)
    mean = w.mean(axis=-1, keepdims=True)
    corrected = formula == "corrected"
    bias, variance = clr_bias_and_variance(w, mean, p.shape[-1], size, corrected)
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
    sample = Sample.of(counts, target)
    grid = unit_interval("lambdas", lambdas)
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
    sample = Sample.of(counts, target, formula)
    grid = unit_interval("betas", betas)
    return sample.shaped(height(sample.weights.risks[:, 1], grid))
