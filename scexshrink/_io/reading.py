"""Choosing the reader for a file, and naming the cause when it fails."""

import re
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from itertools import starmap
from os import PathLike
from pathlib import Path
from typing import Literal

import anndata as ad
import h5py
import pandas as pd
from anndata import AnnData

from .._adata.inputs.features import find_mixtures
from .._adata.objects import layer_names, matrices_of
from .._engine.blocks.block import is_sparse
from .._utils.checks import listing, require_choice
from .._utils.log import info, report
from .._utils.messages import Argument, Message, text_of
from .common import COPY_AGAIN, FORMATS, DamagedError, UnusableError, frames_of
from .folders import read_market
from .hdf5 import FROM_R, is_other_hdf5, read_hdf5
from .layouts import TEXT, Candidate, best_of_layouts, ending_of, files_in, sample_names
from .lines import first_bytes, is_gzipped
from .samples import Sample, distinct, join_samples
from .stores import is_zarr, read_store
from .text import read_text

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATRICES = (".mtx", ".h5", ".hdf5", ".h5ad", ".loom")
_EXPORT_SHEET = "has an unknown format. Save the sheet as CSV."
_UNPACK = "is an archive. Unpack it."
_ADVICE = {
    **dict.fromkeys([".rds", ".rdata", ".rda", ".robj", ".h5seurat", ".qs"], FROM_R),
    **dict.fromkeys([".xls", ".xlsx", ".ods"], _EXPORT_SHEET),
    **dict.fromkeys([".zip", ".tar", ".tgz", ".bz2", ".xz"], _UNPACK),
}


class _NamedError(ValueError):
    """Its message names the file, as that of a folder's sample does already."""


def _reader(path: Path) -> Callable[[Path], ad.AnnData] | None:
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
        msg = _ADVICE[".xlsx"]
    elif suffix in _MATRICES and _HDF5.startswith(start):
        msg = "it ends within its first bytes"
        raise EOFError(msg)
    elif suffix in _MATRICES:
        msg = f"is no HDF5 file: it starts with {start[:16]!r}. Check its source."
    else:
        msg = _ADVICE.get(suffix, f"has an unknown format. Pass {FORMATS}.")
    raise UnusableError(msg)


def _is_wide_text(path: Path) -> bool:
    if not (ending_of(path) in TEXT and path.is_file()):
        return False
    return max(map(first_bytes(path).split(b"\n")[0].count, b"\t,;")) > 25


def _read_folder(folder: Path, cells_in: str | None) -> ad.AnnData:
    """Read each sample below a folder once, and name the matrices that are passed over."""
    files = list(files_in(folder))
    matrices = [p for p in files if ending_of(p) in _MATRICES or p.is_dir()]
    tables = [p for p in files if re.search(r"\.(sf|genes\.results)(\.gz)?$", p.name)]
    is_table = _is_wide_text if matrices else lambda path: ending_of(path) in TEXT
    tables = tables or list(filter(is_table, files))
    paths = [p for p in matrices if not is_other_hdf5(p)] + (tables if cells_in else [])
    if not paths:
        cause = f"is a folder without matrix.mtx. Pass {FORMATS}; for text, also "
        raise UnusableError(Message(cause, Argument("cells_in"), "."))
    chosen = best_of_layouts([Candidate.at(path, folder) for path in paths], folder)
    sides = {c: cells_in if c.path in tables or not tables else None for c in chosen}
    read_in = {each: read_file(each.path, side) for each, side in sides.items()}
    if len(chosen) > 1:
        kept = distinct(list(starmap(Sample, read_in.items())), folder)
        chosen = [each.source for each in kept]
    for each in chosen:
        report(f"Found {each.path}", info)
    unknown = (path for path in files if ending_of(path) in _ADVICE)
    others = {*matrices, *tables, *unknown} - {each.path for each in chosen}
    if others:
        below = [path.relative_to(folder).as_posix() for path in sorted(others)]
        names = listing(below, len(others))
        report(
            "Passed over these, as other copies of the same cells or as no counts in "
            f"a format asked for: {names}"
        )
    if len(chosen) == 1:
        return read_in[chosen[0]]
    titles = sample_names(chosen, folder)
    samples = {name: read_in[each] for name, each in zip(titles, chosen, strict=True)}
    return join_samples(dict(sorted(samples.items())))


def _with_libraries(adata: ad.AnnData, path: Path) -> ad.AnnData:
    """Name the libraries of Cell Ranger's aggregation, which end each barcode."""
    ends = adata.obs_names.str.extract(r"^[ACGT]+-([1-9]\d{0,3})$", expand=False)
    if ending_of(path) in {".h5", ".mtx"} and not ends.hasnans and ends.nunique() > 1:
        numbers, names = ends.astype(int), pd.Series(dtype=str)
        above = path.absolute().parents[:3]
        for listed in (folder / "aggregation.csv" for folder in above):
            with suppress(OSError, ValueError, IndexError):
                sheet = pd.read_csv(listed, dtype=str)
                names = sheet.filter(["sample_id", "library_id"]).iloc[:, 0]
        known = len(names) >= numbers.max()
        libraries = names.to_numpy()[numbers - 1] if known else ends
        adata.obs["library"] = pd.Categorical(libraries)
        report(f"Named the barcodes' {ends.nunique()} libraries in obs['library']")
    return adata


def _mend(adata: ad.AnnData) -> ad.AnnData:
    """Refuse indices that would crash SciPy, and find names that R's exports set aside."""
    for name, matrix in matrices_of(adata).items():
        try:
            if is_sparse(matrix):
                matrix.check_format(full_check=True)
        except ValueError as error:
            msg = f"{name}: {error}"
            raise DamagedError(msg) from None
    for frame in frames_of(adata):
        columns = ["_index"] if frame is adata.obs else ["_index", "features"]
        source = next((name for name in columns if name in frame), None)
        positions = list(map(str, range(len(frame))))
        if source and list(frame.index.astype(str)) == positions:
            frame.index = pd.Index(frame.pop(source).astype(str).tolist())
    return adata


def _read(path: Path, cells_in: str | None) -> ad.AnnData:
    if path.is_dir() and not (path.suffix.lower() == ".zarr" or is_zarr(path)):
        return _read_folder(path, cells_in)
    reader = _reader(path)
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


def read_file(path: Path, cells_in: str | None = None) -> ad.AnnData:
    """Return the file's content, or raise a one-line error with its name."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Variable names are not unique")
            warnings.simplefilter("ignore", ad.ImplicitModificationWarning)
            warnings.simplefilter("ignore", ad.OldFormatWarning)
            return _read(path, cells_in)
    except _NamedError:
        raise
    except UnusableError as error:
        msg: str = Message(f"{path} ", text_of(error))
    except MemoryError:
        msg = (
            f"{path} does not fit in memory. Open it lazily from Python; see the "
            "manual's page on large data."
        )
    except (PermissionError, BlockingIOError) as error:
        msg = f"{path} cannot be opened ({error}). Check its rights and locks."
    except Exception as error:  # the readers of other packages fail in many ways
        words = str(error).lower()
        # HDF5 reports a missing compression plugin as it does a bad block.
        unreadable = isinstance(error, OSError | EOFError | zlib.error)
        broken = unreadable and "plugin" not in words
        cause = f"Its content is not as expected of {FORMATS}. Export it again."
        if broken or "decompress" in words:
            cause = COPY_AGAIN
        msg = f"{path} cannot be read ({error}). {cause}"
    raise _NamedError(msg)


def raw_counts(adata: AnnData, source: str) -> AnnData:
    """Return the ``.raw`` of an object that was read from ``source``."""
    if adata.raw is None:
        cause = f"{source} has no `.raw`. Leave out "
        raise ValueError(Message(cause, Argument("raw", True), "."))
    return adata.raw.to_adata()


def genes_only(adata: AnnData) -> AnnData:
    """Return the object itself, or a copy without antibodies, guides and the like."""
    while mixture := next((m for m in find_mixtures(adata) if m.foreign.any()), None):
        others = mixture.kinds[mixture.foreign].astype(str).value_counts()
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in others.items())
        report(f"Left out {others.sum():,} features that are not genes: {kinds}")
        adata = adata[:, ~mixture.foreign].copy()
    return adata


def read(
    path: str | PathLike[str],
    *,
    cells_in: Literal["rows", "columns"] | None = None,
    layer: str | None = None,
    raw: bool = False,
) -> AnnData:
    """Read counts from a file or a pipeline's folder, as the command line does.

    Features that are not genes, such as antibodies, are left out, and a notice says so.
    :doc:`/input` lists the formats and the limits. A file that cannot be read raises a
    `ValueError` with its name and the cause.

    Parameters
    ----------
    path
        An `.h5ad`, `.zarr`, 10x `.h5`, `.loom` or Matrix Market file, a text table, or a
        folder with one sample or several.
    cells_in
        Which side of a text table is the cells. Only text tables take it, and they must.
    layer
        The layer with the counts. A copy of it takes the place of the file's `X`.
    raw
        Take the counts and the genes in `.raw`, without the file's `X` and layers.

    Returns
    -------
    Cells × genes, in memory. Several samples are joined, and named in `obs["sample"]`.
    """
    if cells_in is not None:
        require_choice("`cells_in`", cells_in, ["rows", "columns"])
    if raw and layer is not None:
        msg = "`.raw` has no layers. Pass `layer` or `raw=True`, but not both."
        raise ValueError(msg)
    adata = read_file(Path(path).expanduser(), cells_in)
    if raw:
        adata = raw_counts(adata, str(path))
    if layer is not None:
        require_choice(f"layer of {path}:", layer, layer_names(adata))
        adata.X = adata.layers[layer].copy()
    if raw or layer is not None:
        adata.uns.pop("log1p", None)  # it described the `X` that was replaced
    return genes_only(adata)
