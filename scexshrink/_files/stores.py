"""zarr stores, where a lost chunk looks like one that held only zeros."""

from pathlib import Path

import anndata as ad
import numpy as np
import zarr

from .._adata.objects import layer_names
from .._blocks.block import is_sparse
from .._runtime import warn
from .._types import Matrix
from .common import DamagedError, UnusableError


def is_zarr(path: Path) -> bool:
    """Return whether a path is a zarr store of either version."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def _check(path: Path, name: str, matrix: Matrix) -> None:
    """Judge absent chunks by whether zeros make sense in their place."""
    arrays = {
        p: zarr.open_array(path / name / p, mode="r")
        for p in ("data", "indices", "indptr")
    }
    absent = {p for p, a in arrays.items() if a.nchunks_initialized < a.nchunks}
    broken = np.any(np.diff(matrix.indptr) < 0) or matrix.nnz != arrays["data"].shape[0]
    if "indices" in absent and not broken:
        rows = np.searchsorted(
            matrix.indptr, np.flatnonzero(matrix.indices == 0), "right"
        )
        broken = np.any(np.diff(rows) == 0)  # the first gene twice in one cell
    if broken:
        msg = f"chunks of {name} are missing"
        raise DamagedError(msg)
    if "data" not in absent:
        return
    size = arrays["data"].chunks[0]
    chunks = np.split(matrix.data, range(size, matrix.nnz, size))
    doubt = (
        f"chunks of {name} are missing. zarr leaves out a chunk that holds only stored "
        "zeros, but a lost one looks the same"
    )
    if not any(chunk.any() and not chunk.all() for chunk in chunks):
        msg = (
            f"cannot be trusted: {doubt}, and no other chunk has a zero. Copy the store "
            "again, or write it after `eliminate_zeros()`."
        )
        raise UnusableError(msg)
    warn(f"In {path}, {doubt}. Others have zeros too, so zeros are read.")


def read_store(path: Path) -> ad.AnnData:
    """Read a store, and notice lost chunks of its sparse matrices."""
    if not is_zarr(path) or not (path / "obs").exists():
        msg = "is no zarr store of an AnnData. Pass the folder that holds obs and var."
        raise UnusableError(msg)
    adata = ad.read_zarr(path)
    matrices = {f"layers/{name}": adata.layers[name] for name in layer_names(adata)}
    matrices |= {"X": adata.X, "raw/X": adata.raw.X if adata.raw is not None else None}
    for name, matrix in matrices.items():
        if is_sparse(matrix):
            _check(path, name, matrix)
    return adata
