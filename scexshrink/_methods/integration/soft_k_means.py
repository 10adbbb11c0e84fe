"""Soft k-means on the cosine, as in Harmony (Korsunsky et al. 2019).

Cell i, with the coordinates y_i, belongs to cluster k, with the unit vector c_k, by its
responsibility

    r_ik ∝ exp(2 cos(y_i, c_k) / σ)        closed over k

Cells are arrays of cells × axes in float32.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import one_openmp_thread, spans
from ..._utils.types import Floats, Indices

#: 2 / σ, for σ = 0.05. That is half of Harmony's width; a wider one integrated no better.
SHARPNESS = np.float32(2 / 0.05)
#: There is a cluster for every so many cells, up to a limit. Both are Harmony's.
CELLS_PER_CLUSTER = 30
MOST_CLUSTERS = 100
#: The first centres need only be rough, since every round moves them.
_K_MEANS_ITERATIONS = 20
#: A floor on the logits, which keeps squared responsibilities out of the slow subnormals.
_LEAST_LOGIT = -30
#: The most cells that are worked on at once, whose responsibilities fit in the cache.
_CHUNK = 2048


def directions(cells: Floats) -> Floats:
    """Return unit vectors; the origin stays where it is."""
    lengths = np.sqrt(np.einsum("ik,ik->i", cells, cells))[:, None]
    return np.asarray(cells / np.where(lengths > 0, lengths, 1), np.float32)


def chunks(batches: Groups) -> Iterator[tuple[int, Indices]]:
    """Yield a batch and the positions of some of its cells, until all were named."""
    for batch, members in enumerate(batches.members()):
        for span in spans(len(members), _CHUNK):
            yield batch, members[span]


def logits(unit_cells: Floats, centres: Floats) -> Floats:
    """Return 2 cos / σ as cells × clusters, from unit vectors."""
    return np.asarray(unit_cells @ (centres.T * SHARPNESS))


def softmax(values: Floats) -> Floats:
    """Return the exponentials of cells × clusters, closed for each cell."""
    values = values - values.max(axis=1, keepdims=True)
    np.maximum(values, _LEAST_LOGIT, out=values)
    np.exp(values, out=values)
    values *= 1 / (values @ np.ones(values.shape[1], np.float32))[:, None]
    return np.asarray(values)


def k_means(unit_cells: Floats, k: int, *, seed: int) -> Floats:
    """Return at most ``k`` centres (× axes), by hard k-means on a sample of the cells."""
    from sklearn.cluster import KMeans

    shuffled = np.random.default_rng(seed).permutation(len(unit_cells))
    sample = unit_cells[shuffled[: CELLS_PER_CLUSTER * MOST_CLUSTERS]]
    distinct = np.unique(sample, axis=0)
    search = KMeans(
        min(k, len(distinct)), n_init=1, max_iter=_K_MEANS_ITERATIONS, random_state=seed
    )
    with one_openmp_thread(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        return np.asarray(search.fit(distinct).cluster_centers_)
