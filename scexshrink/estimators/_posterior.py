"""Both shrinkage estimates as the mean of a Dirichlet posterior."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._methods.shrinkage import spelled_out
from .._utils.types import Floats, Formula, Matrix
from ._sample import Sample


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
