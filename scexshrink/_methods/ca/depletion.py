"""Genes that nearly all of a reference's cells have, and that a query has far less of.

Nuclei, for example, have a small part of the ribosomal RNA of whole cells. That moves all
of them the same way along the axes, toward other types. A sorted type has less of some such
genes too, but so do the reference's cells of that type. So the query is held against the
reference's cells that lie nearest to its own, whose profiles follow from their coordinates:

    p_ij = c_j + β̄ (c_j + r) Σ_k F_ik G_jk         the reconstitution formula of CA
    expected_j = τ_j (mean_i p_ij / c_j)^(1 / β̄)   the gene's share of their counts
"""

import numpy as np

from ..._utils.types import Floats, Mask
from .fit import Fit

#: A gene counts as common to all cells if its powered proportion has a squared coefficient
#: of variation under this. It then has counts in over three quarters of them.
_MOST_VARIATION = 0.3
#: And the nearest cells must have this share of its usual level. Platelets, for one, have
#: hardly any ribosomal RNA to lose.
_LEAST_LEVEL = 0.15
#: Depletion is judged against the common genes that the query has most of, since the
#: depleted ones may be the majority.
_UNCHANGED_QUANTILE = 0.85
#: A gene is depleted if the query has under this share of what is expected.
_FAR_RARER = 1 / 3
#: The depleted genes matter once they hold this share of the reference's counts.
_NOTABLE_SHARE = 0.1
#: Fewer common genes than this cannot show which of them changed.
_FEWEST_COMMON = 10


def depleted_genes(fit: Fit, query_totals: Floats, nearest_cells: Floats) -> Mask:
    """Return the depleted ones among the genes of a fit, if they are notable.

    ``query_totals`` has the query's counts of each gene, and NaN where it lacks the gene.
    ``nearest_cells`` is some of the reference's cells × undamped axes.
    """
    depleted = np.zeros(len(query_totals), bool)
    if fit.centres is None or fit.genes.inertia is None:
        return depleted
    used = np.flatnonzero(fit.genes.used)
    mean = fit.genes.mass[used]
    scale = fit.mean_power * (mean + fit.ridge)
    variation = fit.genes.inertia[used] * fit.mean_power * scale / mean**2
    deviations = fit.genes.standard[used] @ nearest_cells.mean(axis=0, dtype=np.float64)
    levels = np.maximum(1 + scale * deviations / mean, 0) ** (1 / fit.mean_power)
    is_common = (variation < _MOST_VARIATION) & (levels > _LEAST_LEVEL)
    is_common &= np.isfinite(query_totals[used])
    if is_common.sum() < _FEWEST_COMMON:
        return depleted

    common = used[is_common]
    shares = fit.centres.pooled[-1, is_common]
    observed = query_totals[common] / np.nansum(query_totals)
    ratios = observed / (shares * levels[is_common])
    is_rare = ratios < _FAR_RARER * np.quantile(ratios, _UNCHANGED_QUANTILE)
    is_rare &= observed < _FAR_RARER * shares
    depleted[common[is_rare]] = shares[is_rare].sum() >= _NOTABLE_SHARE
    return depleted
