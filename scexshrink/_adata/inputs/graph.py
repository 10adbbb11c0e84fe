"""The graph of neighbours that an object has, with the coordinates that it was found in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from ..._methods.neighbors.graph import neighbor_graph
from ..._utils.log import notify
from ..._utils.types import Floats
from ..objects import loaded
from ..records.scanpy_keys import graph_embedding

#: So many of the graph's links are held against the coordinates.
_LINKS_CHECKED = 2000
_CURE = (
    "Run `pp.recipe`, or `sc.pp.neighbors` with `use_rep='X_ca'` or "
    "`'X_ca_integrated'`."
)


@dataclass(frozen=True)
class Graph:
    """A symmetric graph of cells × cells, and the cells × axes."""

    weights: sparse.csr_array
    points: Floats
    obsm_key: str


def _matrix(
    adata: AnnData, record: Mapping[str, Any], name: str
) -> sparse.csr_array | None:
    key = record.get(f"{name}_key", name)
    return sparse.csr_array(loaded(adata.obsp[key])) if key in adata.obsp else None


def _fits(links: sparse.csr_array, points: Floats, *, are_distances: bool) -> bool:
    """Return whether links have the lengths on record, or else are at least short."""
    entries = np.arange(0, links.nnz, links.nnz // _LINKS_CHECKED + 1)
    starts = np.searchsorted(links.indptr, entries, "right") - 1
    ends = links.indices[entries]
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1)
    if are_distances:
        slack = 1e-3 * np.abs(points).max()
        return bool(
            np.mean(np.isclose(lengths, links.data[entries], 0.01, slack)) > 0.9
        )
    shuffled = np.random.default_rng(0).permutation(ends)
    by_chance = np.linalg.norm(points[starts] - points[shuffled], axis=1)
    few_cells = links.nnz > len(points) ** 2 / 10
    return few_cells or bool(lengths.mean() <= 0.97 * by_chance.mean())


def read_graph(adata: AnnData, neighbors_key: str | None) -> Graph:
    """Return the graph under a key, or a new one in its coordinates if cells were cut."""
    key = "neighbors" if neighbors_key is None else neighbors_key
    record = adata.uns.get(key, {})
    if not record or (weights := _matrix(adata, record, "connectivities")) is None:
        msg = f"There is no graph of neighbours under `uns[{key!r}]`. {_CURE}"
        raise ValueError(msg)
    params, obsm_key = record.get("params", {}), graph_embedding(adata, key) or "X_pca"
    if obsm_key not in adata.obsm:
        msg = f"The graph's coordinates are not in `obsm[{obsm_key!r}]`. {_CURE}"
        raise ValueError(msg)
    points = np.asarray(adata.obsm[obsm_key], np.float32)[
        :, : params.get("n_pcs") or None
    ]
    distances = _matrix(adata, record, "distances")
    euclidean = distances is not None and params.get("metric") == "euclidean"
    links = distances if distances is not None and euclidean else weights
    if not np.isfinite(points).all() or (
        links.nnz and not _fits(links, points, are_distances=euclidean)
    ):
        msg = (
            f"The graph does not fit `obsm[{obsm_key!r}]`: it is of other cells, or the "
            f"coordinates have changed since it was made. {_CURE}"
        )
        raise ValueError(msg)
    n_neighbors = int(np.ravel(loaded(params.get("n_neighbors", 15)))[0])
    n_neighbors = min(n_neighbors, adata.n_obs)
    if np.diff(links.indptr).min() >= (n_neighbors - 1) / 2:
        return Graph(sparse.csr_array(weights.maximum(weights.T)), points, obsm_key)
    notify(
        "Some cells have lost most of their neighbours, as in a subset. They were found "
        f"again in `obsm[{obsm_key!r}]`, for this call only."
    )
    return Graph(
        sparse.csr_array(neighbor_graph(points, n_neighbors)[1]), points, obsm_key
    )
