"""The record of ``tl.cluster``."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups
from ..._methods.clusters.tree import Tree
from ..._utils.checks import listing
from ..._utils.types import Array, Floats, Indices
from ..objects import Entry, require_anndata
from .common import keys_of, kind_of, load_record, new_record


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


@dataclass(frozen=True)
class ClusterRecord:
    """A tree, and where it was cut."""

    key: str
    tree: Tree
    n_clusters: int
    #: Joins × the names of a marker for the left and the right side.
    genes: Array

    @staticmethod
    def places(key: str) -> list[tuple[str, str]]:
        """Return the slots and keys of the clusters, states, tree and dendrogram."""
        columns = [("obs", key), ("obs", f"{key}_state")]
        return [*columns, ("uns", key), ("uns", f"dendrogram_{key}")]

    @property
    def state_column(self) -> str:
        """The ``obs`` column with the states."""
        return self.places(self.key)[1][1]

    @property
    def state_names(self) -> list[str]:
        """Each state's cluster, and after a dot its number in that cluster."""
        clusters = self.tree.cut(self.n_clusters)
        within = np.arange(len(clusters)) - np.searchsorted(clusters, clusters)
        return [f"{cluster}.{k}" for cluster, k in zip(clusters, within, strict=True)]

    @classmethod
    def read(cls, adata: AnnData, key: str, *, all_cells: bool = True) -> ClusterRecord:
        """Return the record under ``key``; with ``all_cells``, only if none has changed."""
        require_anndata(adata)
        if kind_of(adata, key) != "cluster":
            keys = listing(keys_of(adata, "cluster"))
            msg = (
                f"There is no tree under the key {key!r}. Run `tl.cluster` first. "
                f"This object has: {keys}."
            )
            raise ValueError(msg)
        stored = load_record(adata, key)
        with suppress(KeyError):  # merging several records loses their parts
            parts = itemgetter("sizes", "children", "heights", "genes")(stored)
            sizes, children, heights, genes = map(np.asarray, parts)
            tree = Tree(sizes, children, heights)
            record = cls(key, tree, int(stored["n_clusters"]), genes.reshape(-1, 2))
            found = pd.Series(np.asarray(adata.obs[record.state_column])).value_counts()
            recorded = dict(zip(record.state_names, sizes, strict=True))
            if not all_cells or found[found > 0].to_dict() == recorded:
                return record
        msg = (
            f"The tree in `uns[{key!r}]` no longer fits `obs['{key}_state']`: cells "
            "were cut or joined, or that column was changed. Run `tl.cluster` again."
        )
        raise ValueError(msg)

    def dendrogram(
        self, column: str, groups: Groups, points: Floats, group_of: Indices
    ) -> dict[str, Any] | None:
        """Return scanpy's dendrogram, where cluster ``k`` is the group ``group_of[k]``."""
        if self.n_clusters < 2:
            return None
        linkage = self.tree.linkage(self.n_clusters)
        nodes = np.r_[group_of, self.n_clusters + np.arange(len(linkage))]
        linkage[:, :2] = nodes[linkage[:, :2].astype(int)]
        return dendrogram_entry(linkage, "scexshrink", column, groups, points)

    def entries(
        self, states: Groups, points: Floats, arguments: Mapping[str, object]
    ) -> list[Entry]:
        """Return the entries that store the tree, given the cells' states and points."""
        clusters = states.joined(self.tree.cut(self.n_clusters))
        genes = self.genes.ravel().astype(str)
        content = {"n_clusters": self.n_clusters, "genes": genes}
        values = (
            pd.Categorical.from_codes(clusters.codes, pd.Index(clusters.names)),
            pd.Categorical.from_codes(states.codes, pd.Index(self.state_names)),
            new_record("cluster", arguments, **asdict(self.tree), **content),
            self.dendrogram(self.key, clusters, points, np.arange(self.n_clusters)),
        )
        placed = zip(self.places(self.key), values, strict=True)
        return [(*place, value) for place, value in placed]


def dendrogram_of_renamed(
    adata: AnnData, column: str, groups: Groups, points: Floats
) -> dict[str, Any] | None:
    """Return the dendrogram of a stored tree, if these groups are its clusters."""
    for key in sorted(keys_of(adata, "cluster"), key=lambda key: key != column):
        with suppress(ValueError, KeyError):  # its parts, or its states, are gone
            record = ClusterRecord.read(adata, key, all_cells=False)
            of_cells = pd.Index(np.asarray(adata.obs[record.state_column]))
            states = pd.Index(record.state_names).get_indexer(of_cells)
            clusters = np.append(record.tree.cut(record.n_clusters), -1)[states]
            pairs = np.unique(np.c_[clusters, groups.codes][clusters >= 0], axis=0)
            numbers = list(range(record.n_clusters))
            if sorted(pairs[:, 1]) == list(pairs[:, 0]) == numbers:
                return record.dendrogram(column, groups, points, pairs[:, 1])
    return None
