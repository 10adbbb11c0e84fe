"""Reading counts from the formats that people have."""

from __future__ import annotations

import gzip
import warnings
from io import StringIO
from typing import TYPE_CHECKING

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
import zarr
from scipy import io, sparse

from .._blocks.block import is_sparse

if TYPE_CHECKING:
    from pathlib import Path

_FORMATS = "an .h5ad, a .zarr, a 10x .h5 or a 10x folder"
_FROM_R = "is an R file. Export it from R as .h5ad, with anndataR or zellkonverter."
_FROM_TEXT = (
    "is a text table, which does not say whether its rows are cells or genes. "
    "Convert it to .h5ad with cells in rows, for example with "
    "scanpy.read_csv(...).write_h5ad(...)."
)
_ADVICE = {
    **dict.fromkeys([".rds", ".rdata", ".rda", ".h5seurat"], _FROM_R),
    **dict.fromkeys([".csv", ".tsv", ".txt"], _FROM_TEXT),
    ".mtx": "is one part of a 10x folder. Pass the folder.",
}


class _UnusableError(ValueError):
    """Its message already says what to do."""


def is_zarr(path: Path) -> bool:
    """Return whether a path is a zarr store of either version."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def _part(folder: Path, prefix: str, *names: str) -> Path:
    for name in names:
        for ending in ("", ".gz"):
            if (path := folder / f"{prefix}{name}{ending}").is_file():
                return path
    msg = (
        f"has no {' or '.join(prefix + name for name in names)}. Copy the whole 10x "
        "folder."
    )
    raise _UnusableError(msg)


def _names(path: Path) -> pd.DataFrame:
    raw = (
        gzip.decompress(path.read_bytes())
        if path.suffix == ".gz"
        else path.read_bytes()
    )
    try:
        text = raw.decode(
            "utf-16" if raw[:2] in {b"\xff\xfe", b"\xfe\xff"} else "utf-8-sig"
        )
    except UnicodeDecodeError:
        msg = f"has a {path.name} in an unknown encoding. Save it as UTF-8."
        raise _UnusableError(msg) from None
    table = pd.read_csv(
        StringIO(text), sep="\t", header=None, dtype=str, na_filter=False
    )
    table = table.map(str.strip)
    if table.shape[1] == 1 and table[0].str.contains("[,;]").all():
        msg = f"has a {path.name} with commas or semicolons. Save it tab-separated."
        raise _UnusableError(msg)
    return table[(table != "").any(axis=1)].reset_index(drop=True)


def _read_10x_folder(folder: Path) -> ad.AnnData:
    """Read either layout. scanpy's reader takes only gzipped new and plain old ones."""
    patterns = ("*matrix.mtx", "*matrix.mtx.gz", "*/matrix.mtx", "*/matrix.mtx.gz")
    found = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    found = [path for path in found if not path.name.startswith(".")]
    samples = {(path.parent, path.name.split("matrix.mtx")[0]) for path in found}
    if len(samples) != 1:
        msg = (
            f"holds {len(samples)} matrices. Pass a folder with just one."
            if samples
            else f"is a folder without matrix.mtx. Pass {_FORMATS}."
        )
        raise _UnusableError(msg)
    home, prefix = samples.pop()
    features = _names(_part(home, prefix, "features.tsv", "genes.tsv"))
    barcodes = _names(_part(home, prefix, "barcodes.tsv"))
    counts = sparse.csr_matrix(io.mmread(found[0], spmatrix=False).T, dtype=np.float32)
    if counts.shape != (len(barcodes), len(features)):
        msg = (
            f"has a matrix of {counts.shape[0]} cells and {counts.shape[1]} features, "
            f"but lists {len(barcodes)} barcodes and {len(features)} features. Remove "
            "any header line from the lists, or copy the folder again."
        )
        raise _UnusableError(msg)
    var = pd.DataFrame({"gene_ids": features[0]})
    if 2 in features:
        var["feature_types"] = features[2]
    var.index = pd.Index(features[1 if 1 in features else 0].tolist())
    return ad.AnnData(counts, obs=pd.DataFrame(index=barcodes[0].tolist()), var=var)


def _read_10x_h5(path: Path) -> ad.AnnData:
    readers = getattr(sc, "io", sc)  # scanpy 1.13 moved them
    return readers.read_10x_h5(path, gex_only=False)


def _read_zarr(path: Path) -> ad.AnnData:
    """Read a store, and notice lost chunks, which zarr fills with zeros."""
    adata = ad.read_zarr(path)
    layers = {f"layers/{name}": adata.layers[name] for name in adata.layers if name}
    for name, matrix in {"X": adata.X, **layers}.items():
        if is_sparse(matrix) and not (
            matrix.data.all() and matrix.has_canonical_format
        ):
            for part in ("data", "indices", "indptr"):
                array = zarr.open_array(path / name / part, mode="r")
                if array.nchunks_initialized < array.nchunks:
                    msg = f"chunks of {name} are missing"
                    raise OSError(msg)
    return adata


def _read(path: Path) -> ad.AnnData:
    suffix = path.suffix.lower()
    if not path.exists():
        msg = "does not exist. Check the path."
        raise _UnusableError(msg)
    if path.is_dir() and (suffix == ".zarr" or is_zarr(path)):
        return _read_zarr(path)
    if path.is_dir() or suffix == ".h5":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Variable names are not unique")
            adata = _read_10x_folder(path) if path.is_dir() else _read_10x_h5(path)
        adata.var_names_make_unique()
        return adata
    if suffix == ".h5ad":
        return ad.read_h5ad(path)
    inner = path.with_suffix("").suffix.lower() if suffix == ".gz" else suffix
    raise _UnusableError(_ADVICE.get(inner, f"has an unknown format. Pass {_FORMATS}."))


def read(path: Path) -> ad.AnnData:
    """Return the file's content, or raise a one-line error with its name."""
    try:
        return _read(path)
    except _UnusableError as error:
        msg = f"{path} {error}"
    except MemoryError:
        msg = (
            f"{path} does not fit in memory. Open it lazily from Python; see the "
            "manual's page on large data."
        )
    except Exception as error:  # a damaged file can fail in any reader, in any way
        msg = (
            f"{path} cannot be read ({error}). It may be truncated or damaged: copy it "
            f"again, and check that it is {_FORMATS}."
        )
    raise ValueError(msg)
