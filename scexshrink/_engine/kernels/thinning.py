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
    odds, chance = rare / (1 - rare), np.exp(count * np.log1p(-rare))
    total = 0.0
    for j in range(int(min(count + 1, _TERMS))):
        total += chance * table[j if share <= 0.5 else int(count) - j]
        chance *= (count - j) * odds * _INVERSES[j]
        if chance < 1e-12 * total and j > count * rare:
            break
    return total


@shared
def _thin_row(
    row: Floats,
    share: float,
    beta: float,
    factor: float,
    table: Floats,
    known: Floats,
    out: Floats,
) -> float:
    """Write ``factor`` · E[f(K)] for each count, and return their sum.

    Each small count is worked out once, and noted in ``known``. A fractional count lies
    on the line between its whole neighbours.
    """
    for k in range(BINS):
        known[k] = -1
    total = 0.0
    for k in range(len(row)):
        count = np.float64(row[k])
        whole = np.floor(count)
        value = known[int(whole)] if whole < BINS else -1.0
        if value < 0 or count > whole:
            value = 0.0
            for step in range(2 if count > whole else 1):
                n = whole + step
                mean = known[int(n)] if n < BINS else -1.0
                if mean < 0:
                    mean = factor * _mean_value(n, share, beta, table)
                if n < BINS:
                    known[int(n)] = mean
                value += (1 - abs(count - n)) * mean
        out[k] = value
        total += value
    return total


@kernel
def rarefy_packed(
    value_ptr: Indices, shares: Floats, beta: float, values: Floats
) -> Floats:
    """Replace packed counts by E[K^β] / share, and return each row's sum of them."""
    totals, known, table = np.zeros(len(shares)), np.empty(BINS), _tabulated(beta)
    for i in range(len(shares)):
        row = values[value_ptr[i] : value_ptr[i + 1]]
        totals[i] = _thin_row(row, shares[i], beta, 1 / shares[i], table, known, row)
    return totals


@kernel
def thinned_logs(indptr: Indices, data: Floats, shares: Floats, out: Floats) -> None:
    """Write E[log(1 + K)]; a row whose share exceeds 1 is scaled up, and then logged."""
    known, table = np.empty(BINS), _tabulated(_LOG)
    for i in range(len(shares)):
        row, values = data[indptr[i] : indptr[i + 1]], out[indptr[i] : indptr[i + 1]]
        if shares[i] <= 1:
            _thin_row(row, shares[i], _LOG, 1.0, table, known, values)
        else:
            for k in range(len(row)):
                values[k] = np.log1p(row[k] * shares[i])
