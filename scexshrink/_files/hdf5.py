"""HDF5 files, known by their content.

scanpy's reader for 10x files needs parts that converters leave out, such as gene IDs.
"""

from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from .._choices import listing
from .common import FORMATS, DamagedError, UnusableError, assemble

FROM_R = "is an R file. Export it from R as .h5ad, with anndataR or zellkonverter."
_OTHER_LAYOUTS = {
    "assays": FROM_R,
    "mod": "is a MuData file. Write its RNA modality as .h5ad, and pass that.",
    "barcode_idx": "lists molecules, not counts. Pass the feature-barcode matrix.",
}
_AS_SCANPY = {"id": "gene_ids", "genes": "gene_ids", "feature_type": "feature_types"}
_ENTRIES_AT_ONCE = 2**22


def _values(dataset: Any) -> Any:
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr("utf-8", errors="replace")[...]
    return dataset[...]


def _frame(group: Any, length: int, *names: str) -> pd.DataFrame:
    """Return a group's vectors of one length, indexed by the first of ``names``."""
    columns = {
        key: _values(item)
        for key, item in group.items()
        if getattr(item, "shape", None) == (length,) and not key.startswith("_")
    }
    index = next(
        (columns.pop(name) for name in names if name in columns), range(length)
    )
    return pd.DataFrame(columns, index=pd.Index([str(name) for name in index]))


def _read_10x(group: Any) -> ad.AnnData:
    if lacking := [
        k for k in ("data", "indices", "shape", "barcodes") if k not in group
    ]:
        msg = f"has a sparse matrix without {listing(lacking)}. Pass {FORMATS}."
        raise UnusableError(msg)
    n_genes, n_cells = map(int, np.ravel(group["shape"]))
    arrays = group["data"][...].astype(np.float32), group["indices"], group["indptr"]
    try:
        counts = sparse.csr_matrix(arrays, shape=(n_cells, n_genes))
    except ValueError as error:
        raise DamagedError(error) from None
    old = {key: group[key] for key in ("gene_names", "genes") if key in group}
    var = _frame(
        group.get("features", old), n_genes, "name", "gene_names", "id", "genes"
    )
    if "gene_id" in var:  # a matrix of probes
        var = var.rename(columns={"id": "probe_ids", "gene_id": "gene_ids"})
    cells = {
        key: group[key] for key in ("barcodes", "filtered_barcodes") if key in group
    }
    obs = _frame(cells, n_cells, "barcodes")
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


def _read_loom(file: Any) -> ad.AnnData:
    matrix = file["matrix"]
    n_genes, n_cells = matrix.shape
    step = max(_ENTRIES_AT_ONCE // max(n_genes, 1), 64)  # its chunks are 64 wide
    parts = [
        sparse.csr_matrix(matrix[:, i : i + step].T) for i in range(0, n_cells, step)
    ]
    return assemble(
        sparse.vstack(parts, format="csr"),
        obs=_frame(file["col_attrs"], n_cells, "CellID", "obs_names"),
        var=_frame(file["row_attrs"], n_genes, "Gene", "var_names"),
    )


def read_hdf5(path: Path) -> ad.AnnData:
    """Return the counts of whichever layout the file has."""
    with h5py.File(path, "r") as file:
        for key, advice in _OTHER_LAYOUTS.items():
            if key in file:
                raise UnusableError(advice)
        if "matrix" in file and "col_attrs" in file:
            return _read_loom(file)
        if not {"X", "obs", "var"} & set(file):
            groups = {
                name: item
                for name, item in file.items()
                if isinstance(item, h5py.Group) and "indptr" in item
            }
            if not groups:
                msg = f"is HDF5 of an unknown layout, with {listing(file)}. Pass {FORMATS}."
                raise UnusableError(msg)
            return (
                _read_10x(groups["matrix"])
                if "matrix" in groups
                else _read_genomes(groups)
            )
    return ad.read_h5ad(path)
