from collections.abc import Sequence

import numpy as np
from anndata import AnnData

from .._adata.call import Call
from .._adata.records.clusters import ClusterRecord
from .._adata.steps.clustering import (
    DEFAULT_SEED,
    Request,
    cut_again,
    grown,
    restricted,
)
from .._utils.checks import require_count
from .._utils.docs import documented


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
    rng: int | np.random.Generator | None = DEFAULT_SEED,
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
        The `obs` columns within whose batches communities are compared. `None` takes
        those of :func:`integrate` if it ran, and `()` takes none.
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

    If these columns change, the rankings and dendrograms of the old ones are dropped.

    Examples
    --------
    {pbmc68k}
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
    call.claim(key_added, "cluster", also=ClusterRecord.places(key_added))
    request = Request(
        layer=layer,
        batch_key=batch_key,
        neighbors_key=neighbors_key,
        rng=rng,
        check_values=check_values,
    )

    if restrict_to is not None:
        found = restricted(call, request, key_added, restrict_to)
    elif n_clusters is not None:
        found = cut_again(call, request, key_added, n_clusters)
    else:
        found = grown(call, request, key_added, None)

    params = call.arguments | {"use_rep": found.obsm_key}
    if restrict_to is not None:
        params["restrict_to"] = [str(name) for name in np.hstack(restrict_to)]
    entries = found.record.entries(found.clusters, found.states, found.points, params)
    numbers = f"{len(found.clusters)} clusters of {len(found.states)} states"
    return call.commit(entries, f"{numbers} in obs[{key_added!r}]")
