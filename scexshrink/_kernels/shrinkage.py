"""The optimal shrinkage weights of Erb (2022), one row at a time.

With the uniform target, genes with equal counts give equal terms, so every sum runs
over the row's histogram.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._types import Array
from .histogram import new_histogram, tally
from .jit import kernel, shared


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
def bias_sign(corrected: bool) -> float:
    """Return the sign that the bias has in the risk; the paper prints it flipped."""
    return 1.0 if corrected else -1.0


@shared
def _optimal_lambda(
    counts: Array, repeats: Array, tau: Array, depth: float, off_support: float
) -> float:
    squares, distance = 0.0, off_support
    for t in range(len(counts)):
        q = counts[t] / depth
        squares += repeats[t] * q * q
        distance += repeats[t] * (tau[t] - q) ** 2
    denominator = (depth - 1) * distance
    return min(max((1 - squares) / denominator, 0.0), 1.0) if denominator > 0 else 1.0


@shared
def _optimal_beta(
    p: Array, repeats: Array, tau: Array, depth: float, d: float, corrected: bool
) -> float:
    """Return β*, and overwrite ``tau`` with log(p / τ), whose clr is C − T.

    The means are taken from the first term, so equal terms give exactly β* = 0.
    """
    if d <= 1:
        return 1.0
    log_ratio = tau
    first_w = log_variance(p[0], depth)
    mean_w = mean_log = 0.0
    for t in range(len(p)):
        log_ratio[t] = np.log(p[t] / tau[t])
        mean_w += repeats[t] * (log_variance(p[t], depth) - first_w)
        mean_log += repeats[t] * (log_ratio[t] - log_ratio[0])
    mean_w, mean_log = first_w + mean_w / d, log_ratio[0] + mean_log / d
    numerator = denominator = 0.0
    for t in range(len(p)):
        w = log_variance(p[t], depth)
        bias, variance = clr_bias_and_variance(w, mean_w, d, depth, corrected)
        away = log_ratio[t] - mean_log + bias
        numerator += repeats[t] * away * (away - bias_sign(corrected) * bias)
        denominator += repeats[t] * (variance + away * away)
    return min(max(numerator / denominator, 0.0), 1.0) if denominator > 0 else 0.0


@kernel
def optimal_weights(
    indptr: Array,
    indices: Array,
    data: Array,
    n_parts: int,
    target: Array,
    corrected: bool,
) -> tuple[Array, Array, Array]:
    """Return each row's depth, λ* and β*. An empty ``target`` is the uniform one."""
    n_rows = len(indptr) - 1
    depths, lambdas, betas = np.zeros(n_rows), np.ones(n_rows), np.ones(n_rows)
    histogram = new_histogram(indptr)
    _, _, counts, repeats = histogram
    tau = np.empty(len(counts))
    target_squares = 0.0
    for part in target:
        target_squares += part * part

    for i in range(n_rows):
        start, stop = indptr[i], indptr[i + 1]
        size = 0
        if len(target):
            for k in range(start, stop):
                if data[k] > 0:
                    counts[size], repeats[size] = data[k], 1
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
        depths[i] = depth
        lambdas[i] = _optimal_lambda(terms, repeats, tau, depth, off_support)
        for t in range(size):
            terms[t] = mix(lambdas[i], tau[t], terms[t] / depth)
        betas[i] = _optimal_beta(terms, repeats, tau, depth, d, corrected)
    return depths, lambdas, betas
