"""Signs in a table's margins that it is not what its owner takes it for."""

import numpy as np
import pandas as pd

from .._utils.types import Array, Floats, Indices, Mask

#: Pairs of a share of the cells and a share of the mass; so few cells holding so much
#: get a warning. That takes a standard deviation of 1.9 in log depth, and the cells of
#: one protocol stay below about 1.2.
_HEAVY = ((0.25, 0.9), (0.03, 0.5))
_FEWEST_CELLS = 40
#: A gene is common in some cells if they should have this many counts of it in all.
_SURELY_SEEN = 25
#: They should also have this many each.
_COMMON_MEAN = 0.15
#: So many times as many zeros as faint genes suggest an outer join, and show one.
_LEAST_LEAD = 2
_SURE_LEAD = 10
#: Cells with fewer genes can be equal by chance.
_FEWEST_GENES_OF_A_COPY = 20


def heavy_cells(mass: Floats) -> Floats:
    """Return the masses of the few cells that hold nearly all of it, if there are such."""
    falling = np.sort(mass[mass > 0])[::-1]
    for few, most in _HEAVY if len(falling) >= _FEWEST_CELLS else ():
        n_heavy = np.searchsorted(np.cumsum(falling), most) + 1
        if n_heavy <= few * len(falling):
            return falling[:n_heavy]
    return falling[:0]


def unmeasured(
    totals: Floats, expected: Floats, n_cells: int, *, surely: bool = False
) -> Mask:
    """Return the mask of the genes that some cells seem never to have measured.

    A common gene without a single count may be off in these cells. But biology turns
    more genes down than off, so the zeros must also outnumber the faint genes. And where
    most of the others are faint, as between two microbial communities, zeros are no sign.
    """
    common = expected >= max(_SURELY_SEEN, _COMMON_MEAN * n_cells)
    zero = common & (totals == 0)
    faint = common & (totals > 0) & (totals < expected / 5)
    stand_out = zero.sum() > (_SURE_LEAD if surely else _LEAST_LEAD) * faint.sum() + 4
    others_are_usual = 2 * faint.sum() <= np.sum(common & ~zero)
    return np.asarray(zero & stand_out & others_are_usual)


def unmeasured_in_groups(
    totals: Floats, n_cells: Array, *, surely: bool = False
) -> Mask:
    """Return groups × genes: which genes only the other groups seem to have measured."""
    overall = totals.sum(axis=0, dtype=np.float64)
    gaps = np.zeros(totals.shape, bool)
    for k, own in enumerate(totals):
        others = overall - own
        expected = others * own.sum() / max(others.sum(), 1)
        gaps[k] = unmeasured(own, expected, n_cells[k], surely=surely)
    return gaps


def originals_of(depth: Floats, n_genes: Array, checksum: Floats) -> Indices:
    """Return the position of the first cell or sample with the same margins as each."""
    margins = pd.DataFrame({"depth": depth, "genes": n_genes, "sum": checksum})
    kinds = margins.groupby(list(margins), sort=False).ngroup().to_numpy()
    firsts = np.unique(kinds, return_index=True)[1][kinds]
    return np.where(n_genes >= _FEWEST_GENES_OF_A_COPY, firsts, np.arange(len(depth)))
