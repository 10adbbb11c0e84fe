"""A few numbers by which a tree's inputs are known again, with no pass over the counts.

Each is a sum with fixed random weights, so it survives saving, and another order of a
sparse matrix's entries. A number that this kind of array cannot give cheaply is NaN.
"""

import numpy as np
from scipy import sparse

from ..._engine.blocks.block import is_sparse
from ..._engine.blocks.sources import read_rows
from ..._utils.types import Array, Floats, Indices, Matrix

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


def fingerprint(
    counts: Matrix,
    links: sparse.csr_array,
    points: Floats,
    batches: Indices,
    states: Indices,
) -> Floats:
    """Return the numbers for a tree's counts, graph, cells × axes, batches and states."""
    of_cells = np.column_stack([points.sum(axis=1, dtype=float), batches, states])
    by_column = np.einsum("i,ik->k", _weights(len(points)), of_cells)
    return np.array([*_of_counts(counts), _weighted_sum(links), *by_column])


def are_alike(first: Floats, second: Floats) -> bool:
    """Return whether two fingerprints agree in the numbers that both have."""
    known = np.isfinite(first) & np.isfinite(second)
    return bool(np.allclose(first[known], second[known], rtol=_ROUNDING, atol=0))
