"""Folders with a Matrix Market file: 10x's old and new layouts, its ATAC, and Parse's.

scanpy's reader takes only gzipped new and plain old 10x folders.
"""

import gzip
from pathlib import Path
from typing import Any, BinaryIO, cast

import anndata as ad
import numpy as np
import pandas as pd
from scipy import io, sparse

from .._adata.features import modality
from .._choices import listing
from .common import (
    FORMATS,
    DamagedError,
    UnusableError,
    assemble,
    first_bytes,
    is_gzipped,
    open_text,
)

_MATRICES = (
    "*matrix.mtx",
    "*DGE.mtx",
    "*/matrix.mtx",
    "*/count_matrix.mtx",
    "*/DGE.mtx",
)


def _find(folder: Path, *names: str) -> Path | None:
    paths = (folder / f"{name}{ending}" for name in names for ending in ("", ".gz"))
    return next((path for path in paths if path.is_file()), None)


def _part(folder: Path, *names: str) -> Path:
    if path := _find(folder, *names):
        return path
    msg = f"has no {' or '.join(names)}. Copy the whole folder."
    raise UnusableError(msg)


def _table(path: Path, **options: Any) -> pd.DataFrame:
    try:
        with open_text(path) as file:
            table: pd.DataFrame = pd.read_csv(file, na_filter=False, **options)
    except UnicodeDecodeError:
        msg = f"has a {path.name} in an unknown encoding. Save it as UTF-8."
        raise UnusableError(msg) from None
    return table


def _list(path: Path, **options: Any) -> pd.DataFrame:
    table = _table(path, sep="\t", header=None, dtype=str, **options).map(str.strip)
    if table.shape[1] == 1 and table[0].str.contains("[,;]").all():
        msg = f"has a {path.name} with commas or semicolons. Save it tab-separated."
        raise UnusableError(msg)
    return table[(table != "").any(axis=1)].reset_index(drop=True)


def _features(path: Path) -> pd.DataFrame:
    """Know the columns by their content, and else by 10x's order: ID, name, type."""
    table = _list(path)
    columns = [table[c] for c in table.columns]
    is_type = [c.nunique() < 20 and any(map(modality, c.unique())) for c in columns]
    types = [
        c
        for c, typed in zip(columns, is_type, strict=True)
        if typed and len(columns) > 1
    ]
    rest = [c for c in columns if not types or c is not types[-1]]
    naming = [c for c in rest if c.nunique() > len(c) / 2 and not c.str.isdigit().all()]
    ids, names = naming[:2] if len(naming) > 1 else (rest[0], (naming or rest[:2])[-1])
    first, second = (c.str.match(r"[\w.:-]*\d{5}").mean() for c in (ids, names))
    if second > max(0.5, first + 0.25):
        ids, names = names, ids
    var = pd.DataFrame({"gene_ids": ids.tolist()}, index=names.tolist())
    if types or (len(columns) == 3 and len(naming) < 3 and columns[2] is not names):
        var["feature_types"] = (types or columns)[-1].tolist()
    return var


def _annotations(home: Path, prefix: str) -> tuple[pd.DataFrame, pd.DataFrame, bool]:
    """Return ``obs`` and ``var``, and whether the layout has cells in rows."""
    stem = prefix.removesuffix("count_")
    if cells := _find(home, f"{stem}cell_metadata.csv"):
        obs = _table(cells, index_col=0).rename(index=str).rename_axis(None)
        var = _table(_part(home, f"{stem}all_genes.csv", f"{stem}genes.csv"), dtype=str)
        ids, names = var.iloc[:, 0], var.get("gene_name", var.iloc[:, 0])
        var.index = pd.Index(names.where(names != "", ids).tolist())
        return obs, var, True
    lists = f"{prefix}features.tsv", f"{prefix}genes.tsv"
    if not _find(home, *lists) and (bed := _find(home, f"{prefix}peaks.bed")):
        peaks = _list(bed, comment="#")
        var = pd.DataFrame(index=(peaks[0] + ":" + peaks[1] + "-" + peaks[2]).tolist())
        var["feature_types"] = "Peaks"
    else:
        var = _features(_part(home, *lists))
    barcodes = _list(_part(home, f"{prefix}barcodes.tsv"))
    return pd.DataFrame(index=barcodes[0].tolist()), var, False


def _matrix(path: Path) -> sparse.coo_array:
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
            return sparse.coo_array(io.mmread(cast("BinaryIO", file), spmatrix=False))
    except ValueError as error:
        msg = f"{path.name}: {error}"
        if first_bytes(path).startswith(b"%%MatrixMarket"):
            raise DamagedError(msg) from None
        msg = f"has no Matrix Market file ({msg}). Export it again."
        raise UnusableError(msg) from None


def read_folder(folder: Path) -> ad.AnnData:
    """Return the one sample in a folder, or in a folder within it."""
    matrices = {
        (path.parent, path.name.split("matrix.mtx")[0].split("DGE.mtx")[0]): path
        for pattern in _MATRICES
        for ending in (".gz", "")
        for path in sorted(folder.glob(pattern + ending))
        if not path.name.startswith(".")
    }
    if len(matrices) != 1:
        names = listing(str(path.relative_to(folder)) for path in matrices.values())
        msg = (
            f"holds {len(matrices)} matrices, as of several samples or genomes: {names}. "
            "Pass a folder with just one."
            if matrices
            else f"is a folder without matrix.mtx. Pass {FORMATS}."
        )
        raise UnusableError(msg)
    (((home, prefix), path),) = matrices.items()
    obs, var, by_cells = _annotations(home, prefix)
    counts, shape = _matrix(path), (len(obs), len(var))
    counts = counts if by_cells else counts.T
    if counts.shape == shape[::-1] != shape:
        counts = counts.T
    if counts.shape != shape:
        msg = (
            f"has a matrix of {counts.shape[0]} cells and {counts.shape[1]} features, "
            f"but lists {len(obs)} barcodes and {len(var)} features. Remove "
            "any header line from the lists, or copy the folder again."
        )
        raise UnusableError(msg)
    return assemble(sparse.csr_matrix(counts, dtype=np.float32), obs, var)
