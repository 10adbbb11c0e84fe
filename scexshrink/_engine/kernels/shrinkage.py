"""The optimal shrinkage weights of Erb (2022), one row at a time.

`_methods/shrinkage.py` has the model and the symbols. With the uniform target, genes with
equal counts give equal terms, so every sum runs over the row's histogram.
"""

from typing import Any, TypeAlias

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import kernel, shared
from .powers import new_histogram, tally

#: The kernels take an empty target for the uniform one.
UNIFORM = np.empty(0)
#: The numbers a, b and c of a risk a·x² − 2b·x + c.
Parabola: TypeAlias = tuple[float, float, float]


@shared
def mix(weight: Any, target: Any, proportion: Any) -> Any:
    """Return the point on the mixture geodesic with this weight on the target."""
    return weight * target + (1 - weight) * proportion


@shared
def log_variance(p: Any, depth: Any) -> Any:
    """Return W, the delta-method variance of the log of an observed proportion."""
    return (1 - p) / (p * depth)


@shared
def clr_bias_and_variance(
    w: Any, mean_w: Any, d: Any, depth: Any, corrected: bool
) -> tuple[Any, Any]:
    """Return B and V of the observed clr, on a support of ``d`` parts."""
    k = 1 - 1 / d if corrected else -(3 - 7 / d + 4 / d**2)
    return (mean_w - w) / 2, (1 - 2 / d) * w + mean_w / d + k / depth


@shared
def _mixture_risk(
    counts: Floats, repeats: Floats, tau: Floats, depth: float, off_support: float
) -> Parabola:
    """Return the unbiased estimate of the James–Stein risk, as a parabola in λ."""
    squares = 0.0
    distance = off_support
    for t in range(len(counts)):
        q = counts[t] / depth
        squares += repeats[t] * q * q
        distance += repeats[t] * (tau[t] - q) ** 2
    if depth <= 1:  # one draw says nothing of the variance
        return np.nan, np.nan, np.nan
    variance = (1 - squares) / (depth - 1)
    return distance, variance, variance


@shared
def clr_risk(
    p: Floats, repeats: Floats, tau: Floats, depth: float, d: float, corrected: bool
) -> Parabola:
    """Return the risk of exponential shrinkage around ``p``, as a parabola in β.

    ``tau`` is overwritten with log(p / τ), whose clr is C − T. The means are taken
    from the first term, so equal terms give exactly β* = 0.
    """
    log_ratio = tau
    first_w = log_variance(p[0], depth)
    mean_w = mean_log = 0.0
    for t in range(len(p)):
        log_ratio[t] = np.log(p[t] / tau[t])
        mean_w += repeats[t] * (log_variance(p[t], depth) - first_w)
        mean_log += repeats[t] * (log_ratio[t] - log_ratio[0])
    mean_w = first_w + mean_w / d
    mean_log = log_ratio[0] + mean_log / d
    a = b = c = 0.0
    for t in range(len(p)):
        w = log_variance(p[t], depth)
        bias, variance = clr_bias_and_variance(w, mean_w, d, depth, corrected)
        observed = log_ratio[t] - mean_log + bias
        truth = observed - bias if corrected else observed + bias
        a += repeats[t] * (variance + observed * observed)
        b += repeats[t] * observed * truth
        c += repeats[t] * truth * truth
    return a, b, c


@shared
def lowest_point(parabola: Parabola, otherwise: float) -> float:
    """Return where in [0, 1] a risk is least, if it opens upward."""
    a, b, _ = parabola
    return min(max(b / a, 0.0), 1.0) if a > 0 else otherwise


def height(parabolas: Floats, x: Floats) -> Floats:
    """Return each row's risk at every ``x``."""
    terms = np.stack([x * x, -2 * x, np.ones_like(x)])
    return np.tensordot(parabolas, terms, axes=1)


@kernel
def optimal_weights(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    n_parts: int,
    target: Floats,
    corrected: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return each row's λ*, β* and two risks. An empty ``target`` is uniform."""
    n_rows = len(indptr) - 1
    lambdas = np.ones(n_rows)
    betas = np.ones(n_rows)
    risks = np.full((n_rows, 2, 3), np.nan)
    histogram = new_histogram(indptr)
    _, _, counts, repeats = histogram
    tau = np.empty(len(counts))
    target_squares = 0.0
    for part in target:
        target_squares += part * part

    for i in range(n_rows):
        start = indptr[i]
        stop = indptr[i + 1]
        size = 0
        if len(target):
            for k in range(start, stop):
                if data[k] > 0:
                    counts[size] = data[k]
                    repeats[size] = 1
                    tau[size] = target[indices[k]]
                    size += 1
        elif stop > start:
            _, size = tally(data[start:stop], histogram)
            for t in range(size):
                tau[t] = 1 / n_parts
        if size == 0:
            continue

        depth = d = on_support = 0.0
        for t in range(size):
            depth += repeats[t] * counts[t]
            d += repeats[t]
            on_support += tau[t] * tau[t]
        if len(target):
            off_support = max(target_squares - on_support, 0.0)
        else:
            off_support = (n_parts - d) / n_parts / n_parts
        terms = counts[:size]
        mixture = _mixture_risk(terms, repeats, tau, depth, off_support)
        lambdas[i] = lowest_point(mixture, 1.0)
        for t in range(size):
            terms[t] = mix(lambdas[i], tau[t], terms[t] / depth)
        exponential = clr_risk(terms, repeats, tau, depth, d, corrected)
        betas[i] = lowest_point(exponential, 0.0) if d > 1 else 1.0
        for t in range(3):
            risks[i, 0, t] = mixture[t]
            risks[i, 1, t] = exponential[t]
    return lambdas, betas, risks
