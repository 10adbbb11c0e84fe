"""HDF5 files, known by their content.

scanpy's reader for 10x files needs parts that converters leave out, such as gene IDs.
"""

import html
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.checks import listing
from .._utils.memory import require_memory
from .._utils.threads import spans
from .common import (
    FORMATS,
    TRUSTED_BYTES,
    DamagedError,
    UnusableError,
    assemble,
    narrowed,
    numbered,
    require_length,
    require_shape,
    require_stored,
)
from .stores import require_sound_sizes

FROM_R = "is an R file. Export it from R as .h5ad, with anndataR or zellkonverter."
_OTHER_LAYOUTS = {
    "assays": FROM_R,
    "mod": "is a MuData file. Write its RNA modality as .h5ad, and pass that.",
    "barcode_idx": "lists molecules, not counts. Pass the feature-barcode matrix.",
}
_AS_SCANPY = {"id": "gene_ids", "genes": "gene_ids", "feature_type": "feature_types"}
#: Where names are, in lower case, with the best first.
_SYMBOLS = "gene", "var_names", "name", "gene_names", "gene_name"
_GENE_NAMES = *_SYMBOLS, "accession", "id", "genes", "gene_id", "gene_ids"
_CELL_NAMES = (
    "cellid",
    "obs_names",
    "barcodes",
    "barcode",
    "cell_id",
    "cell_names",
    "cell",
)
_ENTRIES_AT_ONCE = 2**22


def _values(dataset: Any) -> Any:
    if h5py.check_string_dtype(dataset.dtype):
        texts = dataset.asstr("utf-8", errors="replace")[...]
        if "_attrs/" in dataset.name:  # loompy writes what is not ASCII as XML entities
            entity = re.compile(r"&#?\w+;")
            texts[:] = [entity.sub(lambda m: html.unescape(m[0]), t) for t in texts]
        return texts
    return dataset[...]


def _frame(group: Any, length: int, what: str, names: tuple[str, ...]) -> pd.DataFrame:
    """Return a group's vectors, indexed by the first of ``names`` or by any unique text."""
    columns = {}
    for key, item in group.items():
        if len(getattr(item, "shape", None) or ()) == 1 and not key.startswith("_"):
            require_length(repr(key), len(item), length)
            columns[key] = _values(item)
    known = [key for name in names for key in columns if key.lower() == name]
    texts = (key for key, values in columns.items() if values.dtype == object)
    known = known or [key for key in texts if len(set(columns[key])) == length]
    if not known:
        bytes_for_numbering = 100 * length
        require_stored("the matrix", bytes_for_numbering, 0)
    index = list(map(str, columns.pop(known[0]))) if known else numbered(length, what)
    return pd.DataFrame(columns, index=pd.Index(index))


def _read_10x(group: Any) -> ad.AnnData:
    needed = "data", "indices", "shape", "barcodes"
    lacking = [key for key in needed if key not in group]
    if lacking:
        msg = f"has a sparse matrix without {listing(lacking)}. Pass {FORMATS}."
        raise UnusableError(msg)
    n_genes, n_cells = map(int, np.ravel(group["shape"]))
    require_shape(n_cells, n_genes)
    old = {key: group[key] for key in ("gene_names", "genes") if key in group}
    var = _frame(group.get("features", old), n_genes, "features", _GENE_NAMES)
    if "gene_id" in var:  # a matrix of probes
        var = var.rename(columns={"id": "probe_ids", "gene_id": "gene_ids"})
    cells = {k: group[k] for k in ("barcodes", "filtered_barcodes") if k in group}
    obs = _frame(cells, n_cells, "cells", _CELL_NAMES)
    arrays = narrowed(group["data"][...]), group["indices"], group["indptr"]
    try:
        counts = sparse.csr_matrix(arrays, shape=(n_cells, n_genes))
    except ValueError as error:
        raise DamagedError(error) from None
    require_length("'data'", len(arrays[0]), counts.nnz)
    return assemble(counts, obs, var.rename(columns=_AS_SCANPY))


def _read_genomes(groups: dict[str, Any]) -> ad.AnnData:
    """Read Cell Ranger 1 and 2, which give each genome a matrix of its own."""
    parts = [_read_10x(group) for group in groups.values()]
    if len(parts) == 1:
        return parts[0]
    if not all(part.obs_names.equals(parts[0].obs_names) for part in parts):
        msg = (
            f"has several genomes, each with other cells: {listing(groups)}. Pass the "
            "raw matrix, or convert one with scanpy.read_10x_h5(..., genome=...)."
        )
        raise UnusableError(msg)
    joined = ad.concat(parts, axis=1, label="genome", keys=list(groups))
    return assemble(joined.X, joined.obs, joined.var)


def _by_cells(matrix: Any) -> sparse.csr_matrix:
    """Return a dense genes × cells on disk as sparse cells × genes."""
    n_genes, n_cells = matrix.shape
    step = max(_ENTRIES_AT_ONCE // max(n_genes, 1), 64)  # loom's chunks are 64 wide
    blocks = (narrowed(matrix[:, span].T) for span in spans(n_cells, step))
    parts = list(map(sparse.csr_matrix, blocks))
    return sparse.csr_matrix(sparse.vstack(parts, format="csr"))


def _read_loom(file: Any) -> ad.AnnData:
    n_genes, n_cells = file["matrix"].shape
    require_shape(n_cells, n_genes)
    obs = _frame(file["col_attrs"], n_cells, "cells", _CELL_NAMES)
    var = _frame(file["row_attrs"], n_genes, "features", _GENE_NAMES)
    adata = assemble(_by_cells(file["matrix"]), obs, var)
    for name, layer in file.get("layers", {}).items():
        for listed, declared in zip(layer.shape, (n_genes, n_cells), strict=True):
            require_length(f"the layer {name!r}", listed, declared)
        adata.layers[name] = _by_cells(layer)
    return adata


def _declared_bytes(file: Any) -> int:
    """Return the size of all arrays, unless the file does not hold what they declare."""
    sizes = []

    def check(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.size:
            size = math.prod(item.shape) * item.dtype.itemsize
            sizes.append(size)
            share = item.id.get_storage_size() / max(size, 1)
            if item.chunks and size > TRUSTED_BYTES:
                stored = item.id.get_num_chunks() * math.prod(item.chunks)
                share = stored / math.prod(item.shape)
            require_stored(name, size, share)

    file.visititems(check)
    return sum(sizes)


def is_other_hdf5(path: Path) -> bool:
    """Return whether a file is sound HDF5 with no matrix of counts that we know."""
    with suppress(OSError), h5py.File(path, "r") as file:
        groups = [item for item in file.values() if isinstance(item, h5py.Group)]
        is_sparse = any("indptr" in group for group in groups)
        has_matrix = {"obs", "X", "col_attrs"} & set(file) or is_sparse
        return not has_matrix or not set(file).isdisjoint(_OTHER_LAYOUTS)
    return False


def read_hdf5(path: Path) -> ad.AnnData:
    """Return the counts of whichever layout the file has."""
    with h5py.File(path, "r") as file:
        for key, advice in _OTHER_LAYOUTS.items():
            if key in file:
                raise UnusableError(advice)
        size = _declared_bytes(file)
        if "matrix" in file and "col_attrs" in file:
            return _read_loom(file)
        require_memory(size, "Reading it", "")
        if not {"X", "obs", "var"} & set(file):
            folders = {k: v for k, v in file.items() if isinstance(v, h5py.Group)}
            groups = {name: item for name, item in folders.items() if "indptr" in item}
            if not groups:
                msg = f"is HDF5 of an unknown layout, with {listing(file)}. Pass {FORMATS}."
                raise UnusableError(msg)
            if "matrix" in groups:
                return _read_10x(groups["matrix"])
            return _read_genomes(groups)
        require_sound_sizes(file)
    return ad.read_h5ad(path)
