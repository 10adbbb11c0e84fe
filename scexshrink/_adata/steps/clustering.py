"""Growing a tree of states, or finding the stored one that still holds; and cutting it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from ..._engine.groups import Groups, combinations
from ..._methods.clusters.communities import find_communities, require_igraph
from ..._methods.clusters.growing import grow_tree, split_terms
from ..._methods.clusters.tree import CUT_HEIGHT, Tree
from ..._utils.checks import listing, require_choice
from ..._utils.errors import OutOfDateError
from ..._utils.log import notify, progress, warn
from ..._utils.types import Floats, Mask, Seed
from ..analysis import Analysis
from ..inputs import arguments
from ..inputs.cautions import warn_of_copies
from ..inputs.counts import Counts
from ..inputs.graph import StoredGraph
from ..objects import layer_names
from ..records.clusters import ClusterRecord, Growth, name_states
from ..records.common import keys_of
from ..records.fingerprints import are_alike, fingerprint
from .droplets import warn_of_empty_droplets
from .summing import summed


class _DefaultSeed(int):
    """The seed 0 where none was named. Unlike a 0 that is passed, it asks for no tree."""


DEFAULT_SEED: int = _DefaultSeed(0)


@dataclass(frozen=True)
class Request:
    """What a call says of the tree that it wants. None asks for nothing."""

    layer: str | None
    batch_key: str | Sequence[str] | None
    neighbors_key: str | None
    rng: Seed
    check_values: bool


@dataclass(frozen=True)
class Clustering:
    """A tree, with the cells' clusters and states, and the graph's coordinates."""

    record: ClusterRecord
    clusters: Groups
    states: Groups
    points: Floats
    obsm_key: str


def _fingerprint(
    counts: Counts, graph: StoredGraph, batches: Groups, states: Groups
) -> Floats:
    return fingerprint(
        counts.matrix, graph.strong_links, graph.points, batches.codes, states.codes
    )


def grown(
    analysis: Analysis, request: Request, key: str, n_clusters: int | None
) -> Clustering:
    """Grow a tree from the graph and one pass over the counts, and cut it."""
    require_igraph()
    counts = analysis.counts(request.layer, check=request.check_values)
    columns = analysis.batch_columns(request.batch_key)
    batches = analysis.batches(columns)
    stored_graph = analysis.stored_graph(request.neighbors_key)
    graph = stored_graph.checked()
    generator = np.random.default_rng(request.rng)
    leiden_seed = int(generator.integers(2**31))

    subgraph = graph

    def communities_of(filled: Mask) -> Groups:
        nonlocal subgraph
        subgraph = graph.among(filled)
        found = find_communities(subgraph.weights, subgraph.points, leiden_seed)
        return found.spread_over(filled)

    with progress("clustering"):
        survey, strata = summed(counts, communities_of, batches, split_terms)
        warn_of_copies(survey)
        genes = analysis.genes_behind(graph, survey.used)
        filled = survey.depth > 0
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
    growth = Growth(
        layer=counts.layer,
        batch_columns=columns,
        neighbors_key=request.neighbors_key,
        seed=int(request.rng) if isinstance(request.rng, Integral) else None,
        fingerprint=_fingerprint(counts, stored_graph, batches, states),
    )
    n_clusters = _n_clusters(tree, n_clusters, key)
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
    warn_of_empty_droplets(counts, clusters, survey.depth)
    return Clustering(record, clusters, states, graph.points, graph.obsm_key)


def _has_same_inputs(
    analysis: Analysis, growth: Growth, graph: StoredGraph, states: Groups
) -> bool:
    """Return whether the counts, graph and batches are those that a tree was grown from."""
    adata = analysis.adata
    has_counts = growth.layer is None or growth.layer in layer_names(adata)
    has_batches = all(name in adata.obs for name in growth.batch_columns)
    if growth.fingerprint is None or not (has_counts and has_batches):
        return False
    counts = Counts(adata, growth.layer, check=False)
    batches = analysis.batches(growth.batch_columns)
    return are_alike(growth.fingerprint, _fingerprint(counts, graph, batches, states))


def _asks_for_another(analysis: Analysis, request: Request, growth: Growth) -> bool:
    """Return whether an argument was given, and differs from what a tree was grown with."""
    is_same_seed = isinstance(request.rng, Integral) and request.rng == growth.seed
    if request.rng is not DEFAULT_SEED and not is_same_seed:
        return True
    if (
        request.layer is not None
        and analysis.counts(request.layer, check=False).layer != growth.layer
    ):
        return True
    if request.neighbors_key not in {None, growth.neighbors_key or "neighbors"}:
        return True
    asks_for_batches = request.batch_key is not None
    return (
        asks_for_batches
        and analysis.batch_columns(request.batch_key) != growth.batch_columns
    )


def _stored(analysis: Analysis, request: Request, key: str) -> Clustering | None:
    """Return the tree under a key, or None if the call asks for another.

    One that no longer describes the cells, the graph and the counts is out of date.
    """
    adata = analysis.adata
    record = ClusterRecord.read(adata, key)
    growth = record.growth
    if _asks_for_another(analysis, request, growth):
        return None
    states = record.states(adata)
    graph = analysis.stored_graph(growth.neighbors_key)
    if _has_same_inputs(analysis, growth, graph, states):
        clusters = states.joined(record.tree.cut(record.n_clusters))
        return Clustering(record, clusters, states, graph.points, graph.obsm_key)
    if growth.fingerprint is None:
        cause = "is from an earlier release, which did not note what it was grown from"
    else:
        cause = (
            "no longer describes this object: the graph, counts or batches have changed"
        )
    msg = f"The tree in `uns[{key!r}]` {cause}. Run `tl.cluster` again."
    raise OutOfDateError(msg)


def _tree_keys(analysis: Analysis, *first: str) -> list[str]:
    """Return the stored trees' keys, with the ``first`` ones and the default in front."""
    keys = keys_of(analysis.adata, "cluster")
    return list(dict.fromkeys(key for key in (*first, "cluster", *keys) if key in keys))


def cut_again(
    analysis: Analysis, request: Request, key: str, n_clusters: int
) -> Clustering:
    """Cut the first stored tree that still holds, or else a new one."""
    outdated = []
    for tree_key in _tree_keys(analysis, key):
        try:
            found = _stored(analysis, request, tree_key)
        except OutOfDateError:
            outdated.append(tree_key)
            continue
        if found and (
            tree_key in {key, "cluster"} or _is_default(analysis, found, request)
        ):
            return _cut(found, key, n_clusters)
    if outdated:
        notify(
            f"The stored trees {listing(outdated)} may not describe these cells, their "
            "graph and their counts, so a new one is grown. Its clusters are not "
            "nested in theirs."
        )
    return grown(analysis, request, key, n_clusters)


def _is_default(analysis: Analysis, found: Clustering, request: Request) -> bool:
    """Return whether a tree under some other key has the inputs that a new one would."""
    spelled_out = replace(
        request,
        batch_key=analysis.batch_columns(request.batch_key),
        neighbors_key=request.neighbors_key or "neighbors",
    )
    growth = found.record.growth
    is_same_layer = analysis.counts(request.layer, check=False).layer == growth.layer
    return is_same_layer and not _asks_for_another(analysis, spelled_out, growth)


def restricted(
    analysis: Analysis, request: Request, key: str, restrict_to: object
) -> Clustering:
    """Open some groups of a column into the states of its own tree, or of the main one."""
    column, groups, chosen = _restriction(analysis, restrict_to)
    tree_key = next(iter(_tree_keys(analysis, column)), "cluster")
    found = _stored(analysis, request, tree_key)
    if found is None:
        msg = (
            f"`restrict_to` opens the tree in `uns[{tree_key!r}]`, which was grown with "
            "another `layer`, `batch_key`, `neighbors_key` or `rng`. Leave those out."
        )
        raise ValueError(msg)
    return _opened(found, key, groups, chosen)


def _n_clusters(tree: Tree, wanted: int | None, key: str) -> int:
    """Return the number of clusters to cut a tree into, and warn if that is one."""
    n_states = len(tree.sizes)
    if wanted is not None and wanted > n_states:
        msg = (
            f"The counts support only {n_states} states, and noise could explain any "
            f"finer split. Pass `n_clusters={n_states}` or fewer, or run `pp.recipe` "
            "and `tl.cluster` on the cells of one cluster."
        )
        raise ValueError(msg)
    found = int(wanted or tree.n_clusters_at(CUT_HEIGHT))
    if n_states == 1:
        warn("Noise could explain every split, so these cells are all one cluster.")
    elif wanted is None and found == 1:
        warn(
            f"These cells have {n_states} states, which lie so close together that "
            f"they are one cluster. Use `obs['{key}_state']`, or pass `n_clusters`."
        )
    return found


def _cut(clustering: Clustering, key: str, n_clusters: int) -> Clustering:
    """Cut a stored tree into so many clusters."""
    tree = clustering.record.tree
    n_clusters = _n_clusters(tree, n_clusters, key)
    cluster_of_state = tree.cut(n_clusters)
    record = replace(
        clustering.record,
        key=key,
        n_clusters=n_clusters,
        state_names=name_states(cluster_of_state),
    )
    clusters = clustering.states.joined(cluster_of_state)
    return replace(clustering, record=record, clusters=clusters)


def _opened(
    clustering: Clustering, key: str, groups: Groups, chosen: Sequence[str]
) -> Clustering:
    """Divide the ``chosen`` groups into their states, and leave the others."""
    for name in chosen:
        require_choice("group in `restrict_to`", name, groups.names)
    states = clustering.states
    is_chosen = np.append(np.isin(groups.names, chosen), False)[groups.codes]
    state_or_none = np.where(is_chosen, states.codes, -1)
    parts, first_cells = combinations(groups, Groups.numbered(state_or_none + 1))
    group_of = groups.codes[first_cells]
    names = []
    for group, state in zip(group_of, state_or_none[first_cells], strict=True):
        name = groups.names[group]
        state_name = clustering.record.state_names[state]
        if state < 0:
            names.append(name)
        elif name in {state_name, state_name.partition(".")[0]}:
            names.append(state_name)
        else:
            names.append(f"{name} {state_name}")
    n_parts = np.bincount(group_of)
    single = [name for name in chosen if n_parts[groups.names.index(name)] == 1]
    if single:
        warn(
            f"Noise could explain any split of {listing(single)}, so each is one state. "
            "For finer structure, run `pp.recipe` and `tl.cluster` on its cells alone."
        )
    clusters = Groups(parts.codes, tuple(names))
    return replace(
        clustering, record=replace(clustering.record, key=key), clusters=clusters
    )


def _restriction(
    analysis: Analysis, restrict_to: object
) -> tuple[str, Groups, list[str]]:
    """Return the column of ``restrict_to``, its groups, and the chosen ones."""
    is_pair = isinstance(restrict_to, tuple | list) and len(restrict_to) == 2
    column, listed = arguments.as_list(restrict_to) if is_pair else (None, ())
    chosen = list(dict.fromkeys(map(str, arguments.as_list(listed))))
    if not (isinstance(column, str) and chosen):
        msg = (
            "`restrict_to` must be a column and some of its groups, such as "
            f"`('cluster', ['0'])`, not {restrict_to!r}."
        )
        raise ValueError(msg)
    return column, arguments.groups(analysis.adata, column), chosen
