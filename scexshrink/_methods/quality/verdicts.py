"""Whether a barcode is a damaged cell or an empty droplet, judged against its own kind.

A torn cell loses its cytoplasm and keeps its mitochondria. So it is *damaged* if its
mitochondrial odds are well above its kind's:

    odds / kind's odds > max(2, 6 · depth / kind's depth)

The less of its depth it has lost, the more that takes. A shallow barcode is *empty* if its
counts are likelier as a draw from the soup than from its kind, given the share of empty
ones among such barcodes. The soup is learnt from the empty barcodes, in rounds.
"""

import numpy as np
from scipy import sparse, special

from ..._utils.types import Floats, Mask
from .kinds import Barcodes, Kinds, find_kinds, mito_odds

#: No cell with a smaller share of mitochondrial counts is damaged.
LEAST_MITO_SHARE = 0.05
#: The two factors of the rule, and the chance below which the odds are no accident.
_LEAST_FOLD = 2
_FOLD_AT_FULL_DEPTH = 6
_DAMAGE_LEVEL = 1e-3
#: Captures of another protocol may differ from the study by this factor.
_PROTOCOLS_DIFFER_BY = 2
#: Fewer molecules make no profile of a soup. So many of the cells' pool are its prior.
FEWEST_MOLECULES = 20_000
_ROUNDS = 3
#: A barcode under both this share of its kind's depth and these counts is no such cell.
_FRAGMENT = (1 / 20, 500)
#: Without a measured soup, the empty barcodes must be this share of the shallow ones, and
#: so many. Fewer are the shallow end of the cells, which by chance resembles their pool.
_FEWEST_EMPTY = (0.25, 5)
#: A *stranger* has this share of its counts in genes that no kind explains: it has three
#: counts of each, ten times what any profile expects, and that with under this chance.
_STRANGE_SHARE = 1 / 20
_STRANGE_LEVEL = 1e-4


def wear(mito: Floats, depth: Floats, own: Mask) -> float:
    """Return by what factor a capture is both shallower and richer in mitochondria.

    The arrays are of the study's barcodes that are not tiny. Without this, a capture in
    which all cells are torn would be its own standard.
    """
    odds = mito_odds(mito, depth)
    richer = np.median(odds[own]) / np.median(odds)
    shallower = np.median(depth) / max(float(np.median(depth[own])), 1)
    return float(max(1, min(richer, shallower) / _PROTOCOLS_DIFFER_BY))


def judge(
    barcodes: Barcodes, sample: Mask, soup: Floats, worn_by: float, seed: int
) -> tuple[Mask, Mask]:
    """Return which barcodes are empty, and which are damaged.

    ``sample`` is a random draw of the deep barcodes. ``soup`` has the sums of the tiny
    ones, or zeros.
    """
    kinds = find_kinds(barcodes, sample, soup, seed)
    kind, as_cell = kinds.likeliest(barcodes.counts)
    depth_of_kind = kinds.depth[kind]
    damaged = _damaged(barcodes, depth_of_kind * worn_by, kinds.odds[kind] / worn_by)

    doubtful = np.flatnonzero(barcodes.is_shallow & ~damaged)
    least_share, least_depth = _FRAGMENT
    is_fragment = barcodes.depth < np.minimum(least_share * depth_of_kind, least_depth)
    empty = np.zeros(len(damaged), bool)
    empty[doubtful] = _empty(
        barcodes.counts[doubtful], as_cell[doubtful], is_fragment[doubtful], kinds, soup
    )
    return empty, damaged


def _damaged(barcodes: Barcodes, depth_of_kind: Floats, odds_of_kind: Floats) -> Mask:
    mito = barcodes.mito
    least_fold = np.maximum(
        _LEAST_FOLD, _FOLD_AT_FULL_DEPTH * barcodes.depth / depth_of_kind
    )
    # The binomial chance of so many mitochondrial counts or more, also for fractions.
    chance = special.betainc(
        mito, barcodes.depth + 1, odds_of_kind / (1 + odds_of_kind)
    )
    return np.asarray(
        (mito > LEAST_MITO_SHARE * (mito + barcodes.depth))
        & (barcodes.odds > least_fold * odds_of_kind)
        & (chance < _DAMAGE_LEVEL)
    )


def _by_barcode(counts: sparse.csr_array, values: Floats) -> Floats:
    """Return each row's sum of a value for each of its entries."""
    entries = values, counts.indices, counts.indptr
    return np.asarray(sparse.csr_array(entries, counts.shape).sum(axis=1))


def _as_soup(counts: sparse.csr_array, soup: Floats, is_in_soup: Mask) -> Floats:
    """Return each barcode's log likelihood in the soup's sums, less its own counts."""
    own = counts.data * np.repeat(is_in_soup, np.diff(counts.indptr))
    depth = counts.sum(axis=1, dtype=np.float64)
    logs = _by_barcode(counts, counts.data * np.log(soup[counts.indices] - own))
    return np.asarray(logs - depth * np.log(soup.sum() - is_in_soup * depth))


def _strangers(counts: sparse.csr_array, largest_shares: Floats) -> Mask:
    """Return which barcodes are cells of a type too rare to make a kind."""
    depth = counts.sum(axis=1, dtype=np.float64)
    expected = np.repeat(depth, np.diff(counts.indptr)) * largest_shares[counts.indices]
    is_strange = counts.data >= np.maximum(3, 10 * expected)
    chance = special.gammainc(counts.data[is_strange], expected[is_strange])
    is_strange[is_strange] = chance < _STRANGE_LEVEL
    strange = _by_barcode(counts, counts.data * is_strange)
    return np.asarray(strange > _STRANGE_SHARE * depth)


def _empty(
    counts: sparse.csr_array,
    as_cell: Floats,
    is_fragment: Mask,
    kinds: Kinds,
    measured: Floats,
) -> Mask:
    """Return which shallow barcodes are empty, given their log likelihoods as cells."""
    start = measured + FEWEST_MOLECULES * kinds.pool
    largest_shares = np.maximum(kinds.profiles.max(axis=0), start / start.sum())
    may_be_empty = ~_strangers(counts, largest_shares)
    empty = np.zeros(counts.shape[0], bool)
    log_odds = 0.0
    for _ in range(_ROUNDS):
        soup = start + empty.astype(np.float64) @ counts
        is_likelier = _as_soup(counts, soup, empty) + log_odds > as_cell
        empty = may_be_empty & (is_likelier | is_fragment)
        log_odds = np.log((empty.sum() + 1) / (np.sum(~empty) + 1))
    least_share, fewest = _FEWEST_EMPTY
    are_many = empty.sum() >= max(least_share * len(empty), fewest)
    return np.asarray(empty & (are_many or measured.any()))
