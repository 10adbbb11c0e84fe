"""The record of ``tl.cluster``."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups
from ..._methods.clusters.tree import Tree
from ..._utils.checks import listing
from ..._utils.types import Array, Floats
from ..objects import Entry, require_anndata
from .common import keys_of, kind_of, load_record, new_record
from .scanpy_keys import dendrogram_of_tree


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
        return [
            ("obs", key),
            ("obs", f"{key}_state"),
            ("uns", key),
            ("uns", f"dendrogram_{key}"),
        ]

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
    def read(cls, adata: AnnData, key: str) -> ClusterRecord:
        """Return the record under ``key``, unless its cells have changed."""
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
            sizes, children, heights, genes = (
                np.asarray(stored[name])
                for name in ("sizes", "children", "heights", "genes")
            )
            record = cls(
                key,
                Tree(sizes, children, heights),
                int(stored["n_clusters"]),
                genes.reshape(-1, 2),
            )
            found = pd.Series(np.asarray(adata.obs[record.state_column])).value_counts()
            if found[found > 0].to_dict() == dict(
                zip(record.state_names, sizes, strict=True)
            ):
                return record
        msg = (
            f"The tree in `uns[{key!r}]` no longer fits `obs['{key}_state']`: cells "
            "were cut or joined, or that column was changed. Run `tl.cluster` again."
        )
        raise ValueError(msg)

    def entries(
        self, states: Groups, points: Floats, arguments: Mapping[str, object]
    ) -> list[Entry]:
        """Return the entries that store the tree, given the cells' states and points."""
        clusters, dendrogram = states.joined(self.tree.cut(self.n_clusters)), None
        if self.n_clusters > 1:
            linkage, centres = (
                self.tree.linkage(self.n_clusters),
                clusters.centroids(points),
            )
            dendrogram = dendrogram_of_tree(
                linkage, self.key, list(clusters.names), centres
            )
        content = {
            "n_clusters": self.n_clusters,
            "genes": self.genes.ravel().astype(str),
        }
        values = (
            pd.Categorical.from_codes(clusters.codes, pd.Index(clusters.names)),
            pd.Categorical.from_codes(states.codes, pd.Index(self.state_names)),
            new_record("cluster", arguments, **asdict(self.tree), **content),
            dendrogram,
        )
        return [
            (*place, value)
            for place, value in zip(self.places(self.key), values, strict=True)
        ]
