"""How well batches mix, and which of them form families.

Neighbours are arrays of some cells × their nearest others, with the batch of each.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.groups import Groups
from ..._utils.types import Floats, Indices, Mask
from ..neighbors.search import nearest, nearest_others
from .soft_k_means import directions, k_means

MIXING_NEIGHBORS = 15
#: In a group where chance gives a smaller share of other batches, mixing means nothing.
_LEAST_CHANCE = 0.1
#: A cell has no counterpart if the mixing within two steps of it is below this.
_LEAST_MIXING = 1 / 3
#: Fewer such cells in a group, or under a hundredth of it, are taken for chance.
_FEWEST_UNMATCHED = 20
#: A split of the batches makes families if it holds this share of their sum of squares.
_LEAST_SHARE = 0.2
#: More batches are first gathered into this many bundles. That keeps the memory linear in
#: the batches, and gives batches of a few cells enough links to go by.
_MOST_IN_A_TREE = 64
#: The bundles are found along this many leading directions of the links.
_DIRECTIONS = 8


def batch_mixing(own: Indices, of_neighbors: Indices, least_chance: float = 0) -> float:
    """Return the share of neighbours from another batch, over the share that chance gives.

    That is NaN where chance gives no more than ``least_chance``.
    """
    chance = 1 - np.sum((np.bincount(own) / max(len(own), 1)) ** 2)
    if not len(own) or chance <= least_chance:
        return np.nan
    return float(np.mean(of_neighbors != own[:, None]) / chance)


def without_counterpart(groups: Groups, near: Indices) -> Mask:
    """Return the cells around which other groups are far rarer than among all cells.

    ``near`` has the positions of each cell's neighbours. A group with only a few such cells
    has none.
    """
    # Links count both ways, since a deep batch's cells are everybody's nearest.
    codes = groups.codes
    cells = np.repeat(np.arange(len(near)), near.shape[1])
    start = np.r_[cells, near.ravel()]
    end = np.r_[near.ravel(), cells]
    degree = np.bincount(start)
    steps = sparse.csr_array((1 / degree[start], (start, end)))
    around: Any = steps @ groups.indicator()
    of_other_groups = 1 - np.bincount(start, around[end, codes[start]]) / degree
    by_chance = np.append(1 - groups.sizes / max(groups.sizes.sum(), 1), 0)[codes]
    unmatched = of_other_groups < _LEAST_MIXING * by_chance
    enough = groups.totals(unmatched * 1.0) >= np.maximum(
        _FEWEST_UNMATCHED, 0.01 * groups.sizes
    )
    return np.asarray(unmatched & np.append(enough, False)[codes])


def mixing_by_group(
    points: Floats, filled: Mask, batches: Groups, groups: Groups
) -> list[float]:
    """Return each group's batch mixing, among the cells (× axes) in the mask ``filled``."""
    codes = batches.codes[filled]
    near = nearest_others(points[filled], min(MIXING_NEIGHBORS, len(codes) - 1))[1]
    members = Groups(groups.codes[filled], groups.names).members()
    return [batch_mixing(codes[i], codes[near[i]], _LEAST_CHANCE) for i in members]


def _links(own: Indices, of_neighbors: Indices, n_batches: int) -> sparse.csr_array:
    """Return batches × batches, made symmetric."""
    pairs: Any = np.repeat(own, of_neighbors.shape[1]), of_neighbors.ravel()
    links = sparse.csr_array((np.ones(of_neighbors.size), pairs), (n_batches,) * 2)
    return sparse.csr_array(links + links.T)


def _bundles(links: sparse.csr_array, seed: int) -> Indices:
    """Return each batch's bundle, from k-means on the leading directions of the links."""
    from sklearn.utils.extmath import randomized_svd

    scale = sparse.diags_array(np.maximum(links.sum(axis=1), 1) ** -0.5)
    walk = scale @ links @ scale
    left, singular, _ = randomized_svd(walk, _DIRECTIONS, n_iter=20, random_state=seed)
    unit = directions(left * singular)
    centres = k_means(unit, _MOST_IN_A_TREE, seed=seed)
    return np.unique(nearest(centres, unit, 1)[1][:, 0], return_inverse=True)[1]


def _ward(links: Floats) -> Indices:
    """Return the families of a few batches from their links; all zero for none."""
    from scipy.cluster import hierarchy

    if len(links) < 3:
        return np.zeros(len(links), np.int32)
    profiles = np.sqrt(links / np.maximum(links.sum(axis=1, keepdims=True), 1))
    tree = hierarchy.linkage(profiles, "ward")
    squares = tree[:, 2] ** 2  # twice what each split takes off the sum of squares
    least = max(_LEAST_SHARE, 2 / (len(links) - 1)) * squares.sum()
    n_families = 1 + int(np.count_nonzero(squares > least))
    return hierarchy.cut_tree(tree, [n_families])[:, 0]


def find_families(
    own: Indices, of_neighbors: Indices, n_batches: int, seed: int
) -> Indices:
    """Return each batch's family: the batches that its cells' neighbours come from."""
    bundle: Indices = np.arange(n_batches)
    if n_batches > _MOST_IN_A_TREE:
        bundle = _bundles(_links(own, of_neighbors, n_batches), seed)
    links = _links(bundle[own], bundle[of_neighbors], int(bundle.max()) + 1)
    return _ward(links.toarray())[bundle].astype(np.int32)
