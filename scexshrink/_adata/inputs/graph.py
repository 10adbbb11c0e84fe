"""The graph of neighbours in scanpy's layout, with the coordinates that it was found in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse
from scipy.spatial import distance

from ..._methods.neighbors.graph import neighbor_graph
from ..._utils.log import has_scanpy_1_13, notify
from ..._utils.types import Floats, Mask
from ..objects import Entry, loaded

#: So many of the graph's links are held against the coordinates.
_LINKS_CHECKED = 2000
#: scanpy records the Euclidean metric for any `transformer`, which may have used these.
_METRICS = (
    "sqeuclidean",
    "cityblock",
    "chebyshev",
    "cosine",
    "correlation",
    "canberra",
    "braycurtis",
)
_MINKOWSKI_POWERS = (1.5, 3, 4, 5)


def neighbors_call(obsm_key: str) -> str:
    """Return the call that finds a graph, as the installed scanpy spells it."""
    argument = (
        f"use='obsm.{obsm_key}'" if has_scanpy_1_13() else f"use_rep={obsm_key!r}"
    )
    return f"`sc.pp.neighbors(adata, {argument})`"


@dataclass(frozen=True)
class Graph:
    """A symmetric graph of cells × cells, and the cells × axes."""

    weights: sparse.csr_array
    points: Floats
    obsm_key: str

    def among(self, cells: Mask) -> tuple[sparse.csr_array, Floats]:
        """Return the weights and the points of the cells in a mask."""
        if cells.all():
            return self.weights, self.points
        return self.weights[cells][:, cells], self.points[cells]


def _matrix(
    adata: AnnData, record: Mapping[str, Any], name: str
) -> sparse.csr_array | None:
    key = record.get(f"{name}_key", name)
    if key not in adata.obsp:
        return None
    matrix = sparse.csr_array(loaded(adata.obsp[key]))
    return (
        matrix
        if matrix.dtype.itemsize >= 4 and matrix.dtype.kind == "f"
        else matrix.astype(np.float32)
    )


def _fits(links: sparse.csr_array, points: Floats, *, are_distances: bool) -> bool:
    """Return whether links have the lengths on record, or else are at least short."""
    entries = np.arange(0, links.nnz, links.nnz // _LINKS_CHECKED + 1)
    starts = np.searchsorted(links.indptr, entries, "right") - 1
    ends = links.indices[entries]
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1)
    recorded, slack = links.data[entries], 1e-3 * np.abs(points).max()
    if are_distances and np.mean(np.isclose(lengths, recorded, 0.01, slack)) > 0.9:
        return True
    if are_distances and np.ptp(recorded):
        metrics = [getattr(distance, name) for name in _METRICS]
        metrics += [partial(distance.minkowski, p=p) for p in _MINKOWSKI_POWERS]
        some = slice(None, None, len(entries) // 100 + 1)
        pairs = points[starts[some]].astype(float), points[ends[some]].astype(float)
        with np.errstate(all="ignore"):
            others = [list(map(metric, *pairs)) for metric in metrics]
        return bool(
            np.isclose(others, recorded[some], 0.01, 1e-6).mean(axis=1).max() > 0.9
        )
    shuffled = np.random.default_rng(0).permutation(ends)
    by_chance = np.linalg.norm(points[starts] - points[shuffled], axis=1)
    few_cells = links.nnz > len(points) ** 2 / 10
    return few_cells or bool(lengths.mean() <= 0.97 * by_chance.mean())


def read_graph(adata: AnnData, neighbors_key: str | None) -> Graph:
    """Return the graph under a key, or a new one in its coordinates if cells were cut."""
    key = "neighbors" if neighbors_key is None else neighbors_key
    record, ours = (
        adata.uns.get(key, {}),
        "X_ca_integrated" if "X_ca_integrated" in adata.obsm else "X_ca",
    )
    cure = f"Run `pp.recipe`, or {neighbors_call(ours)}."
    if not record or (weights := _matrix(adata, record, "connectivities")) is None:
        msg = f"There is no graph of neighbours under `uns[{key!r}]`. {cure}"
        raise ValueError(msg)
    params = record.get("params", {})
    # scanpy names no coordinates if it took its components, whose key it is changing.
    obsm_key = graph_embedding(adata, key) or (
        "pca" if "pca" in adata.obsm else "X_pca"
    )
    if obsm_key not in adata.obsm:
        msg = f"The graph's coordinates are not in `obsm[{obsm_key!r}]`. {cure}"
        raise ValueError(msg)
    points = np.asarray(adata.obsm[obsm_key], np.float32)[
        :, : params.get("n_pcs") or None
    ]
    if not np.all(np.isfinite(weights.data) & (weights.data >= 0)):
        msg = f"The graph has negative, NaN or infinite weights. {cure}"
        raise ValueError(msg)
    distances = _matrix(adata, record, "distances")
    euclidean = distances is not None and params.get("metric") == "euclidean"
    links = distances if distances is not None and euclidean else weights
    if not np.isfinite(points).all() or (
        links.nnz and not _fits(links, points, are_distances=euclidean)
    ):
        msg = (
            f"The graph does not fit `obsm[{obsm_key!r}]`: it is of other cells, or the "
            f"coordinates have changed since it was made. {cure} With a "
            "`transformer`, pass its `metric` too."
        )
        raise ValueError(msg)
    n_neighbors = int(np.ravel(loaded(params.get("n_neighbors", 15)))[0])
    n_neighbors = min(n_neighbors, adata.n_obs)
    lengths = np.diff(
        links.indptr
    )  # a `transformer` may have found fewer than recorded
    if lengths.min() >= max(min(n_neighbors - 1, lengths.max()), 1) / 2:
        return Graph(sparse.csr_array(weights.maximum(weights.T)), points, obsm_key)
    notify(
        "Some cells have lost most of their neighbours, as in a subset. They were found "
        f"again in `obsm[{obsm_key!r}]`, for this call only."
    )
    return Graph(
        sparse.csr_array(neighbor_graph(points, n_neighbors)[1]), points, obsm_key
    )


def neighbors_entries(
    distances: sparse.csr_matrix, connectivities: sparse.csr_matrix, obsm_key: str
) -> list[Entry]:
    """Return the entries of a graph (cells × cells) that was found in ``obsm_key``."""
    params = {
        "n_neighbors": int(distances.indptr[1]) + 1,
        "method": "umap",
        "random_state": 0,
        "metric": "euclidean",
        "use_rep": obsm_key,
    }
    keys = {"connectivities_key": "connectivities", "distances_key": "distances"}
    return [
        ("obsp", "distances", distances),
        ("obsp", "connectivities", connectivities),
        ("uns", "neighbors", {**keys, "params": params}),
    ]


def graph_embedding(adata: AnnData, neighbors_key: str = "neighbors") -> str | None:
    """Return the ``obsm`` key in which a graph was found, if its record names one."""
    params = adata.uns.get(neighbors_key, {}).get("params", {})
    if isinstance(name := params.get("use_rep"), str):
        return name
    return None
