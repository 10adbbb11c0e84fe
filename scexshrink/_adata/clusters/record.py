"""The record of ``tl.cluster``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups, Strata
from ..._methods.clusters.tree import Tree
from ..._utils.checks import listing
from ..._utils.errors import OutOfDateError
from ..._utils.types import Array, Floats, Indices
from ..core import arguments
from ..core.objects import Entry, loaded, require_anndata
from ..core.records import keys_of, kind_of, load_record, new_record

_PARTS = {"sizes", "children", "heights", "genes", "n_clusters"}


def dendrogram_entry(
    linkage: Floats, method: str, column: str, groups: Groups, points: Floats
) -> dict[str, Any]:
    """Return a tree of groups as ``sc.tl.dendrogram`` stores it."""
    from scipy.cluster import hierarchy

    joins = linkage.astype(np.float64)
    drawing = hierarchy.dendrogram(joins, labels=list(groups.names), no_plot=True)
    correlations = pd.DataFrame(groups.centroids(points).T).corr()
    return {
        "linkage": linkage,
        "groupby": [column],
        "cor_method": "pearson",
        "linkage_method": method,
        "categories_ordered": drawing["ivl"],
        "categories_idx_ordered": drawing["leaves"],
        "dendrogram_info": drawing,
        "correlation_matrix": correlations.to_numpy(copy=True),
    }


def name_states(cluster_of_state: Indices, *, with_tens: bool = False) -> list[str]:
    """Return each state's cluster, and after a dot its number in that cluster.

    The tens are passed over, since a reader of tables takes "3.10" for the number 3.1.
    """
    names = []
    for cluster, n_states in enumerate(np.bincount(cluster_of_state)):
        numbers = (k for k in count() if k % 10 or not k or with_tens)
        names += [f"{cluster}.{k}" for k in islice(numbers, n_states)]
    return names


@dataclass(frozen=True)
class Growth:
    """What a tree was grown from."""

    layer: str | None
    batch_columns: Sequence[str]
    neighbors_key: str | None
    #: Where the graph was found.
    obsm_key: str
    #: The seed, if it was a number.
    seed: int | None
    #: See ``fingerprints.py``. Formats before 6 have none.
    fingerprint: Floats | None


@dataclass(frozen=True)
class ClusterRecord:
    """A tree, and where it was cut."""

    key: str
    tree: Tree
    n_clusters: int
    state_names: Sequence[str]
    #: Joins × the names of a marker for the left and the right side.
    genes: Array
    growth: Growth

    @staticmethod
    def places(key: str) -> list[tuple[str, str]]:
        """Return the slots and keys of the clusters, states, tree and dendrogram."""
        columns = [("obs", key), ("obs", f"{key}_state")]
        return [*columns, ("uns", key), ("uns", f"dendrogram_{key}")]

    @classmethod
    def changed_by_the_user(cls, adata: AnnData, key: str) -> list[tuple[str, str]]:
        """Return the places of the columns, unless each cell's cluster is its state's."""
        columns = cls.places(key)[:2]
        if not all(name in adata.obs for _, name in columns):
            return columns
        both = {name: arguments.column(adata, "obs", name) for _, name in columns}
        pairs = pd.DataFrame(both).drop_duplicates().astype(object).map(str).to_numpy()
        are_ours = all(
            name in {state, state.partition(".")[0]} for name, state in pairs
        )
        return [] if are_ours else columns[: 1 + (kind_of(adata, key) != "cluster")]

    @property
    def state_column(self) -> str:
        """The ``obs`` column with the states."""
        return self.places(self.key)[1][1]

    @classmethod
    def read(cls, adata: AnnData, key: str) -> ClusterRecord:
        """Return the record under ``key``, in any format."""
        require_anndata(adata)
        if kind_of(adata, key) != "cluster":
            keys = listing(keys_of(adata, "cluster"))
            msg = (
                f"There is no tree under the key {key!r}. Run `tl.cluster` first. "
                f"This object has: {keys}."
            )
            raise OutOfDateError(msg)
        stored = load_record(adata, key)
        if not set(stored) >= _PARTS:  # merging several records loses their parts
            raise _no_longer_fits(key)
        tree = Tree(*(np.asarray(stored[k]) for k in ("sizes", "children", "heights")))
        n_clusters = int(stored["n_clusters"])
        params = stored.get("params", {})
        fingerprint = stored.get("fingerprint")
        growth = Growth(
            layer=params.get("layer"),
            batch_columns=[
                str(name) for name in loaded(stored.get("batch_columns", ()))
            ],
            neighbors_key=params.get("neighbors_key"),
            obsm_key=params.get("use_rep", ""),
            seed=params.get("rng"),
            fingerprint=None if fingerprint is None else np.asarray(fingerprint),
        )
        return cls(
            key=key,
            tree=tree,
            n_clusters=n_clusters,
            state_names=name_states(
                tree.cut(n_clusters), with_tens=stored["format_version"] < 6
            ),
            genes=np.asarray(stored["genes"], object).reshape(-1, 2),
            growth=growth,
        )

    def states(self, adata: AnnData, *, all_cells: bool = True) -> Groups:
        """Return each cell's state; with ``all_cells``, only if none has changed."""
        if self.state_column not in adata.obs:
            raise _no_longer_fits(self.key)
        column = pd.Categorical(arguments.column(adata, "obs", self.state_column))
        known = pd.Index(self.state_names).get_indexer(column.categories)
        states = Groups(np.append(known, -1)[column.codes], tuple(self.state_names))
        has_strangers = np.any((states.codes < 0) & (column.codes >= 0))
        if all_cells and (
            has_strangers or not np.array_equal(states.sizes, self.tree.sizes)
        ):
            raise _no_longer_fits(self.key)
        return states

    def dendrogram(
        self, column: str, groups: Groups, states: Groups, points: Floats
    ) -> dict[str, Any] | None:
        """Return scanpy's dendrogram of some groups, if they are branches of the tree."""
        state, group = np.nonzero(Strata.of(states, groups).size)
        if len(groups) < 2 or len(set(state)) < len(state):
            return None
        group_of_state = np.full(len(states), -1)
        group_of_state[state] = group
        linkage = self.tree.linkage(group_of_state, len(groups))
        if linkage is None:
            return None
        return dendrogram_entry(linkage, "scexshrink", column, groups, points)

    def entries(
        self,
        clusters: Groups,
        states: Groups,
        points: Floats,
        params: Mapping[str, object],
    ) -> list[Entry]:
        """Return the entries that store the tree, given the cells' groups and points."""
        growth = self.growth
        of_growth = {
            "layer": growth.layer,
            "batch_key": ", ".join(growth.batch_columns) or None,
            "neighbors_key": growth.neighbors_key,
            "use_rep": growth.obsm_key,
            "rng": growth.seed,
        }
        record = new_record(
            "cluster",
            {**params, **of_growth},
            **asdict(self.tree),
            n_clusters=self.n_clusters,
            genes=self.genes.ravel().astype(str),
            batch_columns=np.array(growth.batch_columns, object),
            fingerprint=np.array(growth.fingerprint),
        )
        values = (
            pd.Categorical.from_codes(clusters.codes, pd.Index(clusters.names)),
            pd.Categorical.from_codes(states.codes, pd.Index(self.state_names)),
            record,
            self.dendrogram(self.key, clusters, states, points),
        )
        placed = zip(self.places(self.key), values, strict=True)
        return [(*place, value) for place, value in placed]


def _no_longer_fits(key: str) -> OutOfDateError:
    return OutOfDateError(
        f"The tree in `uns[{key!r}]` no longer fits `obs['{key}_state']`: cells were cut "
        "or joined, or that column was changed. Run `tl.cluster` again."
    )


def record_behind(adata: AnnData, column: str) -> ClusterRecord | None:
    """Return the record of a column of clusters or of states, if there is a whole one."""
    for key in (column, column.removesuffix("_state")):
        with suppress(OutOfDateError):
            return ClusterRecord.read(adata, key)
    return None


def dendrogram_of_renamed(
    adata: AnnData, column: str, groups: Groups, points: Floats
) -> dict[str, Any] | None:
    """Return the dendrogram of a stored tree, if these groups are its branches."""
    for key in sorted(keys_of(adata, "cluster"), key=lambda key: key != column):
        try:
            record = ClusterRecord.read(adata, key)
            states = record.states(adata, all_cells=False)
        except OutOfDateError:
            continue
        dendrogram = record.dendrogram(column, groups, states, points)
        if dendrogram:
            return dendrogram
    return None
