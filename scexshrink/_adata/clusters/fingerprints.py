"""A few numbers by which a tree's inputs are known again, with no pass over the counts.

Each is a sum with fixed random weights, so it survives saving, and another order of a
sparse matrix's entries. A number that this kind of array cannot give cheaply is NaN.
"""

import numpy as np
from scipy import sparse

from ..._engine.blocks.block import is_sparse
from ..._engine.blocks.sources import read_rows
from ..._engine.groups import Groups
from ..._utils.types import Array, Floats, Matrix
from ..core.counts import Counts
from ..core.graph import StoredGraph

#: So many cells' counts are looked at: the first, and as many spread over all.
_SAMPLE_ROWS = 200
_ROUNDING = 1e-9


def _weights(length: int) -> Floats:
    return np.random.default_rng(0).random(length)


def _weighted_sum(table: Array | sparse.csr_array) -> float:
    by_row = table @ _weights(table.shape[1])
    return float(np.sum(by_row * _weights(table.shape[0])))


def _of_counts(counts: Matrix) -> list[float]:
    first = _weighted_sum(read_rows(counts, slice(_SAMPLE_ROWS)).to_csr())
    spread = n_stored = np.nan
    if isinstance(counts, np.ndarray) or is_sparse(counts):
        step = counts.shape[0] // _SAMPLE_ROWS + 1
        spread = _weighted_sum(read_rows(counts, slice(0, None, step)).to_csr())
    if is_sparse(counts):
        n_stored = counts.nnz
    return [counts.shape[1], first, spread, n_stored]


def fingerprint_of(
    counts: Counts, graph: StoredGraph, batches: Groups, states: Groups
) -> Floats:
    """Return the numbers for what a tree was grown from, and for its states."""
    places = graph.points.sum(axis=1, dtype=float)
    of_cells = np.column_stack([places, batches.codes, states.codes])
    by_column = np.einsum("i,ik->k", _weights(len(places)), of_cells)
    of_graph = _weighted_sum(graph.strong_links)
    return np.array([*_of_counts(counts.matrix), of_graph, *by_column])


def are_alike(first: Floats, second: Floats) -> bool:
    """Return whether two fingerprints agree in the numbers that both have."""
    known = np.isfinite(first) & np.isfinite(second)
    return bool(np.allclose(first[known], second[known], rtol=_ROUNDING, atol=0))
