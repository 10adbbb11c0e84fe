"""How well the clusters hold when the tree is grown from other seeds."""

from collections.abc import Iterator

import numpy as np

from ..._engine.groups import Groups, Strata
from ..._engine.sums import SumRequest
from ..._engine.survey import Survey
from ..._methods.clusters.communities import find_communities, leiden_seed
from ..._methods.clusters.growing import grow_tree, split_terms
from ..._methods.clusters.tree import CUT_HEIGHT, Tree
from ..._methods.rarefying import thinning_shares
from ..._utils.types import Floats, Mask
from ..core.counts import Counts
from ..core.graph import Graph
from .record import ClusterRecord

_OTHER_SEEDS = 5


def other_trees(
    counts: Counts,
    survey: Survey,
    graph: Graph,
    batches: Groups,
    genes: Mask,
    seed: int,
) -> Iterator[tuple[Tree, Groups]]:
    """Yield the trees and states that ``tl.cluster`` grows from the seeds after one."""
    filled = survey.depth > 0
    graph = graph.among(filled)
    shares = thinning_shares(survey.depth, survey.rarefied_depth)

    # One after the other, since igraph's generator belongs to the thread that set it.
    for k in range(_OTHER_SEEDS):
        rng = np.random.default_rng(seed + 1 + k)
        communities = find_communities(graph.weights, graph.points, leiden_seed(rng))
        strata = Strata.of(communities.spread_over(filled), batches)
        request = SumRequest(split_terms(strata), survey.depth, shares)
        tree, states, _ = grow_tree(
            strata,
            counts.scan(sums=request).sums,
            genes,
            communities,
            graph.weights,
            graph.points,
            rng,
        )
        yield tree, states.spread_over(filled)


def _best_jaccard(groups: Groups, others: Groups) -> Floats:
    shared = Strata.of(groups, others).size
    return np.asarray(
        (shared / (groups.sizes[:, None] + others.sizes - shared)).max(axis=1)
    )


def stability(
    groups: Groups, record: ClusterRecord, trees: Iterator[tuple[Tree, Groups]]
) -> Floats:
    """Return each group's best Jaccard index with a like cut of each tree, averaged."""
    is_default_cut = record.n_clusters == record.tree.n_clusters_at(CUT_HEIGHT)
    indices = []
    for tree, states in trees:
        n_clusters = tree.n_clusters_at(CUT_HEIGHT)
        if not is_default_cut:
            n_clusters = min(record.n_clusters, len(states))
        index = _best_jaccard(groups, states.joined(tree.cut(n_clusters)))
        if len(groups) > record.n_clusters:  # some of the groups are states
            index = np.maximum(index, _best_jaccard(groups, states))
        indices.append(index)
    return np.asarray(np.mean(indices, axis=0))
