"""What a tree is grown from, and the stored tree that a call means if it still holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

from ..._engine.groups import Groups
from ..._utils.checks import listing
from ..._utils.errors import OutOfDateError
from ..._utils.log import notify, warn
from ..._utils.types import Mask, Seed
from ..core.analysis import Analysis
from ..core.counts import Counts
from ..core.graph import Graph, StoredGraph
from ..core.records import keys_of
from ..embedding.record import genes_of_fit
from ..integration.record import read_integration
from .cuts import Clustering
from .fingerprints import are_alike, fingerprint_of
from .record import ClusterRecord, Growth

_CHANGED = "no longer describes this object: the graph, counts or batches have changed"
_OF_AN_EARLIER_RELEASE = "is from a release that did not note what it was grown from"


@dataclass(frozen=True)
class TreeRequest:
    """What a call says of the tree that it wants. A default asks for nothing."""

    layer: str | None
    batch_key: str | Sequence[str] | None
    neighbors_key: str | None
    rng: Seed
    check_values: bool


def genes_behind(analysis: Analysis, graph: Graph, with_counts: Mask) -> Mask:
    """Return the genes with counts, less those that the graph's fit left out."""
    adata = analysis.adata
    key = analysis.key_behind(graph.obsm_key)
    if key is None:
        return with_counts
    try:
        record = read_integration(adata, key)
        used = with_counts & genes_of_fit(adata, record.fit_key if record else key)
    except OutOfDateError as error:
        warn(f"{error} Until then all genes count, also any that `mask_var` left out.")
        return with_counts
    return used if used.any() else with_counts


def _has_same_inputs(
    analysis: Analysis, growth: Growth, graph: StoredGraph, states: Groups
) -> bool | None:
    """Return whether the counts, graph and batches are a tree's own; None if unknown."""
    adata = analysis.adata
    counts = Counts(adata, growth.layer, check=False)
    has_batches = all(name in adata.obs for name in growth.batch_columns)
    if growth.fingerprint is None or not (counts.has_numbers and has_batches):
        return None
    batches = analysis.batches(growth.batch_columns)
    now = fingerprint_of(counts, graph, batches, states)
    return graph.obsm_key == growth.obsm_key and are_alike(growth.fingerprint, now)


def _asks_for_another(analysis: Analysis, request: TreeRequest, growth: Growth) -> bool:
    """Return whether an argument was given, and differs from what a tree was grown with."""
    if not (isinstance(request.rng, Integral) and request.rng in {0, growth.seed}):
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


def _stored(analysis: Analysis, request: TreeRequest, key: str) -> Clustering | None:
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
        return Clustering(record, clusters, states, graph.points)
    raise _outdated(
        key, _OF_AN_EARLIER_RELEASE if growth.fingerprint is None else _CHANGED
    )


def _outdated(key: str, cause: str) -> OutOfDateError:
    return OutOfDateError(
        f"The tree in `uns[{key!r}]` {cause}. Run `tl.cluster` again."
    )


def _tree_keys(analysis: Analysis, *first: str) -> list[str]:
    """Return the stored trees' keys, with the ``first`` ones and the default in front."""
    keys = keys_of(analysis.adata, "cluster")
    return list(dict.fromkeys(key for key in (*first, "cluster", *keys) if key in keys))


def tree_to_cut(
    analysis: Analysis, request: TreeRequest, key: str
) -> Clustering | None:
    """Return the first stored tree that still holds, if there is one."""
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
            return found
    if outdated:
        notify(
            f"The stored trees {listing(outdated)} may not describe these cells, their "
            "graph and their counts, so a new one is grown. Its clusters are not "
            "nested in theirs."
        )
    return None


def _is_default(analysis: Analysis, found: Clustering, request: TreeRequest) -> bool:
    """Return whether a tree under some other key has the inputs that a new one would."""
    spelled_out = replace(
        request,
        batch_key=analysis.batch_columns(request.batch_key),
        neighbors_key=request.neighbors_key or "neighbors",
    )
    growth = found.record.growth
    is_same_layer = analysis.counts(request.layer, check=False).layer == growth.layer
    return is_same_layer and not _asks_for_another(analysis, spelled_out, growth)


def tree_to_open(analysis: Analysis, request: TreeRequest, column: str) -> Clustering:
    """Return the tree of a column of groups, or else the main one."""
    tree_key = next(iter(_tree_keys(analysis, column)), "cluster")
    found = _stored(analysis, request, tree_key)
    if found is None:
        msg = (
            f"`restrict_to` opens the tree in `uns[{tree_key!r}]`, which was grown with "
            "another `layer`, `batch_key`, `neighbors_key` or `rng`. Leave those out."
        )
        raise ValueError(msg)
    return found


def require_same_graph(
    analysis: Analysis, record: ClusterRecord, states: Groups
) -> None:
    """Refuse a tree whose inputs have changed. Without them, it can still be drawn."""
    growth = record.growth
    try:
        graph = analysis.stored_graph(growth.neighbors_key)
    except OutOfDateError:
        return
    if _has_same_inputs(analysis, growth, graph, states) is False:
        raise _outdated(record.key, _CHANGED)
