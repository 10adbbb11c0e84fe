"""The record of ``tl.cluster``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._methods.clusters.tree import Tree
from ..._utils.checks import listing
from ..._utils.types import Array, Floats, Indices
from ..objects import require_anndata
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

    @property
    def state_column(self) -> str:
        """The ``obs`` column with the states."""
        return f"{self.key}_state"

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

    def write(
        self, adata: AnnData, states: Indices, centres: Floats, **arguments: object
    ) -> None:
        """Store it, given each cell's state or -1 and the clusters' centres (× axes)."""
        clusters = np.append(self.tree.cut(self.n_clusters), -1)[states]
        names = [str(k) for k in range(self.n_clusters)]
        adata.obs[self.key] = pd.Categorical.from_codes(clusters, pd.Index(names))
        adata.obs[self.state_column] = pd.Categorical.from_codes(
            states, pd.Index(self.state_names)
        )
        adata.uns[self.key] = new_record(
            "cluster",
            arguments,
            **asdict(self.tree),
            n_clusters=self.n_clusters,
            genes=self.genes.ravel().astype(str),
        )
        adata.uns.pop(f"dendrogram_{self.key}", None)
        if self.n_clusters > 1:
            linkage = self.tree.linkage(self.n_clusters)
            adata.uns[f"dendrogram_{self.key}"] = dendrogram_of_tree(
                linkage, self.key, names, centres
            )
