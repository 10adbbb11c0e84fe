"""Opening each kind of matrix as a table."""

import sys
from functools import partial

import numpy as np
from scipy import sparse

from ..._utils.memory import require_memory
from ..._utils.types import Indices, Mask, Matrix
from .block import Block, as_block, is_sparse
from .table import Table

#: A block has enough entries to outweigh its share of the sums.
_FEWEST = 2**19
_MOST = 2**22
#: Within those bounds, a table has this many blocks, which spread over the cores.
_BLOCKS = 32


def is_dask(matrix: Matrix) -> bool:
    """Return whether this is a dask array, without importing dask."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(matrix, module.Array)


def is_backed_sparse(matrix: Matrix) -> bool:
    """Return whether this is one of anndata's sparse matrices on disk."""
    abc = sys.modules.get("anndata.abc")  # absent if the caller has only arrays
    return abc is not None and isinstance(matrix, abc.CSRDataset | abc.CSCDataset)


def n_stored(matrix: Matrix) -> int:
    """Return the number of stored entries of a matrix in memory or on disk."""
    if is_backed_sparse(matrix):
        return int(matrix.group["data"].shape[0])
    if is_sparse(matrix):
        return int(matrix.nnz)
    return int(matrix.shape[0]) * int(matrix.shape[1])


def cut_rows(indptr: Indices) -> Indices:
    """Cut rows into runs of like size; a row counts for at least 32 entries."""
    work = indptr + 32 * np.arange(len(indptr))
    size = np.clip(work[-1] // _BLOCKS, _FEWEST, _MOST)
    cuts = np.searchsorted(work, np.arange(size, work[-1] - size // 2, size))
    return np.unique([0, *cuts, len(indptr) - 1])


def read_rows(matrix: Matrix, rows: slice) -> Block:
    """Return some rows of any kind of matrix."""
    part = matrix[slice(*rows.indices(matrix.shape[0]))]
    return as_block(part.compute() if is_dask(part) else part)


def _checked_once(matrix: Matrix, views: dict[int, Block], rows: slice) -> Block:
    """Return rows in memory, and note them in ``views`` if that takes no memory."""
    block = views.get(rows.start) or as_block(matrix, rows)
    pairs = ((getattr(block, k), getattr(matrix, k)) for k in ("data", "indices"))
    if is_sparse(matrix) and all(np.may_share_memory(*pair) for pair in pairs):
        views[rows.start] = block
    return block


def open_table(matrix: Matrix) -> Table:
    """Return the rows of a dense, sparse, backed or dask matrix as ``Block``s."""
    if is_dask(matrix):
        from .lazy import open_dask

        return open_dask(matrix)
    if is_backed_sparse(matrix) and matrix.format == "csc":
        size = 2 * n_stored(matrix) * (matrix.dtype.itemsize + 4)
        what = "A CSC matrix on disk cannot be read row by row, and loading it"
        require_memory(size, what, "Store it as CSR.")
        matrix = matrix.to_memory()

    in_memory = is_sparse(matrix) or isinstance(matrix, np.ndarray)
    n_rows, n_cols = map(int, matrix.shape)
    indptr = None
    if is_sparse(matrix):
        matrix = matrix.tocsr()
        indptr = matrix.indptr.astype(np.int64)
    elif is_backed_sparse(matrix):
        indptr = matrix.group["indptr"][...].astype(np.int64)
    edges = cut_rows(np.arange(n_rows + 1) * n_cols if indptr is None else indptr)
    spans = list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))
    table = Table(spans, edges, n_cols, in_memory, indptr)
    viewed = partial(_checked_once, matrix, {})
    return table.map(viewed if in_memory else partial(read_rows, matrix))


def _rows_at(matrix: Matrix, cells: Indices) -> Block:
    return as_block(matrix[cells])


def open_in_order(matrix: Matrix, order: Indices, n_entries: Indices) -> Table:
    """Return a matrix in memory with its rows in an order, and with no copy of it all.

    ``n_entries`` has each row's number of counts, in that order.
    """
    edges = cut_rows(np.append(0, np.cumsum(n_entries, dtype=np.int64)))
    table = Table(np.split(order, edges[1:-1]), edges, matrix.shape[1], in_memory=True)
    return table.map(partial(_rows_at, matrix))


def _chosen_rows(block: Block, chosen: Mask) -> sparse.csr_array:
    return block.to_csr()[np.flatnonzero(chosen)]


def take_rows(table: Table, cells: Indices) -> sparse.csr_array:
    """Return the rows at some ascending positions; only their blocks are read."""
    chosen = np.isin(np.arange(table.n_rows), cells)
    blocks = np.unique(np.searchsorted(table.edges, cells, "right") - 1)
    parts = list(table.map(_chosen_rows, chosen).blocks(blocks.tolist()))
    return sparse.csr_array(sparse.vstack(parts, format="csr"))
