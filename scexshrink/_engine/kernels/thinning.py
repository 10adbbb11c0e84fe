"""The mean power of a count, or of its log, over all binomial thinnings."""

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import kernel, shared
from .powers import BINS

#: From this mean on, Taylor's series to the fourth moment is good to 2e-5.
_SERIES_FROM = 32
#: Below that mean, no term from this one on adds to a sum.
_TERMS = 128
_INVERSES = 1 / np.arange(1, _TERMS + 1)
#: The means of counts under this bound come from one recurrence for each cell. Its cost
#: grows with the square of the bound, and few of a cell's counts are larger.
_SMALL = 32
#: In place of a power β, this stands for f(K) = log(1 + K).
_LOG = -1.0


@shared
def _tabulated(beta: float) -> Floats:
    """Return f(k) for small k, where f is the power ``beta`` or ``_LOG``."""
    values = np.zeros(_TERMS)
    for k in range(1, _TERMS):
        values[k] = np.log1p(np.float64(k)) if beta == _LOG else np.float64(k) ** beta
    return values


@shared
def _series(mean: float, share: float, beta: float) -> float:
    """Return E[f(K)] by Taylor's series. A log has the derivatives of a power near 0."""
    rest = 1 - share
    base, order = (mean + 1, 0.0) if beta == _LOG else (mean, beta)
    # The second to fourth central moments, each over the base to its order.
    second = mean * rest / base**2
    third = second * (rest - share) / base
    fourth = 3 * second**2 + second * (1 - 6 * share * rest) / base**2
    higher = (order - 2) / 3 * (third + (order - 3) / 4 * fourth)
    bend = (order - 1) / 2 * (second + higher)
    value = np.log(base) + bend if beta == _LOG else base**beta * (1 + beta * bend)
    return float(value)


@shared
def _mean_value(count: float, share: float, beta: float, table: Floats) -> float:
    """Return E[f(K)] for K ~ Binomial(count, share), with a share of at most 1."""
    if count * share >= _SERIES_FROM:
        return _series(count * share, share, beta)
    # Count the kept or the lost molecules, whichever are fewer, so that the first term
    # cannot underflow.
    rare = min(share, 1 - share)
    odds = rare / (1 - rare)
    chance = np.exp(count * np.log1p(-rare))
    total = 0.0
    for j in range(int(min(count + 1, _TERMS))):
        total += chance * table[j if share <= 0.5 else int(count) - j]
        chance *= (count - j) * odds * _INVERSES[j]
        if chance < 1e-12 * total and j > count * rare:
            break
    return total


@shared
def _small_means(share: float, table: Floats, work: Floats, means: Floats) -> None:
    """Write E[f(K)] for all small counts, by de Casteljau's recurrence.

    After n steps, entry k is E[f(k + K)] for K ~ Binomial(n, share). A step is one loop
    that vectorises.
    """
    for k in range(_SMALL):
        work[k] = table[k]
    for n in range(_SMALL):
        means[n] = work[0]
        for k in range(_SMALL):
            work[k] = (1 - share) * work[k] + share * work[k + 1]


@shared
def _noted_mean(
    count: float, share: float, beta: float, table: Floats, means: Floats
) -> float:
    """Return E[f(K)] for a whole count, and note it in ``means``, where -1 is unknown."""
    if count >= BINS:
        return _mean_value(count, share, beta, table)
    if means[int(count)] < 0:
        means[int(count)] = _mean_value(count, share, beta, table)
    return float(means[int(count)])


@shared
def _thin_row(
    row: Floats,
    share: float,
    beta: float,
    factor: float,
    table: Floats,
    room: Floats,
    out: Floats,
) -> float:
    """Write ``factor`` · E[f(K)] for each count, and return their sum.

    A fractional count lies on the line between its whole neighbours. ``room`` is 2 ×
    ``BINS``, to work in.
    """
    means = room[0]
    for n in range(_SMALL, BINS):
        means[n] = -1
    _small_means(share, table, room[1], means)
    total = 0.0
    for k in range(len(row)):
        count = row[k]
        small = np.uint32(min(count, np.float32(_SMALL - 1)))
        mean = means[small]
        if np.float32(small) != count:
            whole = np.floor(np.float64(count))
            mean = _noted_mean(whole, share, beta, table, means)
            if count > whole:
                above = _noted_mean(whole + 1, share, beta, table, means)
                mean += (count - whole) * (above - mean)
        out[k] = factor * mean
        total += mean
    return float(factor * total)


@kernel
def rarefy_packed(
    value_ptr: Indices, shares: Floats, beta: float, values: Floats
) -> Floats:
    """Replace packed counts by E[K^β] / share, and return each row's sum of them."""
    totals = np.zeros(len(shares))
    room = np.zeros((2, BINS))
    table = _tabulated(beta)
    for i in range(len(shares)):
        row = values[value_ptr[i] : value_ptr[i + 1]]
        totals[i] = _thin_row(row, shares[i], beta, 1 / shares[i], table, room, row)
    return totals


@kernel
def thinned_logs(indptr: Indices, data: Floats, shares: Floats, out: Floats) -> None:
    """Write E[log(1 + K)]; a row whose share exceeds 1 is scaled up, and then logged."""
    room = np.zeros((2, BINS))
    table = _tabulated(_LOG)
    for i in range(len(shares)):
        entries = slice(indptr[i], indptr[i + 1])
        if shares[i] <= 1:
            _thin_row(data[entries], shares[i], _LOG, 1.0, table, room, out[entries])
        else:
            for k in range(indptr[i], indptr[i + 1]):
                out[k] = np.log1p(data[k] * shares[i])
