from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._adata.inputs.batch_key import combined_batches, compared_within
from .._adata.inputs.counts import LEFT_OUT
from .._adata.inputs.graph import Graph, read_graph
from .._adata.inputs.which_counts import find_counts
from .._adata.objects import destination, require_writable
from .._adata.records.clusters import ClusterRecord
from .._adata.records.common import claim_key, keys_of
from .._adata.records.fit import read_fit
from .._engine.survey import Survey
from .._methods.clusters.evidence import Groups
from .._methods.clusters.pieces import centroids, find_pieces, require_igraph
from .._methods.clusters.tree import CUT_HEIGHT, grow_tree
from .._methods.markers.sums import group_sums
from .._methods.neighbors.graph import neighbor_graph
from .._utils.checks import require_count
from .._utils.log import info, notify, progress, warn
from .._utils.threads import one_blas_thread
from .._utils.types import Mask
from ._survey import survey_across


def graph_of(adata: AnnData, neighbors_key: str | None) -> Graph:
    """Return the object's graph, or a new one in its coordinates if cells were cut."""
    graph = read_graph(adata, neighbors_key)
    if not graph.thinned:
        return graph
    notify(
        "Some cells have lost most of their neighbours, as in a subset. They were found "
        f"again in `obsm[{graph.obsm_key!r}]`, for this call only."
    )
    weights = neighbor_graph(graph.points, min(graph.n_neighbors, adata.n_obs))[1]
    return replace(graph, weights=sparse.csr_array(weights))


def genes_of(adata: AnnData, graph: Graph, survey: Survey) -> Mask:
    """Return the genes with counts, without those that the graph's embedding left out."""
    for key in keys_of(adata, "ca"):
        with suppress(ValueError):  # the fit's genes are gone from the object
            fit = read_fit(adata, key, cells=False)
            used = survey.used & fit.genes.used
            if (
                graph.obsm_key.removesuffix("_integrated") == fit.keys.obsm_key
                and used.any()
            ):
                return used
    return survey.used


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
    gives the clusters; :doc:`/method` has the formulas.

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
    layer
        Where the counts are, as for :func:`ca`.
    batch_key
        The `obs` columns within whose batches pieces are compared. `None` takes those of
        :func:`integrate` if it ran, and `()` takes none.
    neighbors_key
        The `key_added` of :func:`scanpy.pp.neighbors`, for another graph than the default.
    key_added
        Where the results go.
    rng
        The seed or generator for Leiden.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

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
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.pp.recipe(adata)
    >>> sx.tl.cluster(adata, 3)
    >>> list(adata.obs["cluster"].cat.categories)
    ['0', '1', '2']
    """
    require_writable(adata, copy=copy)
    require_igraph()
    if n_clusters is not None:
        require_count("n_clusters", n_clusters)
    counts = find_counts(adata, layer, check=check_values)
    columns = compared_within(adata, batch_key)
    batches, generator = combined_batches(adata, columns), np.random.default_rng(rng)

    with progress("clustering"), one_blas_thread():
        survey = survey_across(counts, batches, LEFT_OUT, full_depth=True)
        graph, filled = graph_of(adata, neighbors_key), survey.depth > 0
        also = [
            ("obs", key_added),
            ("obs", f"{key_added}_state"),
            ("uns", f"dendrogram_{key_added}"),
        ]
        claim_key(adata, key_added, "cluster", also=also)
        weights, points = graph.weights, graph.points
        if not filled.all():
            weights, points = weights[filled][:, filled], points[filled]
        pieces = np.full(adata.n_obs, -1)
        pieces[filled] = find_pieces(weights, points, int(generator.integers(2**31)))
        sums = group_sums(
            counts.table, survey, pieces, batches.codes, purpose="clusters"
        )
        groups = Groups(sums, genes_of(adata, graph, survey))
        states = np.full(adata.n_obs, -1)
        tree, states[filled], genes = grow_tree(
            groups, pieces[filled], weights, points, generator
        )

    n_states = len(tree.sizes)
    if n_clusters is not None and n_clusters > n_states:
        msg = (
            f"The counts support only {n_states} states, and noise could explain any "
            f"finer split. Pass `n_clusters={n_states}` or fewer, or run `pp.recipe` "
            "and `tl.cluster` on the cells of one cluster."
        )
        raise ValueError(msg)
    if n_states == 1:
        warn(
            "Noise could explain every split of these cells, so they are all one cluster."
        )
    record = ClusterRecord(
        key_added,
        tree,
        int(n_clusters or tree.n_clusters_at(CUT_HEIGHT)),
        adata.var_names.to_numpy(object)[genes],
    )
    if n_clusters is None and record.n_clusters == 1 < n_states:
        warn(
            f"These cells have {n_states} states, which lie so close together that "
            f"they are one cluster. Use `obs[{record.state_column!r}]`, or pass "
            "`n_clusters`."
        )
    result = destination(adata, copy=copy)
    record.write(
        result,
        states,
        centroids(points, tree.cut(record.n_clusters)[states[filled]]),
        n_clusters=n_clusters,
        layer=counts.layer,
        batch_key=", ".join(columns) or None,
        neighbors_key=neighbors_key,
        use_rep=graph.obsm_key,
        rng=rng,
    )
    info(
        f"    finished: {record.n_clusters} clusters of {n_states} states in "
        f"obs[{key_added!r}]"
    )
    return result if copy else None
