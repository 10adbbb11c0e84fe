from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from numbers import Integral

import numpy as np
from anndata import AnnData

from .._adata.clusters.cuts import (
    Clustering,
    count_clusters,
    cut_into,
    opened,
    read_restriction,
)
from .._adata.clusters.fingerprints import fingerprint_of
from .._adata.clusters.record import ClusterRecord, Growth, name_states
from .._adata.clusters.stored_trees import (
    TreeRequest,
    genes_behind,
    tree_to_cut,
    tree_to_open,
)
from .._adata.core.analysis import Analysis
from .._adata.core.call import Call
from .._adata.core.cautions import REMOVE_THEM, copied_cells
from .._adata.core.summing import summed
from .._adata.quality.barcodes import empty_droplet_groups
from .._engine.groups import Groups
from .._methods.clusters.communities import (
    find_communities,
    leiden_seed,
    require_igraph,
)
from .._methods.clusters.growing import grow_tree, split_terms
from .._utils.checks import listing, require_count
from .._utils.docs import documented
from .._utils.log import notify, progress, warn
from .._utils.types import Mask


@documented
def cluster(
    adata: AnnData,
    n_clusters: int | None = None,
    *,
    restrict_to: tuple[str, Sequence[str]] | None = None,
    layer: str | None = None,
    batch_key: str | Sequence[str] | None = None,
    neighbors_key: str | None = None,
    key_added: str = "cluster",
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Cluster the cells with no resolution to choose, as a tree of tested splits.

    Leiden first cuts the graph too finely. Communities whose counts differ by no more
    than noise could explain are joined again, and what remains are the *states*. These
    are ordered in a tree, by how far apart they lie and how little they touch. A cut
    through that tree gives the clusters; :doc:`/method` has the formulas. A warning names
    a cluster that looks like empty droplets.

    :func:`scexshrink.get.clusters` helps to judge the result, and
    :func:`scexshrink.pl.tree` draws it. It needs igraph, which the extra `leiden` installs.

    Parameters
    ----------
    adata
        An object with its counts, dense, sparse, backed or dask, and a graph from
        :func:`scexshrink.pp.recipe` or :func:`scanpy.pp.neighbors`.
    n_clusters
        Cut the tree into this many clusters, at most one for each state. `None` grows a new
        tree, and cuts it at a fixed height. A stored tree is cut again, with no pass over
        the counts, while it describes the cells, their graph and their counts, and no other
        argument asks for another. Its cuts are nested.
    restrict_to
        A column and some of its groups, such as `("cluster", ["0"])`. These are opened into
        the stored tree's states, and the others stay as they are.
    {layer}
    batch_key
        The `obs` columns within whose batches communities are compared. `None` is the
        batches of an earlier call, or else `obs["sample"]`, and `()` is none.
    {neighbors_key, key_added}
    rng
        The seed or generator for Leiden. The default takes a stored tree of any seed.
    {check_values, copy}

    {Returns the copy, and sets}

    `obs["cluster"]`
        `"0"`, `"1"` and so on, in the order of the tree; missing for an empty cell.
    `obs["cluster_state"]`
        The states: `"3.0"` and `"3.1"` lie inside cluster `"3"`.
    `uns["cluster"]`
        The tree.
    `uns["dendrogram_cluster"]`
        The tree of the clusters, by which scanpy's dot plots order them.

    A column that you made or changed moves to `obs["cluster_before"]`. If these columns
    change, the rankings and dendrograms of the old ones are dropped.

    {Examples on pbmc68k}
    >>> sx.pp.recipe(adata)
    >>> sx.tl.cluster(adata, 3)
    >>> list(adata.obs["cluster"].cat.categories)
    ['0', '1', '2']
    """
    call = Call(adata, copy=copy, to_record=locals())
    require_count("n_clusters", n_clusters, or_none=True)
    if n_clusters is not None and restrict_to is not None:
        msg = "`restrict_to` opens clusters into all their states. Leave out `n_clusters`."
        raise ValueError(msg)
    call.claim(key_added, "cluster")
    call.in_the_way += ClusterRecord.changed_by_the_user(adata, key_added)
    request = TreeRequest(
        layer=layer,
        batch_key=batch_key,
        neighbors_key=neighbors_key,
        rng=rng,
        check_values=check_values,
    )

    if restrict_to is not None:
        column, groups, chosen = read_restriction(call, restrict_to)
        found = opened(tree_to_open(call, request, column), key_added, groups, chosen)
    elif n_clusters and (stored := tree_to_cut(call, request, key_added)):
        found = cut_into(stored, key_added, n_clusters)
    else:
        found = _grown(call, request, key_added, n_clusters)

    params = call.arguments
    if restrict_to is not None:
        params["restrict_to"] = [str(name) for name in np.hstack(restrict_to)]
    entries = found.record.entries(found.clusters, found.states, found.points, params)
    numbers = f"{len(found.clusters)} clusters of {len(found.states)} states"
    return call.commit(entries, f"{numbers} in obs[{key_added!r}]")


def _grown(
    analysis: Analysis, request: TreeRequest, key: str, n_clusters: int | None
) -> Clustering:
    """Grow a tree from the graph and one pass over the counts, and cut it."""
    require_igraph()
    counts = analysis.counts(request.layer, check=request.check_values)
    columns = analysis.batch_columns(request.batch_key)
    batches = analysis.batches(columns)
    stored_graph = analysis.stored_graph(request.neighbors_key)
    graph = stored_graph.checked()
    generator = np.random.default_rng(request.rng)
    seed = leiden_seed(generator)

    subgraph = graph

    is_copy = np.zeros(len(graph.points), bool)

    def communities_of(filled: Mask) -> Groups:
        nonlocal subgraph
        subgraph = graph.among(filled & ~is_copy)
        if is_copy.any():  # they were each other's neighbours
            subgraph = subgraph.found_again(stored_graph.n_neighbors)
        found = find_communities(subgraph.weights, subgraph.points, seed)
        return found.spread_over(filled & ~is_copy)

    with progress("clustering"):
        survey, strata = summed(counts, communities_of, batches, split_terms)
        originals, is_copy = copied_cells(survey)
        if (
            np.count_nonzero((survey.depth > 0) & ~is_copy) < 2
        ):  # no graph would be left
            is_copy[:] = False
        if is_copy.any():
            notify(
                f"{is_copy.sum():,} cells are exact copies of others, and count once."
            )
            survey, strata = summed(counts, communities_of, batches, split_terms)
        genes = genes_behind(analysis, graph, survey.used)
        filled = (survey.depth > 0) & ~is_copy
        communities = strata.groups.among(filled)
        tree, states, markers = grow_tree(
            strata,
            survey.sums,
            genes,
            communities,
            subgraph.weights,
            subgraph.points,
            generator,
        )
    states = states.spread_over(filled)
    if is_copy.any():
        states = Groups(states.codes[originals], states.names)
        tree = replace(tree, sizes=states.sizes)
    growth = Growth(
        layer=counts.layer,
        batch_columns=columns,
        neighbors_key=request.neighbors_key,
        obsm_key=graph.obsm_key,
        seed=int(request.rng) if isinstance(request.rng, Integral) else None,
        fingerprint=fingerprint_of(counts, stored_graph, batches, states),
    )
    n_clusters = count_clusters(tree, n_clusters, key)
    cluster_of_state = tree.cut(n_clusters)
    record = ClusterRecord(
        key=key,
        tree=tree,
        n_clusters=n_clusters,
        state_names=name_states(cluster_of_state),
        genes=analysis.adata.var_names.to_numpy(object)[markers],
        growth=growth,
    )
    clusters = states.joined(cluster_of_state)
    are_empty = empty_droplet_groups(counts, survey, batches, clusters)
    if are_empty.any():
        warn(
            f"The {clusters.sizes[are_empty].sum():,} barcodes of the clusters "
            f"{listing(compress(clusters.names, are_empty))} look like empty droplets. "
            f"{REMOVE_THEM}"
        )
    return Clustering(record, clusters, states, graph.points)
