"""Whether a group of barcodes looks like empty droplets.

An empty droplet holds only ambient RNA, which is a mix of the cells' own. So a group of
them is far shallower than the cells, and has no gene at a higher share than some group of
cells has it. With the group's sums y and their total T:

    own share = Σ_j max(0, (y_j − 2 √y_j) / T − the gene's largest share in another group)

Debris with genes of its own, such as mitochondrial ones, is not caught.
"""

import numpy as np
from scipy import sparse

from .._engine.groups import Groups
from .._utils.types import Floats, Mask
from .neighbors.search import nearest

#: A smaller group has too few counts to show its own genes.
_FEWEST_BARCODES = 50
#: Its median depth is under this share of the other barcodes'.
_SHALLOW = 1 / 5
#: Droplets drawn from a soup have an own share of 0.001, and the shallow clusters of 32
#: published tables 0.007 or more.
_LARGEST_OWN_SHARE = 0.003
#: Without clusters, the shallow barcodes must be this share of all. Fewer may be the
#: shallow end of all types, which has no genes of its own either.
_LEAST_SHARE_UNCLUSTERED = 0.1
#: And the other barcodes are then cut into so many groups, to stand for their types.
_N_STAND_INS = 20

#: An unfiltered table has at least so many barcodes with at most so many counts, which is
#: also so many times fewer than its cells have.
_FEWEST_DROPLETS = 100
_DEEPEST_DROPLET = 200
_DROPLET_RATIO = 30


def unfiltered_droplets(depth: Floats) -> tuple[int, float, float] | None:
    """Return the number of droplets, their most counts and a cell's, if most are droplets.

    Shallow cells and small panels are shallow throughout. Droplets are most of the
    barcodes, and lie far below those that hold the counts.
    """
    filled = depth[depth > 0]
    if len(filled) < _FEWEST_DROPLETS:
        return None
    of_cells = float(np.quantile(filled, 0.75, weights=filled, method="inverted_cdf"))
    most = min(of_cells / _DROPLET_RATIO, _DEEPEST_DROPLET)
    n_droplets = int(np.count_nonzero(filled <= most))
    are_most = n_droplets >= max(len(filled) / 2, _FEWEST_DROPLETS)
    return (n_droplets, most, of_cells) if are_most else None


def are_shallow(groups: Groups, depth: Floats) -> Mask:
    """Return which groups have the size and the depth of empty droplets."""
    shallow = np.zeros(len(groups), bool)
    for k in np.flatnonzero(groups.sizes >= _FEWEST_BARCODES):
        own = depth[groups.codes == k]
        others = depth[(groups.codes >= 0) & (groups.codes != k)]
        shallow[k] = len(others) and np.median(own) < _SHALLOW * np.median(others)
    return shallow


def lack_own_genes(sums: Floats, candidates: Mask) -> Mask:
    """Return which ``candidates`` among groups × genes of sums are a mix of the others."""
    totals = np.maximum(sums.sum(axis=1, keepdims=True), 1)
    shares = sums / totals
    lacking = np.zeros(len(sums), bool)
    for k in np.flatnonzero(candidates):
        at_least = (sums[k] - 2 * np.sqrt(sums[k])) / totals[k]
        elsewhere = np.delete(shares, k, axis=0).max(axis=0)
        lacking[k] = np.maximum(at_least - elsewhere, 0).sum() < _LARGEST_OWN_SHARE
    return lacking


def n_empty_droplets(
    counts: sparse.csr_array, depth: Floats, points: Floats, rng: np.random.Generator
) -> int:
    """Return how many barcodes of a capture look like empty droplets, without clusters."""
    # Weighted by depth, the median is a cell's even if most barcodes are empty.
    of_a_cell = np.quantile(depth, 0.5, weights=depth, method="inverted_cdf")
    is_shallow = depth < _SHALLOW * of_a_cell
    if is_shallow.mean() < _LEAST_SHARE_UNCLUSTERED:
        return 0
    if not are_shallow(Groups.numbered(is_shallow.astype(np.int32), 2), depth)[1]:
        return 0
    centres = points[rng.permutation(np.flatnonzero(~is_shallow))[:_N_STAND_INS]]
    codes = np.where(is_shallow, 0, 1 + nearest(centres, points, 1)[1][:, 0])
    sums = (Groups.numbered(codes).indicator().T @ counts).toarray()
    is_mix = lack_own_genes(sums, np.arange(len(sums)) == 0)[0]
    return int(is_shallow.sum()) if is_mix else 0
