"""The one form in which kernels see counts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._utils.types import Floats, Indices, Matrix
from ..kernels.scan import index_faults, is_whole_but_for_rounding

_EXACT_IN_FLOAT32 = 2**24


@dataclass(frozen=True)
class Block:
    """CSR rows without duplicate entries. Stored zeros and any order are allowed.

    The arrays may be views of the user's data.
    """

    indptr: Indices
    indices: Indices
    data: Floats
    n_cols: int

    @property
    def arrays(self) -> tuple[Indices, Indices, Floats]:
        """The first three arguments of every kernel that reads counts."""
        return self.indptr, self.indices, self.data

    def to_csr(self) -> sparse.csr_array:
        """Return a SciPy array on the same data."""
        shape = len(self.indptr) - 1, self.n_cols
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=shape)


def is_sparse(matrix: Matrix) -> bool:
    """Return whether this is a SciPy sparse matrix or array."""
    return sparse.issparse(matrix)


def _as_float(values: Floats) -> Floats:
    """Return float32 where that is exact, so that one compiled kernel serves most."""
    if values.dtype.itemsize <= 2 or values.dtype == np.float32 or values.size == 0:
        return values.astype(np.float32, copy=False)
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            narrow = values.astype(np.float32)
        if np.array_equal(narrow, values):
            return narrow
    elif values.max() <= _EXACT_IN_FLOAT32:
        return values.astype(np.float32)
    return values.astype(np.float64, copy=False)


def _as_counts(values: Floats) -> Floats:
    """Also round counts that a log and its inverse, say, have left slightly off."""
    floats = _as_float(values)
    if is_whole_but_for_rounding(floats):
        return _as_float(np.rint(floats))
    return floats


def as_block(matrix: Matrix, rows: slice = slice(None)) -> Block:
    """Return rows of a matrix in memory, without a copy where its layout allows."""
    if not is_sparse(matrix):
        dense = np.asarray(matrix[rows])
        filled = dense != 0
        indptr = np.concatenate([[0], np.cumsum(np.count_nonzero(filled, axis=1))])
        indices = (np.flatnonzero(filled) % dense.shape[1]).astype(np.int32)
        return Block(indptr, indices, _as_counts(dense[filled]), dense.shape[1])

    matrix = matrix.tocsr()
    start, stop, _ = rows.indices(matrix.shape[0])
    indptr = matrix.indptr[start : stop + 1].astype(np.int64)
    entries = slice(indptr[0], indptr[-1])
    columns = matrix.indices[entries].astype(np.int32, copy=False)
    counts = _as_counts(matrix.data[entries])
    block = Block(indptr - indptr[0], columns, counts, int(matrix.shape[1]))
    corrupt = np.any(np.diff(indptr) < 0) or block.indptr[-1] != len(block.data)
    duplicates = False
    if not corrupt:
        corrupt, duplicates = index_faults(block.indptr, block.indices, block.n_cols)
    if corrupt:
        msg = (
            "The sparse matrix is corrupt: its indices point outside it. "
            "Read or build it again."
        )
        raise ValueError(msg)
    if not duplicates:
        return block
    summed = block.to_csr().astype(np.float64, copy=True)
    summed.sum_duplicates()
    return as_block(summed)


def like(matrix: Matrix, block: Block) -> Matrix:
    """Return the block as an array of the same kind as ``matrix``, on new indices."""
    if not is_sparse(matrix):
        return block.to_csr().toarray()
    kind = sparse.csr_matrix if sparse.isspmatrix(matrix) else sparse.csr_array
    return kind(block.to_csr(), copy=True).asformat(matrix.format)
