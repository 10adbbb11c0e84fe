"""The counts of ambient RNA, or *soup*, that a type's sums are expected to hold.

Each droplet holds some RNA of the other cells, so one type's response shows in all. The
genes that a type lacks tell how much. The soup's *sources* are its measured profile, or
else the other types. With the type's sums y_sj and their total T_s in sample s, and the
sums Y_lsj of source l:

    U_lsj      = T_s Y_lsj / Σ_lj Y_lsj          Σ_l U_lsj: the counts if all were soup
    lacking(E) = the 20 genes with the least (y_j + 2 √(y_j + 1) + 2) / E_j, samples summed
    ρ_s        = Σ y_sj / Σ U_sj over lacking(U)         the soup's share of the counts
    A_sj       = Σ_l w_ls U_lsj

y + 2 √(y + 1) + 2 is an upper bound of a count's mean, so no gene is lacking by chance.
The weights w start at ρ. Some types break more easily than others, so each source's is then
fitted to the genes that tell it, by expectation maximisation.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.types import Floats, Indices, Mask

#: The standard error of A, as a share of it.
SOUP_ERROR = 0.25
#: So many genes give ρ: enough to average, and fewer than most types have markers.
_N_LACKING = 20
#: No cell is mostly soup. A larger ρ says that the sources are the type's own kin.
_LARGEST_SHARE = 0.5
#: A gene tells of one source if the type has under this share of that source's level.
_TELLING = 1 / 4
_ROUNDS = 20
#: A weight's prior at ρ is worth so many counts, and it is at most so many times ρ.
_PRIOR_COUNTS = 3
_LARGEST_WEIGHT = 4
#: A type's red-cell genes are all soup if it has at most so many times what the median
#: type has, and under this share of its counts. That takes so many types.
_RED_CELL_FOLD = 2
_RED_CELL_SHARE = 0.1
_FEWEST_TYPES = 3


class Sources(NamedTuple):
    """The sources of a type's soup, with a row of ``sums`` for each source and sample."""

    sums: Floats
    totals: Floats
    #: Sources × the type's samples: the row, or -1 where a sample lacks the source.
    rows: Indices

    def mixed(self, weights: Floats, axis: int) -> Floats:
        """Return the sums over one axis of sources × samples × genes, with weights."""
        where = np.nonzero(self.rows >= 0)
        entries = (
            weights[where].astype(self.sums.dtype),
            (where[1 - axis], self.rows[where]),
        )
        shape = self.rows.shape[1 - axis], len(self.sums)
        return np.asarray(sparse.csr_array(entries, shape) @ self.sums, np.float64)


def _ratio(above: Floats, below: Floats) -> Floats:
    """Return the quotient, or 0 where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _lacking(observed: Floats, expected: Floats) -> Indices:
    """Return the genes that a type most clearly does not express, along the last axis."""
    upper_bound = observed + 2 * np.sqrt(observed + 1) + 2
    n_lacking = min(_N_LACKING, len(observed))
    return np.argpartition(expected / upper_bound, -n_lacking)[..., -n_lacking:]


def soup_counts(counts: Floats, sources: Sources) -> Floats:
    """Return A for samples × genes of a type's sums."""
    depth = counts.sum(axis=1, dtype=np.float64)
    observed = counts.sum(axis=0, dtype=np.float64)
    of_sources = np.where(sources.rows >= 0, sources.totals[sources.rows], 0)
    scale = np.broadcast_to(_ratio(depth, of_sources.sum(axis=0)), of_sources.shape)
    all_soup = sources.mixed(scale, axis=0)
    pooled = all_soup.sum(axis=0)

    lacking = _lacking(observed, pooled)
    if observed[lacking].sum() >= _LARGEST_SHARE * pooled[lacking].sum():
        return np.zeros(counts.shape)
    share = _ratio(counts[:, lacking].sum(axis=1), all_soup[:, lacking].sum(axis=1))
    share = np.minimum(share, _LARGEST_SHARE)
    soup: Floats = share[:, None] * all_soup
    if len(of_sources) > 1:
        alone = sources.mixed(_ratio(depth, of_sources), axis=1)
        marks = _lacking(observed, alone)
        levels = np.take_along_axis(alone, marks, axis=1)
        tell = observed[marks] < np.minimum(_TELLING * levels, pooled[marks])
        telling = np.union1d(lacking, marks[tell])
        shares = scale * (sources.rows >= 0)
        expected = sources.sums[:, telling][sources.rows] * shares[:, :, None]
        weights = _weights(counts[:, telling], expected, share)
        soup = sources.mixed(weights * scale, axis=0)
    return np.asarray(soup * np.minimum(_ratio(observed, soup.sum(axis=0)), 1))


def _weights(counts: Floats, expected: Floats, share: Floats) -> Floats:
    """Return w as sources × samples, from the telling genes' y and U."""
    weights = np.tile(share, (len(expected), 1))
    exposure = share * expected.sum(axis=2) + _PRIOR_COUNTS
    for _ in range(_ROUNDS):
        fitted = np.einsum("ls,lsj->sj", weights, expected)
        credited = weights * np.einsum("lsj,sj->ls", expected, _ratio(counts, fitted))
        weights = share * (credited + _PRIOR_COUNTS) / exposure
    return np.asarray(np.minimum(weights, _LARGEST_WEIGHT * share))


def have_red_cells_soup(red: Floats, depth: Floats, n_cells: Floats) -> Mask:
    """Return the types whose red-cell genes are soup, from tables of types × samples.

    Red cells are the source that an object nearly always lacks. Their RNA reaches all types
    alike: as a share of the counts, or as so many counts in a droplet.
    """
    if len(red) < _FEWEST_TYPES:
        return np.zeros(len(red), bool)
    is_usual = np.zeros(len(red), bool)
    for size in (depth, n_cells):
        rates = np.where(size > 0, _ratio(red, size), np.nan)[:, size.any(axis=0)]
        usual = size[:, size.any(axis=0)] @ np.nanmedian(rates, axis=0)
        is_usual |= red.sum(axis=1) <= _RED_CELL_FOLD * usual
    return np.asarray(
        is_usual & (red.sum(axis=1) < _RED_CELL_SHARE * depth.sum(axis=1))
    )
