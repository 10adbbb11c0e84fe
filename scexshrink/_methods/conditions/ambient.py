"""How much of a type's counts of a gene could be ambient RNA from other types.

Each droplet holds some RNA of the other cells, so one type's response shows in all. The
genes that a type lacks tell how much it has of a *source*, which is another type, or all
others pooled. With the type's sums Y_cj and their total T_c in each arm c of a comparison,
and the source's profile p_cj:

    E_cj      = T_c p_cj                           the counts if it were all from the source
    lacking   = the 20 genes with the least (Y_j + 2 √(Y_j + 1) + 2) / E_j, arms summed
    ρ_c       = Σ_lacking Y_cj / Σ_lacking E_cj    the source's share of the type's counts
    ambient_j = min(1, the largest ρ_c E_cj / Y_cj over the sources)

The last is taken in the arm where the gene is highest. Y + 2 √(Y + 1) + 2 is an upper bound
of a count's mean, so a gene does not pass for lacking by chance.
"""

import numpy as np

from ..._utils.types import Floats, Indices

#: So many genes give ρ: enough to average, and fewer than most types have markers.
_N_LACKING = 20
#: A source with a larger ρ in every arm is a related type, whose genes are the type's own.
_LARGEST_SOUP = 0.25
#: One arm may have more soup, but no cell is mostly soup. A larger ρ comes from a source
#: with a handful of cells in that arm, and would mark all genes that the two types share.
_LARGEST_SOUP_IN_ONE_ARM = 0.5


def _ratio(above: Floats, below: Floats) -> Floats:
    """Return the quotient, or 0 where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.inf))


def ambient_shares(sums: Floats, target: int, genes: Indices) -> Floats:
    """Return the ambient share of some genes in one of types × arms × genes of sums."""
    own = sums[target]
    totals = own.sum(axis=1)
    # The target's own place among the sources is taken by the pool of the others.
    sources = sums.copy()
    sources[target] = sums.sum(axis=0) - own
    scale = _ratio(totals, sources.sum(axis=2))
    expected = sources * scale[:, :, None]

    lacking = _lacking_genes(own.sum(axis=0), expected.sum(axis=1))[:, None, :]
    observed_there = np.take_along_axis(own[None], lacking, axis=2).sum(axis=2)
    expected_there = np.take_along_axis(expected, lacking, axis=2).sum(axis=2)
    soup = _ratio(observed_there, expected_there)
    is_related = np.all((soup > _LARGEST_SOUP) | (expected_there == 0), axis=1)
    soup[is_related | np.any(soup > _LARGEST_SOUP_IN_ONE_ARM, axis=1)] = 0

    arm = np.argmax(_ratio(own[:, genes], totals[:, None]), axis=0)
    from_soup = np.max(soup[:, arm] * expected[:, arm, genes], axis=0)
    return np.minimum(_ratio(from_soup, own[arm, genes]), 1)


def _lacking_genes(observed: Floats, expected: Floats) -> Indices:
    """Return sources × the genes that the type most clearly does not express."""
    upper_bound = observed + 2 * np.sqrt(observed + 1) + 2
    n_lacking = min(_N_LACKING, len(observed))
    return np.argpartition(expected / upper_bound, -n_lacking, axis=1)[:, -n_lacking:]
