"""The graph of neighbours in scanpy's layout, with the coordinates that it was found in."""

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
    spelling = "use='obsm.{}'" if has_scanpy_1_13() else "use_rep={!r}"
    argument = spelling.format(obsm_key)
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
    usable = matrix.dtype.itemsize >= 4 and matrix.dtype.kind == "f"
    return matrix if usable else matrix.astype(np.float32)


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
        agreeing = np.isclose(others, recorded[some], 0.01, 1e-6).mean(axis=1)
        return bool(agreeing.max() > 0.9)
    shuffled = np.random.default_rng(0).permutation(ends)
    by_chance = np.linalg.norm(points[starts] - points[shuffled], axis=1)
    few_cells = links.nnz > len(points) ** 2 / 10
    return few_cells or bool(lengths.mean() <= 0.97 * by_chance.mean())


def read_graph(adata: AnnData, neighbors_key: str | None) -> Graph:
    """Return the graph under a key, or a new one in its coordinates if cells were cut."""
    key = "neighbors" if neighbors_key is None else neighbors_key
    record = adata.uns.get(key, {})
    ours = "X_ca_integrated" if "X_ca_integrated" in adata.obsm else "X_ca"
    cure = f"Run `pp.recipe`, or {neighbors_call(ours)}."
    if not record or (weights := _matrix(adata, record, "connectivities")) is None:
        msg = f"There is no graph of neighbours under `uns[{key!r}]`. {cure}"
        raise ValueError(msg)
    params = record.get("params", {})
    # scanpy names no coordinates if it took its components, whose key it is changing.
    pca_key = "pca" if "pca" in adata.obsm else "X_pca"
    obsm_key = graph_embedding(adata, key) or pca_key
    if obsm_key not in adata.obsm:
        msg = f"The graph's coordinates are not in `obsm[{obsm_key!r}]`. {cure}"
        raise ValueError(msg)
    axes = slice(params.get("n_pcs") or None)
    points = np.asarray(adata.obsm[obsm_key], np.float32)[:, axes]
    if not np.all(np.isfinite(weights.data) & (weights.data >= 0)):
        msg = f"The graph has negative, NaN or infinite weights. {cure}"
        raise ValueError(msg)
    distances = _matrix(adata, record, "distances")
    euclidean = distances is not None and params.get("metric") == "euclidean"
    links = distances if distances is not None and euclidean else weights
    finite = np.isfinite(points).all()
    if not finite or (links.nnz and not _fits(links, points, are_distances=euclidean)):
        msg = (
            f"The graph does not fit `obsm[{obsm_key!r}]`: it is of other cells, or the "
            f"coordinates have changed since it was made. {cure} With a "
            "`transformer`, pass its `metric` too."
        )
        raise ValueError(msg)
    n_neighbors = int(np.ravel(loaded(params.get("n_neighbors", 15)))[0])
    n_neighbors = min(n_neighbors, adata.n_obs)
    # A `transformer` may have found fewer neighbours than are recorded.
    lengths = np.diff(links.indptr)
    if lengths.min() >= max(min(n_neighbors - 1, lengths.max()), 1) / 2:
        return Graph(sparse.csr_array(weights.maximum(weights.T)), points, obsm_key)
    notify(
        "Some cells have lost most of their neighbours, as in a subset. They were found "
        f"again in `obsm[{obsm_key!r}]`, for this call only."
    )
    connectivities = neighbor_graph(points, n_neighbors)[1]
    return Graph(sparse.csr_array(connectivities), points, obsm_key)


def neighbors_entries(
    distances: sparse.csr_matrix, connectivities: sparse.csr_matrix, obsm_key: str
) -> list[Entry]:
    """Return the entries of a graph (cells × cells) that was found in ``obsm_key``."""
    params = {"n_neighbors": int(distances.indptr[1]) + 1, "use_rep": obsm_key}
    params |= {"method": "umap", "random_state": 0, "metric": "euclidean"}
    keys = {"connectivities_key": "connectivities", "distances_key": "distances"}
    graph = ("obsp", "distances", distances), ("obsp", "connectivities", connectivities)
    return [*graph, ("uns", "neighbors", {**keys, "params": params})]


def graph_embedding(adata: AnnData, neighbors_key: str = "neighbors") -> str | None:
    """Return the ``obsm`` key in which a graph was found, if its record names one."""
    params = adata.uns.get(neighbors_key, {}).get("params", {})
    if isinstance(name := params.get("use_rep"), str):
        return name
    return None
