"""Whether a graph belongs to some coordinates, and which of its links count."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import distance

from ..._utils.types import Floats

#: A weight under the largest over this takes no part. Drawing a UMAP zeroes such weights,
#: and would otherwise change the next clusters.
_WEAKEST_LINK = 200.0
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


def fits_points(
    links: sparse.csr_array, points: Floats, *, are_distances: bool
) -> bool:
    """Return whether links have the lengths on record, or else are at least short."""
    entries = np.arange(0, links.nnz, links.nnz // _LINKS_CHECKED + 1)
    starts = np.searchsorted(links.indptr, entries, "right") - 1
    ends = links.indices[entries]
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1)
    recorded = links.data[entries]
    slack = 1e-3 * np.abs(points).max()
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


def without_weak_links(weights: Any) -> sparse.csr_array:
    """Return a graph with zeros for the weights that ``sc.tl.umap`` would zero in place."""
    is_strong = weights.data >= weights.data.max(initial=0) / _WEAKEST_LINK
    arrays = weights.data * is_strong, weights.indices, weights.indptr
    return sparse.csr_array(arrays, shape=weights.shape)


def has_lost_neighbors(links: sparse.csr_array, n_neighbors: int) -> bool:
    """Return whether some cell has under half of its neighbours, as in a subset."""
    lengths = np.diff(links.indptr)
    # A `transformer` of scanpy's may have found fewer neighbours than are recorded.
    usual = max(min(n_neighbors - 1, lengths.max()), 1)
    return bool(lengths.min() < usual / 2)
