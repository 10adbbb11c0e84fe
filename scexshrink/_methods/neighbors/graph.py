"""The graph of neighbours, weighted as UMAP and scanpy do (McInnes et al. 2018).

The umap package computes the same, but compiles for some seconds in every process.
"""

import numpy as np
from scipy import sparse

from ..._engine.ordering import by_position, inverse
from ..._utils.threads import in_threads, spans
from ..._utils.types import Floats
from .search import nearest_others

_BISECTIONS = 24
#: A cell's bandwidth is at least this share of its mean distance, and at most its inverse.
_NARROWEST = 1e-3
_CELLS_AT_ONCE = 2**13


def _memberships(distances: Floats) -> Floats:
    """Return exp(−(d − ρ) / σ) for cells × their other neighbours.

    ρ is the least positive distance, and σ makes a row sum to log₂ of the number of
    neighbours, the cell itself included.
    """
    size = distances.shape[1] + 1
    least = distances.min(axis=1, where=distances > 0, initial=np.inf, keepdims=True)
    mean = distances.sum(axis=1, keepdims=True) / size
    excess = np.maximum(distances - least, 0) / np.where(mean > 0, mean, 1)
    step = np.float32(-np.log(_NARROWEST))
    log_rate = np.zeros_like(mean)
    for _ in range(_BISECTIONS):
        step /= 2
        weights = np.exp(-np.minimum(excess * np.exp(log_rate), 80))
        too_wide = weights @ np.ones((size - 1, 1), np.float32) > np.log2(size)
        log_rate += np.where(too_wide, step, -step)
    return np.asarray(weights)


def neighbor_graph(
    points: Floats, n_neighbors: int
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return the distances and the connectivities of cells (× axes), as cells × cells.

    As in scanpy, ``n_neighbors`` counts the cell itself.
    """
    order = by_position(points)
    distances, positions = nearest_others(points[order], n_neighbors - 1)
    parts = [distances[span] for span in spans(len(points), _CELLS_AT_ONCE)]
    weights = np.concatenate(list(in_threads(_memberships, parts)))
    back = inverse(order)
    distances, weights, positions = (
        distances[back],
        weights[back],
        order[positions[back]],
    )
    indptr = np.arange(len(points) + 1) * positions.shape[1]
    shape = len(points), len(points)
    lengths, directed = (
        sparse.csr_matrix((values.ravel(), positions.flatten(), indptr.copy()), shape)
        for values in (distances, weights)
    )
    directed.sort_indices()
    turned = directed.T.tocsr()
    return lengths, sparse.csr_matrix(directed + turned - directed.multiply(turned))
