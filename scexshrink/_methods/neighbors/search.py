"""Nearest neighbours, by faiss, which is imported on first use.

Points and queries are arrays of cells × axes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._utils.threads import in_threads, n_threads, spans
from ..._utils.types import Floats, Indices

#: Up to this many pairs of a query and a point, the search is exact.
EXACT_PAIRS = 20_000**2
#: A larger one cuts the points into lists of about this size, by k-means, and each query
#: searches so many of the nearest lists.
_LIST, _PROBES = 160, 44
#: k-means sees so many points for each list.
_TRAINING = 30
#: The index gets coordinates up to this size. Half precision ends at 65,504.
_LARGEST = 2.0**14
#: faiss ranks by distances that lose digits, so it finds a few more for an exact ranking.
_SPARE = 2
_QUERIES_AT_ONCE = 2**12


@contextmanager
def _faiss() -> Iterator[Any]:
    """Yield faiss, on as many threads as a call may use."""
    import faiss

    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(n_threads())
    try:
        yield faiss
    finally:
        faiss.omp_set_num_threads(before)


def _n_lists(n_points: int) -> int:
    """Let lists grow with very many points, or finding them would outweigh the search."""
    return max(int(min(n_points / _LIST, 5 * n_points**0.5)), 1)


def _empty_index(faiss: Any, sample: Floats, n_lists: int) -> Any:
    """Return an inverted file that holds each point's step from its list's centre.

    The steps are in half precision, which is searched nearly twice as fast.
    """
    n_axes, half = sample.shape[1], faiss.ScalarQuantizer.QT_fp16
    centres = faiss.IndexFlatL2(n_axes)
    index = faiss.IndexIVFScalarQuantizer(centres, n_axes, n_lists, half)
    index.cp.niter, index.cp.min_points_per_centroid = 4, 1
    index.train(sample)
    return index


def _in_lists(faiss: Any, points: Floats, queries: Floats, k: int) -> Indices:
    """Return queries × k positions from an inverted file; -1 where it had too few."""
    largest = float(max(points.max(), -points.min())) or 1.0

    def prepared(some: Floats) -> Floats:
        """Scale into the range of half precision, and fill whole vector registers."""
        return np.pad(some / largest * _LARGEST, [(0, 0), (0, -some.shape[1] % 8)])

    n_lists = _n_lists(len(points))
    drawn = np.random.default_rng(0).permutation(len(points))[: _TRAINING * n_lists]
    index = _empty_index(faiss, prepared(points[drawn]), n_lists)
    index.nprobe = min(max(_PROBES, 8 * k * n_lists // len(points)), n_lists)
    lists = np.empty((len(queries), index.nprobe), np.int32)
    for span in spans(len(queries), _QUERIES_AT_ONCE):
        lists[span] = index.quantizer.assign(prepared(queries[span]), index.nprobe)
    for span in spans(len(points), _QUERIES_AT_ONCE):
        added = prepared(points[span])
        if queries is points:  # their nearest lists are known already
            homes = lists[span, 0].astype(np.int64)
            index.add_core(
                len(added), faiss.swig_ptr(added), None, faiss.swig_ptr(homes)
            )
        else:
            index.add(added)
    # Queries of one list go together, so that they find the same points in the cache.
    order = np.argsort(lists[:, 0], kind="stable")
    positions = np.empty((len(queries), k), np.int64)
    for span in spans(len(queries), _QUERIES_AT_ONCE):
        some = order[span]
        probed = lists[some].astype(np.int64)
        positions[some] = index.search_preassigned(
            prepared(queries[some]), k, probed, np.zeros(probed.shape, np.float32)
        )[1]
    return positions


def _candidates(points: Floats, queries: Floats, k: int) -> Indices:
    """Return queries × k positions, in about the order of their distances."""
    indexing = len(points) * (_n_lists(len(points)) + _LIST * _PROBES)
    exact = len(points) * len(queries) <= max(EXACT_PAIRS, indexing)
    with _faiss() as faiss:
        positions = (
            np.full((len(queries), k), -1)
            if exact
            else _in_lists(faiss, points, queries, k)
        )
        left = np.flatnonzero(positions[:, -1] < 0)
        for span in spans(len(left), _QUERIES_AT_ONCE):
            positions[left[span]] = faiss.knn(queries[left[span]], points, k)[1]
    return positions


def nearest(points: Floats, queries: Floats, k: int) -> tuple[Floats, Indices]:
    """Return the distances to the nearest points, and their positions; queries × k."""
    same, points = queries is points, np.ascontiguousarray(points, np.float32)
    queries = points if same else np.ascontiguousarray(queries, np.float32)
    candidates = _candidates(points, queries, min(k + _SPARE, len(points)))
    distances, positions = np.empty((len(queries), k), np.float32), candidates[:, :k]

    def rank(span: slice) -> None:
        steps = points[candidates[span]] - queries[span, None]
        squares = np.einsum("ijk,ijk->ij", steps, steps)
        order = np.lexsort([candidates[span], squares])[:, :k]
        distances[span] = np.sqrt(np.take_along_axis(squares, order, axis=1))
        positions[span] = np.take_along_axis(candidates[span], order, axis=1)

    list(in_threads(rank, spans(len(queries), 2**9)))
    return distances, positions


def _duplicates(points: Floats, k: int) -> list[Indices]:
    """Return the positions of each set of more than ``k`` + 1 equal points."""
    mix = np.random.default_rng(0).integers(
        2**63, size=points.shape[1], dtype=np.uint64
    )
    bits = np.ascontiguousarray(points, np.float32).view(np.uint32)
    hashes = np.concatenate(
        [bits[span] @ mix for span in spans(len(bits), _QUERIES_AT_ONCE)]
    )
    order = np.argsort(hashes, kind="stable")
    _, firsts, sizes = np.unique(hashes[order], return_index=True, return_counts=True)
    large = sizes > k + 1
    return [order[i : i + n] for i, n in zip(firsts[large], sizes[large], strict=True)]


def nearest_others(points: Floats, k: int) -> tuple[Floats, Indices]:
    """Return the same as ``nearest`` for the points themselves, each without itself.

    Many equal points are joined in a ring. A search would give them all the same few
    neighbours, and work on the graph would then grow with the square of their number.
    """
    duplicates, searched = _duplicates(points, k), np.ones(len(points), bool)
    for copies in duplicates:
        searched[copies[k + 1 :]] = False
    rows, among = np.flatnonzero(searched), points[searched] if duplicates else points
    lengths, near = nearest(among, among, k + 1)
    others = near != np.arange(len(among))[:, None]
    others[others.all(axis=1), -1] = False  # among equal points, one may miss itself
    distances = np.zeros((len(points), k), np.float32)
    positions = np.empty((len(points), k), np.intp)
    distances[rows], positions[rows] = (
        lengths[others].reshape(-1, k),
        rows[near[others]].reshape(-1, k),
    )
    for copies in duplicates:
        positions[copies] = copies[
            (np.arange(len(copies))[:, None] + np.arange(1, k + 1)) % len(copies)
        ]
    return distances, positions
