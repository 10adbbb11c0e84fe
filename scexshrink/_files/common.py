"""What the readers share: their errors, and opening text however it was saved."""

from __future__ import annotations

import codecs
import gzip
from pathlib import Path
from typing import TextIO

import anndata as ad
import pandas as pd

from .._types import Matrix

FORMATS = (
    "an .h5ad, a .zarr, a 10x .h5, a .loom, a 10x or Parse folder, or a text table"
)
GZIP = b"\x1f\x8b"
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


class UnusableError(ValueError):
    """Its message follows the file's name, and says what to do."""


class DamagedError(OSError):
    """The file contradicts itself."""


def assemble(counts: Matrix, obs: pd.DataFrame, var: pd.DataFrame) -> ad.AnnData:
    """Return an object whose genes have unique names, which symbols are not."""
    adata = ad.AnnData(counts, obs=obs, var=var)
    adata.var_names_make_unique()
    return adata


def is_gzipped(path: Path) -> bool:
    """Go by the content, since browsers unpack files and keep their names."""
    with path.open("rb") as file:
        return file.read(2) == GZIP


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, unpacked."""
    with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
        return bytes(file.read(1024))


def open_text(path: Path, unmarked: str = "utf-8-sig") -> TextIO:
    """Open text in the encoding that it shows, or else in ``unmarked``."""
    start = first_bytes(path)
    encoding = next((name for marks, name in _MARKS if start.startswith(marks)), None)
    if encoding is None and start.count(0) > len(start) / 4:  # UTF-16 without its mark
        encoding = (
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        )
    if is_gzipped(path):
        return gzip.open(path, "rt", encoding=encoding or unmarked)
    return path.open(encoding=encoding or unmarked)
