"""Telling counts from what is not counts."""

import numpy as np

from .._utils.types import Floats
from .blocks.block import Block
from .kernels.scan import value_faults

_SAMPLE = 64
_LOG_BASES = (np.e, 2.0, 10.0)
_LARGEST_LOG = 40
_FEWEST_FOR_SPREAD = 24
_TOP_GENES = 20
#: Values with a lower ratio of variance to mean are no counts.
_LEAST_DISPERSION = 0.5
#: Below this ratio, they are refused if there is a reason to suspect a log.
_DOUBTFUL_DISPERSION = 0.8


class NotCountsError(ValueError):
    """The values are not counts. The message completes "The matrix …"."""


class NormalisedError(NotCountsError):
    """The values are valid numbers, but show signs of normalisation."""


def check_block(block: Block, *, refuse_normalised: bool) -> bool:
    """Raise unless the block can be counts; return whether any is fractional."""
    not_finite, negative, fractional = value_faults(block.data)
    if not_finite:
        msg = "has NaN or infinite values, as where an outer join left genes unmeasured"
        raise NotCountsError(msg)
    if negative:
        msg = "has negative values, as scaled or regressed data do"
        raise NotCountsError(msg)
    if fractional and refuse_normalised and (sign := _sign_of_normalisation(block)):
        raise NormalisedError(sign)
    return fractional


def require_counts(sample: Block, *, suspect: bool = False) -> None:
    """Raise unless a sample of a table's rows passes for counts, also by its spread."""
    limit = _DOUBTFUL_DISPERSION if suspect else _LEAST_DISPERSION
    if check_block(sample, refuse_normalised=True) and _dispersion(sample) < limit:
        msg = "looks smoothed or log-transformed: its genes vary less than counts do"
        raise NormalisedError(msg)


def looks_like_counts(sample: Block) -> bool:
    """Return whether ``require_counts`` takes the rows."""
    try:
        require_counts(sample)
    except NotCountsError:
        return False
    return True


def _sign_of_normalisation(block: Block) -> str | None:
    """Look at a sample of the rows with fractions for what no quantifier produces."""
    fractions = np.concatenate([[0], np.cumsum(block.data % 1 != 0, dtype=np.int32)])
    rows = np.flatnonzero(np.diff(fractions[block.indptr]))
    sample = block.to_csr()[rows[:: -(-len(rows) // _SAMPLE)]]
    sample.eliminate_zeros()
    values = sample.data.astype(np.float64)
    starts = sample.indptr[:-1]

    if _all_equal(np.add.reduceat(values, starts)):
        return "looks normalised: its cells have the same total"
    # Whole values say nothing of a log, since 2ⁿ − 1 is whole for any count n.
    telling = np.abs(values - np.round(values)) > 0.01
    for base in _LOG_BASES if values.max() < _LARGEST_LOG else ():
        unlogged = np.expm1(values * np.log(base))
        if _all_equal(np.add.reduceat(unlogged, starts)):
            return "looks normalised and log-transformed"
        if _whole(unlogged[telling]):
            return "looks log-transformed"

    # After normalisation a cell's many ones share one value, which is its own.
    lengths = np.diff(sample.indptr)
    floors = np.minimum.reduceat(values, starts)
    ties = np.add.reduceat(values == np.repeat(floors, lengths), starts, dtype=np.int64)
    tied = (ties >= 3) & (ties >= 0.1 * lengths)
    if tied.mean() > 0.5 and len(np.unique(floors[tied])) > max(2, len(floors) / 4):
        return "looks normalised: each cell's values are scaled by a factor of its own"
    return None


def _dispersion(block: Block) -> float:
    """Return how little the largest genes vary, if the values are small enough for logs.

    Sampling gives a count a variance of at least its mean, and real genes have several
    times that. A log takes it away, also where it leaves no other trace.
    """
    rows = block.to_csr()
    like_logs = 0 < block.data.max(initial=0) < _LARGEST_LOG
    if rows.shape[0] < _FEWEST_FOR_SPREAD or not like_logs:
        return np.inf
    largest = np.argsort(-rows.sum(axis=0))[:_TOP_GENES]
    top = rows[:, largest].toarray().astype(np.float64)
    top = top[:, top.any(axis=0)]
    return float(np.quantile(top.var(axis=0, ddof=1) / top.mean(axis=0), 0.1))


def _all_equal(totals: Floats) -> bool:
    if len(totals) < 3:  # too few to compare; look for the usual sums instead
        usual = np.isclose(totals[:, None], [1, 1e4, 1e6], rtol=1e-6, atol=0)
        return bool(usual.any(axis=1).all())
    return bool(np.ptp(totals) <= 1e-3 * totals.mean())


def _whole(values: Floats) -> bool:
    """Return whether values are positive integers, as far as float16 could tell."""
    small = values[values < 20]
    nearest = np.maximum(np.round(small), 1)
    return len(small) > 0 and bool(np.all(np.abs(small - nearest) < 3e-3 * nearest))
