"""The graph of neighbours in scanpy's layout, with the coordinates that it was found in."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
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
from .objects import Entry, free_name, loaded
from .sources import RecipeRecord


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

    def found_again(self, n_neighbors: int) -> "Graph":
        """Return a new graph of the same points."""
        links = neighbor_graph(self.points, min(n_neighbors, len(self.points)))[1]
        return replace(self, weights=_symmetric(without_weak_links(links)))


def _symmetric(weights: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(weights.maximum(weights.T))  # which also drops the zeros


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
    n_neighbors: int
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
            n_neighbors=graph_size(adata, key),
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
        graph = Graph(_symmetric(self.strong_links), points, self.obsm_key)
        if not has_lost_neighbors(links, min(self.n_neighbors, len(points))):
            return graph
        notify(
            "Some cells have lost most of their neighbours, as in a subset. They were "
            f"found again in `obsm[{self.obsm_key!r}]`, for this call only."
        )
        return graph.found_again(self.n_neighbors)


def neighbors_entries(
    distances: sparse.csr_matrix, connectivities: sparse.csr_matrix, obsm_key: str
) -> list[Entry]:
    """Return the entries of a graph (cells × cells) that was found in ``obsm_key``."""
    params = {"n_neighbors": int(distances.indptr[1]) + 1, "use_rep": obsm_key}
    params |= {"method": "umap", "random_state": 0, "metric": "euclidean"}
    keys = {"connectivities_key": "connectivities", "distances_key": "distances"}
    graph = ("obsp", "distances", distances), ("obsp", "connectivities", connectivities)
    return [*graph, ("uns", "neighbors", {**keys, "params": params})]


def graph_size(adata: AnnData, key: str = "neighbors") -> int:
    """Return the ``n_neighbors`` of a graph."""
    params = adata.uns.get(key, {}).get("params", {})
    return int(np.ravel(loaded(params.get("n_neighbors", 15)))[0])


def clearing_graph(adata: AnnData) -> list[Entry]:
    """Return entries that clear the default graph, and keep one of the user's own."""
    record = adata.uns.get("neighbors", {})
    recipe = RecipeRecord.read(adata)
    names = [name for name in ("distances", "connectivities") if name in adata.obsp]
    cleared: list[Entry] = [
        ("uns", "neighbors", None),
        *(("obsp", name, None) for name in names),
    ]
    is_the_recipes = (
        recipe
        and (graph_embedding(adata), graph_size(adata))
        == (recipe.obsm_key, recipe.n_neighbors)
        and record["params"].get("metric") == "euclidean"
    )
    if not names or is_the_recipes:
        return cleared
    key = free_name("neighbors_before", adata.uns)
    notify(f"The earlier graph is kept, for scanpy's `neighbors_key={key!r}`.")
    entries: list[Entry] = [("obsp", f"{key}_{n}", adata.obsp[n].copy()) for n in names]
    keys = {f"{name}_key": f"{key}_{name}" for name in names}
    return [*entries, ("uns", key, {**deepcopy(record), **keys}), *cleared]
