"""Choosing the reader for a file, and naming the cause when it fails."""

import warnings
import zlib
from collections.abc import Callable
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
from .._utils.checks import require_choice
from .._utils.log import info, report
from .._utils.messages import Argument, Message, text_of
from .common import FORMATS, DamagedError, UnusableError
from .folders import join_samples, read_market
from .hdf5 import FROM_R, read_hdf5
from .layouts import samples_in
from .lines import first_bytes, is_gzipped
from .stores import is_zarr, read_store
from .text import read_text

_HDF5 = b"\x89HDF\r\n\x1a\n"
_TEXT = (
    ".csv",
    ".tsv",
    ".txt",
    ".tab",
    ".dge",
    ".counts",
    ".shared",
    ".count_table",
    ".sf",
    ".results",
    ".out",
)
_ADVICE = {
    **dict.fromkeys([".rds", ".rdata", ".rda", ".robj", ".h5seurat"], FROM_R),
    **dict.fromkeys(
        [".xls", ".xlsx", ".ods"], "has an unknown format. Save the sheet as CSV."
    ),
    **dict.fromkeys(
        [".zip", ".tar", ".tgz", ".bz2", ".xz"], "is an archive. Unpack it."
    ),
}


class _NamedError(ValueError):
    """Its message names the file, as that of a folder's sample does already."""


def _reader(path: Path) -> Callable[[Path], ad.AnnData] | None:
    """Return the reader for a path, or None for a text table."""
    suffix = path.suffix.lower()
    suffix = path.with_suffix("").suffix.lower() if suffix == ".gz" else suffix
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
    elif suffix in _TEXT and not start.startswith(b"PK\x03"):
        return None
    elif suffix in _TEXT:
        msg = _ADVICE[".xlsx"]
    elif suffix in {".h5", ".h5ad", ".hdf5", ".loom"} and _HDF5.startswith(start):
        msg = "it ends within its first bytes"
        raise EOFError(msg)
    elif suffix in {".h5", ".h5ad", ".hdf5", ".loom"}:
        msg = f"is no HDF5 file: it starts with {start[:16]!r}. Check its source."
    else:
        msg = _ADVICE.get(suffix, f"has an unknown format. Pass {FORMATS}.")
    raise UnusableError(msg)


def _read_folder(folder: Path, cells_in: str | None) -> ad.AnnData:
    quantified = cells_in and samples_in(folder, (".sf", ".genes.results"))
    paths = (quantified or samples_in(folder, _TEXT)) if cells_in else {}
    paths = (
        samples_in(folder, (".mtx", ".h5"))
        or paths
        or samples_in(folder, (".h5ad", ".loom"))
    )
    if not paths:
        msg = Message(
            f"is a folder without matrix.mtx. Pass {FORMATS}; for text, also ",
            Argument("cells_in"),
            ".",
        )
        raise UnusableError(msg)
    samples = {}
    for name, path in paths.items():
        report(f"Found {path}", info)
        samples[name] = read_file(path, cells_in)
    return join_samples(samples) if len(samples) > 1 else samples.popitem()[1]


def _mend(adata: ad.AnnData) -> ad.AnnData:
    """Refuse indices that would crash SciPy, and find names that R's exports set aside."""
    for name, matrix in matrices_of(adata).items():
        try:
            if is_sparse(matrix):
                matrix.check_format(full_check=True)
        except ValueError as error:
            msg = f"{name}: {error}"
            raise DamagedError(msg) from None
    for frame in (
        adata.obs,
        adata.var,
        *([] if adata.raw is None else [adata.raw.var]),
    ):
        columns = ["_index"] if frame is adata.obs else ["_index", "features"]
        source = next((name for name in columns if name in frame), None)
        if source and list(frame.index.astype(str)) == [
            str(i) for i in range(len(frame))
        ]:
            frame.index = pd.Index(frame.pop(source).astype(str).tolist())
    return adata


def _read(path: Path, cells_in: str | None) -> ad.AnnData:
    if path.is_dir() and not (path.suffix.lower() == ".zarr" or is_zarr(path)):
        return _read_folder(path, cells_in)
    reader = _reader(path)
    if reader is None and cells_in is not None:
        return read_text(path, cells_in)
    if reader is not None and cells_in is None:
        return _mend(reader(path))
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
        broken = (
            isinstance(error, OSError | EOFError | zlib.error) and "plugin" not in words
        )
        cause = (
            "It may be truncated or damaged: copy it again."
            if broken or "decompress" in words
            else f"Its content is not as expected of {FORMATS}. Export it again."
        )
        msg = f"{path} cannot be read ({error}). {cause}"
    raise _NamedError(msg)


def raw_counts(adata: AnnData, source: str) -> AnnData:
    """Return the ``.raw`` of an object that was read from ``source``."""
    if adata.raw is None:
        raise ValueError(
            Message(f"{source} has no `.raw`. Leave out ", Argument("raw", True), ".")
        )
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
