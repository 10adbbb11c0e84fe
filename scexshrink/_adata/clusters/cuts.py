"""Cutting a tree into clusters, and opening some of them into their states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._engine.groups import Groups, combinations
from ..._methods.clusters.tree import CUT_HEIGHT, Tree
from ..._utils.checks import listing, require_choice
from ..._utils.log import warn
from ..._utils.types import Floats
from ..core import arguments
from ..core.analysis import Analysis
from .record import ClusterRecord, name_states


@dataclass(frozen=True)
class Clustering:
    """A tree, with the cells' clusters and states, and the graph's coordinates."""

    record: ClusterRecord
    clusters: Groups
    states: Groups
    points: Floats


def count_clusters(tree: Tree, wanted: int | None, key: str) -> int:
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


def cut_into(clustering: Clustering, key: str, n_clusters: int) -> Clustering:
    """Cut a stored tree into so many clusters."""
    tree = clustering.record.tree
    n_clusters = count_clusters(tree, n_clusters, key)
    cluster_of_state = tree.cut(n_clusters)
    record = replace(
        clustering.record,
        key=key,
        n_clusters=n_clusters,
        state_names=name_states(cluster_of_state),
    )
    clusters = clustering.states.joined(cluster_of_state)
    return replace(clustering, record=record, clusters=clusters)


def opened(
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
        elif name == state_name or (
            name == state_name.partition(".")[0] and state_name not in groups.names
        ):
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


def read_restriction(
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
