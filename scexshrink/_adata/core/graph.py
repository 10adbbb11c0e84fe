"""The graph of neighbours in scanpy's layout, with the coordinates that it was found in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from ..._methods.neighbors.checks import (
    fits_points,
    has_lost_neighbors,
    without_weak_links,
)
from ..._methods.neighbors.graph import neighbor_graph
from ..._utils.errors import OutOfDateError
from ..._utils.log import has_scanpy_1_13, notify
from ..._utils.types import Floats, Mask
from .links import graph_embedding
from .objects import Entry, loaded


def neighbors_call(obsm_key: str) -> str:
    """Return the call that finds a graph, as the installed scanpy spells it."""
    spelling = "use='obsm.{}'" if has_scanpy_1_13() else "use_rep={!r}"
    argument = spelling.format(obsm_key)
    return f"`sc.pp.neighbors(adata, {argument})`"


@dataclass(frozen=True)
class Graph:
    """A symmetric graph of cells × cells, and the cells × axes."""

    weights: sparse.csr_array
    points: Floats
    obsm_key: str

    def among(self, cells: Mask) -> "Graph":
        """Return the graph of the cells in a mask."""
        if cells.all():
            return self
        return Graph(self.weights[cells][:, cells], self.points[cells], self.obsm_key)


def _matrix(
    adata: AnnData, record: Mapping[str, Any], name: str
) -> sparse.csr_array | None:
    key = record.get(f"{name}_key", name)
    if key not in adata.obsp:
        return None
    matrix = sparse.csr_array(loaded(adata.obsp[key]))
    usable = matrix.dtype.itemsize >= 4 and matrix.dtype.kind == "f"
    return matrix if usable else matrix.astype(np.float32)


@dataclass(frozen=True)
class StoredGraph:
    """A graph as the object has it, which has not been held against its coordinates."""

    weights: sparse.csr_array
    distances: sparse.csr_array | None
    points: Floats
    obsm_key: str
    params: Mapping[str, Any]
    #: How to get a graph that fits.
    cure: str

    @classmethod
    def read(
        cls, adata: AnnData, neighbors_key: str | None, advised: str
    ) -> "StoredGraph":
        """Return the graph under a key; an error advises one in the ``obsm`` key given."""
        key = "neighbors" if neighbors_key is None else neighbors_key
        record = adata.uns.get(key, {})
        cure = f"Run `pp.recipe`, or {neighbors_call(advised)}."
        weights = _matrix(adata, record, "connectivities") if record else None
        if weights is None:
            msg = f"There is no graph of neighbours under `uns[{key!r}]`. {cure}"
            raise OutOfDateError(msg)
        params = record.get("params", {})
        # scanpy names no coordinates if it took its components, whose key it is changing.
        pca_key = "pca" if "pca" in adata.obsm else "X_pca"
        obsm_key = graph_embedding(adata, key) or pca_key
        if obsm_key not in adata.obsm:
            msg = f"The graph's coordinates are not in `obsm[{obsm_key!r}]`. {cure}"
            raise OutOfDateError(msg)
        if not np.all(np.isfinite(weights.data) & (weights.data >= 0)):
            msg = f"The graph has negative, NaN or infinite weights. {cure}"
            raise ValueError(msg)
        axes = slice(params.get("n_pcs") or None)
        return cls(
            weights=weights,
            distances=_matrix(adata, record, "distances"),
            points=np.asarray(adata.obsm[obsm_key], np.float32)[:, axes],
            obsm_key=obsm_key,
            params=params,
            cure=cure,
        )

    @property
    def strong_links(self) -> sparse.csr_array:
        """The weights that take part in a clustering."""
        return without_weak_links(self.weights)

    def checked(self) -> Graph:
        """Return the graph, or a new one in its coordinates if cells were cut."""
        points = self.points
        euclidean = (
            self.distances is not None and self.params.get("metric") == "euclidean"
        )
        links = (
            self.distances if self.distances is not None and euclidean else self.weights
        )
        finite = np.isfinite(points).all()
        if not finite or (
            links.nnz and not fits_points(links, points, are_distances=euclidean)
        ):
            msg = (
                f"The graph does not fit `obsm[{self.obsm_key!r}]`: it is of other "
                f"cells, or the coordinates have changed since it was made. {self.cure} "
                "With a `transformer`, pass its `metric` too."
            )
            raise OutOfDateError(msg)
        n_neighbors = int(np.ravel(loaded(self.params.get("n_neighbors", 15)))[0])
        n_neighbors = min(n_neighbors, len(points))
        weights = self.strong_links
        if has_lost_neighbors(links, n_neighbors):
            notify(
                "Some cells have lost most of their neighbours, as in a subset. They were "
                f"found again in `obsm[{self.obsm_key!r}]`, for this call only."
            )
            weights = without_weak_links(neighbor_graph(points, n_neighbors)[1])
        # The maximum also drops the zeros.
        return Graph(
            sparse.csr_array(weights.maximum(weights.T)), points, self.obsm_key
        )


def neighbors_entries(
    distances: sparse.csr_matrix, connectivities: sparse.csr_matrix, obsm_key: str
) -> list[Entry]:
    """Return the entries of a graph (cells × cells) that was found in ``obsm_key``."""
    params = {"n_neighbors": int(distances.indptr[1]) + 1, "use_rep": obsm_key}
    params |= {"method": "umap", "random_state": 0, "metric": "euclidean"}
    keys = {"connectivities_key": "connectivities", "distances_key": "distances"}
    graph = ("obsp", "distances", distances), ("obsp", "connectivities", connectivities)
    return [*graph, ("uns", "neighbors", {**keys, "params": params})]
