"""A UMAP of the cells, for which a large study lays out only some.

The umap package compiles for longer in each process than this takes for most studies.
"""

import numpy as np
from scipy import sparse

from .._engine.groups import Groups
from .._engine.kernels.layout import lay_out
from .._engine.ordering import by_position, inverse
from .._utils.types import Floats
from .labels import N_NEIGHBORS, Neighbors
from .neighbors.graph import neighbor_graph

#: Beyond twice so many cells, about so many are laid out, with at least so many of each
#: group. The others are placed by their neighbours.
_LAID_OUT = 10_000
_OF_EACH_GROUP = 100
_EPOCHS = 200
#: The start is the first two principal axes, averaged so often over each cell's neighbours,
#: and with this standard deviation.
_SMOOTHINGS = 10
_SPREAD = 4


def _of_all(points: Floats) -> Floats:
    graph = sparse.csr_array(neighbor_graph(points, min(N_NEIGHBORS, len(points)))[1])
    graph.sort_indices()
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :2]
    start = np.zeros((len(points), 2))
    start[:, : axes.shape[1]] = centred @ axes
    for _ in range(_SMOOTHINGS):
        start = graph @ start / graph.sum(axis=1)[:, None]
    start *= _SPREAD / (start.std() or 1)
    start += np.random.default_rng(0).normal(0, 0.01, start.shape)
    arrays = graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data
    return lay_out(*arrays, _EPOCHS, start.astype(np.float32))


def umap(points: Floats, groups: Groups | None) -> Floats:
    """Return cells × 2. Without ``groups`` to show what is rare, all cells are laid out."""
    order = by_position(points)
    points = np.asarray(points, np.float32)[order]
    if groups is None or len(points) <= 2 * _LAID_OUT:
        return _of_all(points)[inverse(order)]
    rng = np.random.default_rng(0)
    chosen = groups.in_order(order).sample(_LAID_OUT, _OF_EACH_GROUP, rng)
    laid_out = _of_all(points[chosen])
    places = Neighbors.among(points[chosen], points).median_position(laid_out)
    places[chosen] = laid_out
    return np.asarray(places, np.float32)[inverse(order)]
