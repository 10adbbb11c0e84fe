from collections.abc import Sequence

import numpy as np
from anndata import AnnData
from numpy.typing import NDArray

from .._adata.call import Call
from .._adata.inputs.cautions import warn_of_copies
from .._adata.records.clusters import ClusterRecord
from .._adata.steps.droplets import warn_of_empty_droplets
from .._engine.groups import Groups
from .._methods.clusters.pieces import find_pieces, require_igraph
from .._methods.clusters.tree import CUT_HEIGHT, Tree, grow_tree, split_terms
from .._utils.checks import require_count
from .._utils.docs import documented
from .._utils.log import progress, warn


def _cut(tree: Tree, n_clusters: int | None, key: str) -> int:
    """Return the number of clusters to cut a tree into, and warn if that is one."""
    n_states = len(tree.sizes)
    if n_clusters is not None and n_clusters > n_states:
        msg = (
            f"The counts support only {n_states} states, and noise could explain any "
            f"finer split. Pass `n_clusters={n_states}` or fewer, or run `pp.recipe` "
            "and `tl.cluster` on the cells of one cluster."
        )
        raise ValueError(msg)
    found = int(n_clusters or tree.n_clusters_at(CUT_HEIGHT))
    if n_states == 1:
        warn("Noise could explain every split, so these cells are all one cluster.")
    elif n_clusters is None and found == 1:
        warn(
            f"These cells have {n_states} states, which lie so close together that "
            f"they are one cluster. Use `obs['{key}_state']`, or pass `n_clusters`."
        )
    return found


@documented
def cluster(
    adata: AnnData,
    n_clusters: int | None = None,
    *,
    layer: str | None = None,
    batch_key: str | Sequence[str] | None = None,
    neighbors_key: str | None = None,
    key_added: str = "cluster",
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Cluster the cells with no resolution to choose, as a tree of tested splits.

    Leiden first cuts the graph too finely. Pieces whose counts differ by no more than noise
    could explain are joined again, and what remains are the *states*. These are ordered in
    a tree, by how far apart they lie and how little they touch. A cut through that tree
    gives the clusters; :doc:`/method` has the formulas. A warning names a cluster that
    looks like empty droplets.

    :func:`scexshrink.get.clusters` helps to judge the result, and
    :func:`scexshrink.pl.tree` draws it. It needs igraph, which the extra `leiden` installs.

    Parameters
    ----------
    adata
        An object with its counts, dense, sparse, backed or dask, and a graph from
        :func:`scexshrink.pp.recipe` or :func:`scanpy.pp.neighbors`.
    n_clusters
        Cut the same tree into this many clusters, at most one for each state. `None` cuts
        it at a fixed height. Cuts are nested, so more clusters only divide the fewer.
    {layer}
    batch_key
        The `obs` columns within whose batches pieces are compared. `None` takes those of
        :func:`integrate` if it ran, and `()` takes none.
    {neighbors_key, key_added}
    rng
        The seed or generator for Leiden.
    {check_values, copy}

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `obs["cluster"]`
        `"0"`, `"1"` and so on, in the order of the tree; missing for an empty cell.
    `obs["cluster_state"]`
        The states: `"3.0"` and `"3.1"` lie inside cluster `"3"`.
    `uns["cluster"]`
        The tree.
    `uns["dendrogram_cluster"]`
        The tree of the clusters, by which scanpy's dot plots order them.

    Examples
    --------
    {pbmc68k}
    >>> sx.pp.recipe(adata)
    >>> sx.tl.cluster(adata, 3)
    >>> list(adata.obs["cluster"].cat.categories)
    ['0', '1', '2']
    """
    call = Call(adata, locals())
    require_igraph()
    require_count("n_clusters", n_clusters, or_none=True)
    counts = call.counts(layer, check=check_values)
    columns = call.batch_columns(batch_key)
    batches, generator = call.batches(columns), np.random.default_rng(rng)

    graph, seed = call.graph(neighbors_key), int(generator.integers(2**31))
    call.claim(key_added, "cluster", also=ClusterRecord.places(key_added))

    def pieces_of(filled: NDArray[np.bool_]) -> Groups:
        return find_pieces(*graph.among(filled), seed).spread_over(filled)

    with progress("clustering"):
        survey, strata = counts.summed(pieces_of, batches, split_terms)
        warn_of_copies(survey)
        genes, filled = call.genes_behind(graph, survey.used), survey.depth > 0
        pieces = strata.groups.among(filled)
        tree, states, markers = grow_tree(
            strata, survey.sums, genes, pieces, *graph.among(filled), generator
        )

    genes_of_joins = adata.var_names.to_numpy(object)[markers]
    n_found = _cut(tree, n_clusters, key_added)
    record = ClusterRecord(key_added, tree, n_found, genes_of_joins)
    states = states.spread_over(filled)
    warn_of_empty_droplets(counts, states.joined(tree.cut(n_found)), survey.depth)
    resolved = {"layer": counts.layer, "batch_key": ", ".join(columns) or None}
    params = call.arguments | resolved | {"use_rep": graph.obsm_key}
    entries = record.entries(states, graph.points, params)
    found = f"{record.n_clusters} clusters of {len(tree.sizes)} states"
    return call.commit(entries, f"{found} in obs[{key_added!r}]")
