"""Choosing the reader for one matrix, by its content."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import anndata as ad
import h5py
import pandas as pd

from .._adata.core.arguments import with_rs_gaps
from .._adata.core.objects import matrices_of
from .._engine.blocks.block import is_sparse
from .._utils.log import notify
from .._utils.messages import Argument, Message
from .common import FORMATS, DamagedError, UnusableError, frames_of, naming_errors
from .folders import read_market
from .hdf5 import FROM_R, read_hdf5
from .layouts import TEXT, ending_of
from .lines import first_bytes, is_gzipped
from .stores import read_store
from .text import read_text

_HDF5 = b"\x89HDF\r\n\x1a\n"
MATRICES = (".mtx", ".h5", ".hdf5", ".h5ad", ".loom")
_EXPORT_SHEET = "has an unknown format. Save the sheet as CSV."
_UNPACK = "is an archive. Unpack it."
OTHER_FORMATS = {
    **dict.fromkeys([".rds", ".rdata", ".rda", ".robj", ".h5seurat", ".qs"], FROM_R),
    **dict.fromkeys([".xls", ".xlsx", ".ods"], _EXPORT_SHEET),
    **dict.fromkeys([".zip", ".tar", ".tgz", ".bz2", ".xz"], _UNPACK),
}


def reader_of(path: Path) -> Callable[[Path], ad.AnnData] | None:
    """Return the reader for a path, or None for a text table."""
    suffix = ending_of(path)
    if not path.exists():
        msg = "does not exist. Check the path."
    elif path.is_dir():
        return read_store
    elif not path.is_file():
        msg = "is a pipe or a device, which can be read only once. Save it as a file."
    elif h5py.is_hdf5(path):
        return read_hdf5
    elif (start := first_bytes(path)).startswith(_HDF5) and is_gzipped(path):
        msg = "is a gzipped HDF5 file. Unpack it with gunzip."
    elif suffix == ".mtx" or start.startswith(b"%%MatrixMarket"):
        return read_market
    elif suffix in TEXT and not start.startswith(b"PK\x03"):
        return None
    elif suffix in TEXT:
        msg = OTHER_FORMATS[".xlsx"]
    elif suffix in MATRICES and _HDF5.startswith(start):
        msg = "it ends within its first bytes"
        raise EOFError(msg)
    elif suffix in MATRICES:
        msg = f"is no HDF5 file: it starts with {start[:16]!r}. Check its source."
    else:
        msg = OTHER_FORMATS.get(suffix, f"has an unknown format. Pass {FORMATS}.")
    raise UnusableError(msg)


def _aggregation_of(path: Path) -> Path | None:
    """Return the list of libraries that Cell Ranger wrote with a matrix, in its own run."""
    folders = list(path.absolute().parents)
    n_own = 1 + (ending_of(path) == ".mtx")
    while n_own < len(folders) and re.search(
        r"^count$|_bc_matri", folders[n_own - 1].name
    ):
        n_own += 1
    listed = (folder / "aggregation.csv" for folder in folders[:n_own])
    return next(filter(Path.is_file, listed), None)


def _with_libraries(adata: ad.AnnData, path: Path) -> ad.AnnData:
    """Name the libraries of Cell Ranger's aggregation, which end each barcode."""
    if ending_of(path) not in {".h5", ".mtx"}:
        return adata
    ends = adata.obs_names.str.extract(r"^[ACGT]+-([1-9]\d{0,3})$", expand=False)
    if ends.hasnans or ends.nunique() < 2:
        return adata
    libraries = ends.to_numpy()
    listed = _aggregation_of(path)
    if listed:
        with suppress(OSError, ValueError, IndexError):  # they keep their numbers
            names = pd.read_csv(listed, dtype=str, na_filter=False).filter(
                ["sample_id", "library_id"]
            )
            libraries = names.iloc[:, 0].to_numpy()[ends.astype(int) - 1]
    adata.obs["library"] = pd.Categorical(libraries)
    notify(f"Named the barcodes' {ends.nunique()} libraries in obs['library']")
    return adata


def _mend(adata: ad.AnnData) -> ad.AnnData:
    """Refuse indices that would crash SciPy, and find R's gaps and hidden names."""
    for name, matrix in matrices_of(adata).items():
        try:
            if is_sparse(matrix):
                matrix.check_format(full_check=True)
        except ValueError as error:
            msg = f"{name}: {error}"
            raise DamagedError(msg) from None
    for frame in frames_of(adata):
        for name in frame.select_dtypes("integer").columns.drop_duplicates(keep=False):
            frame[name] = with_rs_gaps(frame[name])
        columns = ["_index"] if frame is adata.obs else ["_index", "features"]
        source = next((name for name in columns if name in frame), None)
        positions = list(map(str, range(len(frame))))
        if source and list(frame.index.astype(str)) == positions:
            frame.index = pd.Index(frame.pop(source).astype(str).tolist())
    return adata


def _read(path: Path, cells_in: str | None) -> ad.AnnData:
    reader = reader_of(path)
    if reader is None and cells_in is not None:
        return read_text(path, cells_in)
    if reader is not None and cells_in is None:
        return _with_libraries(_mend(reader(path)), path)
    if reader is None:
        cause = "is a text table, which does not say which side is the cells. Pass "
        rows, columns = (Argument("cells_in", side) for side in ("rows", "columns"))
        msg = Message(cause, rows, " or ", columns, ".")
    else:
        cause = (
            "is not a text table, so its format says where the cells are. Leave out "
        )
        msg = Message(cause, Argument("cells_in"), ".")
    raise UnusableError(msg)


def read_matrix(path: Path, cells_in: str | None) -> ad.AnnData:
    """Return one matrix, or raise a one-line error with its name."""
    with naming_errors(path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")
        warnings.simplefilter("ignore", ad.ImplicitModificationWarning)
        warnings.simplefilter("ignore", ad.OldFormatWarning)
        return _read(path, cells_in)
