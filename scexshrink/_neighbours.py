"""Nearest neighbours and k-means, from scikit-learn, which is imported on first use.

pynndescent would serve large tables too, but it compiles for a minute in every process.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from ._groups import members_of
from ._threads import n_threads, one_blas_thread
from ._types import Array

#: Up to this many pairs of points, the search is exact.
EXACT_PAIRS = 20_000**2
#: A larger one cuts the points into bins of about this size. A query names the nearest
#: few bins, and the queries of one bin search the most named, up to a number of points.
_BIN, _NAMED, _SEARCHED = 200, 4, 4000


def centres(
    points: Array, k: int, *, seed: int, sample: int = 4000, rounds: int = 20
) -> Array:
    """Return at most ``k`` means of a sample of the points."""
    from sklearn.cluster import KMeans

    chosen = np.random.default_rng(seed).permutation(len(points))[:sample]
    distinct = np.unique(points[chosen], axis=0)
    k = min(k, len(distinct))
    start = "k-means++" if k <= 100 else "random"  # the careful start is serial in k
    search = KMeans(k, init=start, n_init=1, max_iter=rounds, random_state=seed)
    # With more threads, the order of the sums would vary from run to run.
    with one_blas_thread(), threadpool_limits(1, user_api="openmp"):
        return np.asarray(search.fit(distinct).cluster_centers_)


def _exact(points: Array, queries: Array, k: int) -> tuple[Array, Array]:
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=k, algorithm="brute").fit(points)
    distances, positions = search.kneighbors(queries)
    return distances, positions


def _binned(points: Array, queries: Array, k: int) -> tuple[Array, Array]:
    n_bins = len(points) // _BIN
    means = centres(points, n_bins, sample=30 * n_bins, rounds=5, seed=0)
    named = _exact(means, queries, min(_NAMED, len(means)))[1]
    homes = named if queries is points else _exact(means, points, 1)[1]
    members = members_of(homes[:, 0], len(means))
    sizes = np.array([len(cells) for cells in members])
    distances = np.empty((len(queries), k), np.float32)
    positions = np.empty((len(queries), k), np.intp)
    for mean, askers in zip(means, members_of(named[:, 0], len(means)), strict=True):
        if len(askers):
            votes = np.bincount(named[askers].ravel(), minlength=len(means))
            order = np.lexsort([np.linalg.norm(means - mean, axis=1), -votes])
            enough = np.searchsorted(np.cumsum(sizes[order]), max(_SEARCHED, 20 * k))
            pool = np.concatenate([members[b] for b in order[: enough + 1]])
            distances[askers], among = _exact(points[pool], queries[askers], k)
            positions[askers] = pool[among]
    return distances, positions


def nearest(points: Array, queries: Array, k: int) -> tuple[Array, Array]:
    """Return each query's distances to its ``k`` nearest points, and their positions."""
    import sklearn.neighbors  # noqa: F401  # its OpenMP must be loaded to be limited

    exact = len(points) * len(queries) <= EXACT_PAIRS or len(points) <= 2 * _SEARCHED
    with one_blas_thread(), threadpool_limits(n_threads(), user_api="openmp"):
        return (_exact if exact else _binned)(points, queries, k)


def nearest_others(points: Array, k: int) -> tuple[Array, Array]:
    """Return the same as ``nearest`` for the points themselves, each without itself."""
    distances, positions = nearest(points, points, k + 1)
    others = positions != np.arange(len(points))[:, None]
    others[others.all(axis=1), -1] = False  # among equal points, one may miss itself
    return distances[others].reshape(-1, k).astype(np.float32, copy=False), positions[
        others
    ].reshape(-1, k)
