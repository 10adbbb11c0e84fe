"""The mean power of a count over all binomial thinnings."""

import numpy as np

from .._types import Array
from .histogram import BINS
from .jit import kernel, shared

#: From this mean on, Taylor's series to the fourth moment is good to 2e-5.
_SERIES_FROM = 32
#: Below that mean, no term from this one on adds to a sum.
_TERMS = 128
_INVERSES = 1 / np.arange(1, _TERMS + 1)


@shared
def _mean_power(count: float, share: float, beta: float, powers: Array) -> float:
    """Return E[K^β] / share for K ~ Binomial(count, share); ``powers[k]`` is k^β."""
    mean, rest = count * share, 1 - share
    if mean >= _SERIES_FROM:
        # The second to fourth central moments, each over the mean to its order.
        second = rest / mean
        third = second * (rest - share) / mean
        fourth = 3 * second**2 + second * (1 - 6 * share * rest) / mean**2
        tail = second + (beta - 2) / 3 * (third + (beta - 3) / 4 * fourth)
        return float(mean**beta * (1 + beta * (beta - 1) / 2 * tail) / share)

    # Count the kept or the lost molecules, whichever are fewer, so that the first term
    # cannot underflow.
    rare = min(share, rest)
    odds, chance = rare / (1 - rare), np.exp(count * np.log1p(-rare))
    total = 0.0
    for j in range(int(min(count + 1, _TERMS))):
        total += chance * powers[j if share <= rest else int(count) - j]
        chance *= (count - j) * odds * _INVERSES[j]
        if chance < 1e-12 * total and j > count * rare:
            break
    return total / share


@shared
def _remembered(
    count: float, share: float, beta: float, powers: Array, known: Array
) -> float:
    if count >= BINS:
        return _mean_power(count, share, beta, powers)
    if known[int(count)] < 0:
        known[int(count)] = _mean_power(count, share, beta, powers)
    return float(known[int(count)])


@kernel
def rarefy_packed(value_ptr: Array, shares: Array, beta: float, values: Array) -> Array:
    """Replace packed counts by E[K^β] / share, and return each row's sum of them.

    A row works out each of its small counts once. A fractional count lies on the line
    between its whole neighbours.
    """
    totals, known, powers = np.zeros(len(shares)), np.empty(BINS), np.zeros(_TERMS)
    for k in range(1, _TERMS):
        powers[k] = np.float64(k) ** beta
    for i in range(len(shares)):
        for k in range(BINS):
            known[k] = -1
        row, total = values[value_ptr[i] : value_ptr[i + 1]], 0.0
        for k in range(len(row)):
            count = np.float64(row[k])
            whole = np.floor(count)
            value = known[int(whole)] if whole < BINS else -1.0
            if value < 0:
                value = _remembered(whole, shares[i], beta, powers, known)
            if count > whole:
                above = _remembered(whole + 1, shares[i], beta, powers, known)
                value += (count - whole) * (above - value)
            row[k] = value
            total += value
        totals[i] = total
    return totals
