"""zarr stores, where a lost chunk looks like one that held only zeros."""

import math
import os
import re
import traceback
from importlib.metadata import version
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import zarr

from .._adata.core.objects import matrices_of
from .._engine.blocks.block import is_sparse
from .._utils.log import warn
from .._utils.memory import require_memory
from .._utils.threads import spans
from .._utils.types import Matrix
from .common import (
    DamagedError,
    UnusableError,
    require_length,
    require_shape,
    require_stored,
)

#: How zarr and anndata say that they do not know a format, a codec or a data type.
_UNKNOWN_HERE = r"codec(?!.*decode)|zarr_format|data.?type|IORegistry|chunk.?(grid|key)"


def is_zarr(path: Path) -> bool:
    """Return whether a path is a zarr store of either version."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def _stored_share(folder: Path, array: Any) -> float:
    """Return the share of an array's files that are there.

    zarr's own count of chunks is wrong for sharded arrays in 3.1.0 and 3.1.1.
    """
    sides = zip(array.shape, array.shards or array.chunks, strict=True)
    n_wanted = math.prod(-(-length // max(step, 1)) for length, step in sides)
    files = (name for _, _, names in os.walk(folder) for name in names)
    n_files = sum(bool(re.fullmatch(r"(c\.)?\d+(\.\d+)*", name)) for name in files)
    return n_files / n_wanted if n_wanted else 1


def require_sound_sizes(store: Any) -> None:
    """Refuse an AnnData in HDF5 or zarr whose matrices and names disagree in size."""
    for name, var in (("X", "var"), ("raw/X", "raw/var")):
        item = store.get(name)
        attributes = {} if item is None else item.attrs
        shape = getattr(item, "shape", None) or attributes.get("shape", ())
        if len(shape) != 2:
            continue
        require_shape(*map(int, shape))
        for key, length in zip(("obs", var), map(int, shape), strict=True):
            frame = store.get(key)
            if frame is None:  # anndata would number them
                require_stored(name, 100 * length, 0)
            elif "_index" in frame.attrs and hasattr(
                names := frame.get(frame.attrs["_index"]), "shape"
            ):
                require_length(key, names.shape[0], length)


def _check(path: Path, name: str, matrix: Matrix) -> None:
    """Judge absent chunks by whether zeros make sense in their place."""
    parts = "data", "indices", "indptr"
    arrays = {part: zarr.open_array(path / name / part, mode="r") for part in parts}
    absent = {p for p, a in arrays.items() if _stored_share(path / name / p, a) < 1}
    broken = np.any(np.diff(matrix.indptr) < 0) or matrix.nnz != arrays["data"].shape[0]
    if "indices" in absent and not broken:
        in_first_column = np.flatnonzero(matrix.indices == 0)
        rows = np.searchsorted(matrix.indptr, in_first_column, "right")
        broken = np.any(np.diff(rows) == 0)  # the first gene twice in one cell
    if broken:
        msg = f"chunks of {name} are missing"
        raise DamagedError(msg)
    if "data" not in absent:
        return
    size = arrays["data"].chunks[0]
    chunks = [matrix.data[span] for span in spans(matrix.nnz, size)]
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


def _require_chunks(path: Path, store: Any, arrays: dict[str, Any]) -> None:
    """Refuse absent chunks of names, and of large arrays of another shape."""
    present = (name for name in ("obs", "var", "raw/var") if name in store)
    frames = {name: store[name].attrs.get("_index") for name in present}
    indexes = [f"{frame}/{index}" for frame, index in frames.items()]
    names = [*indexes, *(f"{index}/values" for index in indexes)]
    sides = [arrays[name].size for name in names if name in arrays]
    for name, array in arrays.items():
        share = _stored_share(path / name, array)
        holds_names = name in names or name.endswith("/categories")
        if share < 1 and array.size > 1 and holds_names:
            msg = f"chunks of the names in {name} are missing"
            raise DamagedError(msg)
        if not set(array.shape) <= set(sides) or (name == "X" and not share):
            require_stored(name, 4 * array.size, share)
    require_memory(sum(array.nbytes for array in arrays.values()), "Reading it", "")


def read_store(path: Path) -> ad.AnnData:
    """Read a store, and notice lost chunks of its sparse matrices."""
    if not is_zarr(path) or not (path / "obs").exists():
        msg = "is no zarr store of an AnnData. Pass the folder that holds obs and var."
        raise UnusableError(msg)
    try:
        store = zarr.open_group(path, mode="r")
        members = store.members(max_depth=None)
        arrays = {name: item for name, item in members if isinstance(item, zarr.Array)}
        require_sound_sizes(store)
        _require_chunks(path, store, arrays)
        adata = ad.read_zarr(path)
    except Exception as error:
        # Older zarr names the cause only by the function that fails.
        place = traceback.extract_tb(error.__traceback__)[-1].name
        complaint = f"{type(error).__name__} {error} {place}"
        if not re.search(_UNKNOWN_HERE, complaint, re.IGNORECASE):
            raise
        msg = (
            "seems to be from a newer version of zarr or anndata than zarr "
            f"{zarr.__version__} and anndata {version('anndata')} here ({error}). "
            "Upgrade those, or save it as .h5ad."
        )
        raise UnusableError(msg) from None
    for name, matrix in matrices_of(adata).items():
        if is_sparse(matrix):
            _check(path, name, matrix)
    return adata
