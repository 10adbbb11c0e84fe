"""Every kind of array that an AnnData may hold its counts in."""

import anndata as ad
import dask.array as da
import numpy as np
from scipy import sparse


def _wide_indices(x):
    matrix = sparse.csr_array(x)
    matrix.indices = matrix.indices.astype("i8")
    matrix.indptr = matrix.indptr.astype("i8")
    return matrix


def _messy(x):
    """Unsorted, with each entry split in two, and a stored zero in every row."""
    coo, rng = sparse.coo_matrix(x), np.random.default_rng(0)
    half = np.where(np.isfinite(coo.data), np.floor(coo.data / 2), 0)
    every_row = np.arange(len(x))
    rows = np.concatenate([coo.row, coo.row, every_row])
    columns = np.concatenate([coo.col, coo.col, every_row % x.shape[1]])
    data = np.concatenate([half, coo.data - half, np.zeros(len(x))]).astype(x.dtype)
    order = np.lexsort([rng.random(len(rows)), rows])
    indptr = np.searchsorted(rows[order], np.arange(len(x) + 1))
    return sparse.csr_matrix((data[order], columns[order], indptr), shape=x.shape)


def _read_only(x):
    matrix = sparse.csr_matrix(x)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return matrix


def _dask_csr(x):
    chunks = da.from_array(x, chunks=(37, -1))
    return chunks.map_blocks(
        sparse.csr_matrix, meta=sparse.csr_matrix((0, 0), dtype=x.dtype)
    )


MATRICES = {
    "csr_matrix": sparse.csr_matrix,
    "csr_array": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
    "csc_array": sparse.csc_array,
    "dense": np.array,
    "fortran": np.asfortranarray,
    "int64_indices": _wide_indices,
    "messy": _messy,
    "read_only": _read_only,
    "dask_dense": lambda x: da.from_array(x, chunks=(37, 50)),
    "dask_csr": _dask_csr,
}
STORED = {
    "backed_csr": sparse.csr_matrix,
    "backed_csc": sparse.csc_matrix,
    "backed_dense": np.array,
    "lazy_csr": sparse.csr_matrix,
    "lazy_csc": sparse.csc_matrix,
}


KINDS = [*MATRICES, *STORED]


def open_as(kind, adata, folder):
    if kind == "lazy":
        adata.write_zarr(folder / "a.zarr")
        return ad.experimental.read_lazy(folder / "a.zarr")
    adata.write_h5ad(folder / "a.h5ad")
    return ad.read_h5ad(folder / "a.h5ad", backed="r")
