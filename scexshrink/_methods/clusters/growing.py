"""Growing the tree of states, by agglomerative clustering.

The pair of groups a and b with the least height is joined, until one group is left. With W
the graph's weights, summed by group:

    distance = that of the centroids, over the median distance of two cells
    contact  = W_ab ΣW / (W_a W_b)            their links, over what chance would give
    height   = distance / √(contact + 0.02)
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._engine.groups import Groups, Strata
from ..._engine.ordering import by_position
from ..._engine.sums import Sums, Term
from ..._utils.threads import one_blas_thread
from ..._utils.types import Floats, Indices, Mask
from .evidence import Splits
from .merging import Merging, merge_noise
from .tree import Tree

#: The contact that two groups without a link are taken to have, which keeps their height
#: finite. It was chosen with the height of the cut, on 34 tables.
_LEAST_CONTACT = 0.02
#: So many pairs of cells give the median distance to within about a percent.
_PAIRS = 20_000


def split_terms(strata: Strata) -> dict[Term, Groups]:
    """Return the sums that ``grow_tree`` needs."""
    return {"logs": strata.cells, "log_squares": strata.groups}


@one_blas_thread()
def grow_tree(
    strata: Strata,
    sums: Sums,
    genes: Mask,
    communities: Groups,
    graph: sparse.csr_array,
    points: Floats,
    rng: np.random.Generator,
) -> tuple[Tree, Groups, Indices]:
    """Return the tree, each cell's state, and joins × a marker's position for either side.

    The ``communities`` are compared in the ``genes`` of a mask, by the ``sums`` of their
    ``split_terms``, which are used up. ``points`` is cells × axes.
    """
    splits = Splits(strata, sums["logs"], sums["log_squares"], genes)
    merging = Merging(splits, communities, graph, points)
    merged_into = merge_noise(merging)
    state_of_community = np.searchsorted(merging.remaining, merged_into)
    unordered, markers = _agglomerate(merging, _median_distance(points, rng))
    tree, new_number = _in_drawing_order(unordered)
    return tree, communities.joined(new_number[state_of_community]), markers


def _median_distance(points: Floats, rng: np.random.Generator) -> float:
    first, second = by_position(points)[rng.integers(len(points), size=(2, _PAIRS))]
    distances = np.linalg.norm(points[first] - points[second], axis=1)
    return float(np.median(distances)) or 1.0


def _agglomerate(merging: Merging, unit: float) -> tuple[Tree, Indices]:
    """Join all states; return their tree, and joins × the first marker of either side."""
    states = merging.remaining
    sizes = np.array([merging.size(state) for state in states.tolist()], np.int64)
    node_of = {group: k for k, group in enumerate(states)}
    children = []
    heights = []
    markers = []
    while len(merging.remaining) > 1:
        height = (
            merging.distances() / unit / np.sqrt(merging.contacts() + _LEAST_CONTACT)
        )
        lowest = list(np.unravel_index(height.argmin(), height.shape))
        larger, smaller = sorted(
            merging.remaining[lowest], key=merging.size, reverse=True
        )
        children.append([node_of[larger], node_of[smaller]])
        heights.append(height.min())
        first_genes = merging.splits.split(larger, smaller).first_genes()
        markers.append(merging.splits.genes[list(first_genes)])
        merging.join(larger, smaller)
        node_of[larger] = len(states) + len(children) - 1
    tree = Tree(
        sizes=sizes,
        children=np.array(children, np.int64).reshape(-1, 2),
        heights=np.maximum.accumulate(np.array(heights)),
    )
    return tree, np.array(markers, np.int64).reshape(-1, 2)


def _in_drawing_order(tree: Tree) -> tuple[Tree, Indices]:
    """Return the tree with its states from left to right, and each node's new number."""
    order = tree.leaves()[-1]
    joins = len(tree.sizes) + np.arange(len(tree.children))
    new_number = np.concatenate([np.argsort(order), joins])
    ordered = replace(tree, sizes=tree.sizes[order], children=new_number[tree.children])
    return ordered, new_number
