"""Communities of the graph, cut too finely on purpose, by igraph's Leiden."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

import joblib
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._engine.groups import Groups, positions_in
from ..._engine.ordering import by_position, inverse
from ..._utils.threads import spans
from ..._utils.types import Floats, Indices
from ..neighbors.search import nearest

#: Twice the usual resolution, so that a community seldom holds two types. What is cut too
#: finely is joined again.
_RESOLUTION = 2
#: As scanpy advises for igraph's Leiden.
_ITERATIONS = 2
#: A smaller community has too few cells for a variance, and goes to the nearest community.
_FEWEST_CELLS = 3
#: So do the smallest communities beyond this number, as in a graph of many components.
_MOST_COMMUNITIES = 400
#: From so many cells on, Leiden sees small groups of them in place of single cells.
CHAINED_FROM = 20_000
#: So many times, each cell then moves to the community that has most of its weight.
_MOVES = 3
_seeding = threading.Lock()


def require_igraph() -> None:
    """Refuse to go on without igraph, which is an extra."""
    try:
        import igraph  # noqa: F401
    except ImportError:
        msg = (
            "Clusters need igraph. Install scexshrink with its extra `leiden`, as in "
            '`pip install ".[leiden]"`, or run `pip install igraph`.'
        )
        raise ImportError(msg) from None


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed Python's ``random``, which igraph draws from by default, and then restore it."""
    with _seeding:
        state = random.getstate()
        random.seed(seed)
        try:
            yield
        finally:
            random.setstate(state)


def _igraph_draws_from_random() -> bool:
    import igraph

    with _seeded(0):
        state = random.getstate()
        igraph.Graph.Erdos_Renyi(2, 0.5)
        return random.getstate() != state


def _leiden(graph: sparse.csr_array, seed: int, degrees: Floats | None) -> Indices:
    """Return each node's community; nodes that link to themselves need ``degrees``."""
    import igraph

    links = sparse.triu(graph, 1)
    # igraph takes pairs from an iterator four times as fast as from an array.
    ends = (
        zip(links.row[part].tolist(), links.col[part].tolist(), strict=True)
        for part in spans(links.nnz, 2**16)
    )
    igraph.set_random_number_generator(random)
    network = igraph.Graph(graph.shape[0], chain.from_iterable(ends))
    with _seeded(seed):
        found = network.community_leiden(
            "modularity",
            links.data.astype(np.float64),
            resolution=_RESOLUTION,
            n_iterations=_ITERATIONS,
            node_weights=degrees,
        )
    return np.array(found.membership)


def _cut(graph: sparse.csr_array, seed: int, degrees: Floats | None = None) -> Indices:
    if _igraph_draws_from_random():
        return _leiden(graph, seed, degrees)
    # igraph cannot say which generator it was given, so that could not be put back.
    (communities,) = joblib.Parallel(2)([joblib.delayed(_leiden)(graph, seed, degrees)])
    return np.asarray(communities)


def _heaviest(weights: sparse.csr_array) -> tuple[Indices, Indices]:
    """Return the rows and columns of the entries that are the largest of their rows."""
    lengths = np.diff(weights.indptr)
    largest = np.maximum.reduceat(weights.data, weights.indptr[:-1][lengths > 0])
    where = np.flatnonzero(weights.data == np.repeat(largest, lengths[lengths > 0]))
    return np.searchsorted(weights.indptr, where, "right") - 1, weights.indices[where]


def _chains(graph: sparse.csr_array, points: Floats) -> Groups:
    """Coarsen a graph: return the groups that each cell's strongest link makes."""
    cells, ends = _heaviest(graph)
    squares = np.empty(len(cells))
    for part in spans(len(cells), 2**12):
        squares[part] = np.square(points[cells[part]] - points[ends[part]]).sum(axis=1)
    # Of equal links, the shortest is set last.
    order = np.argsort(-squares, kind="stable")
    strongest = np.arange(len(points))
    strongest[cells[order]] = ends[order]
    links = Groups.numbered(strongest, len(points)).indicator()
    return Groups.numbered(connected_components(links, directed=False)[1])


def _cut_in_chains(graph: sparse.csr_array, points: Floats, seed: int) -> Indices:
    """Cut the coarsened graph, and refine that by label propagation among the cells."""
    chains = _chains(graph, points)
    coarse = chains.links(graph, graph.dtype)
    degrees = coarse.sum(axis=1, dtype=np.float64)
    communities = _cut(coarse, seed, degrees)[chains.codes]
    for _ in range(_MOVES):
        cells, ends = _heaviest(Groups.numbered(communities).links_from_cells(graph))
        communities[cells] = ends
    return communities


def leiden_seed(rng: np.random.Generator) -> int:
    """Draw a seed that igraph takes."""
    return int(rng.integers(2**31))


def find_communities(graph: sparse.csr_array, points: Floats, seed: int) -> Groups:
    """Return the communities, given a symmetric graph and the cells × axes."""
    order = by_position(points)
    graph = graph[order][:, order]
    graph.sort_indices()
    return _communities(graph, points[order], seed).in_order(inverse(order))


def _communities(graph: sparse.csr_array, points: Floats, seed: int) -> Groups:
    # A graph without weights has no strongest links.
    chained = len(points) >= CHAINED_FROM and np.any(graph.data != graph.data[:1])
    communities = _cut_in_chains(graph, points, seed) if chained else _cut(graph, seed)
    sizes = np.bincount(communities)
    stays = sizes >= _FEWEST_CELLS
    stays[np.argsort(-sizes, kind="stable")[_MOST_COMMUNITIES:]] = False
    if not stays.any():
        return Groups.one(len(points))
    communities = positions_in(stays)[communities]
    stray = communities < 0
    if stray.any():
        centres = Groups.numbered(communities).centroids(points)
        communities[stray] = nearest(centres, points[stray], 1)[1][:, 0]
    return Groups.numbered(communities)
