"""Three estimates of a composition from its counts, and the optimal weights of two."""

from numpy.typing import ArrayLike

from .._utils.log import warn
from .._utils.types import Floats, Formula, Matrix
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
