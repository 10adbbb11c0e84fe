"""Writing so that a failure leaves no half-written file, and loses no old one."""

import calendar
import io
import os
import re
import shutil
import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import compress
from math import isnan
from pathlib import Path
from typing import Any
from uuid import uuid4

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._adata.core.storable import storable_names
from .._utils.checks import listing
from .._utils.log import warn
from .common import frames_of
from .stores import is_zarr

_ATTEMPTS_TO_CLEAN_UP = 25


def _draft_folder(parent: Path) -> Path:
    """Make a new folder; ``mkdtemp`` would retry for ever on Windows where it may not."""
    folder = parent / f".scexshrink-{uuid4().hex[:12]}"
    folder.mkdir(0o700)
    return folder


def _is_writable(folder: Path) -> bool:
    with suppress(PermissionError):  # `os.access` says yes to any folder on Windows
        _draft_folder(folder).rmdir()
        return os.access(folder, os.W_OK)
    return False


def fault_of_parent(path: Path) -> str | None:
    """Return why nothing can be written beside a path, if that is so."""
    if not path.parent.is_dir():
        return f"{path}: the folder {path.parent} does not exist. Create it first."
    if not _is_writable(path.parent):
        return f"{path}: the folder {path.parent} is not writable. Choose another."
    return None


def require_destination(path: Path, suffixes: tuple[str, ...], *, force: bool) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        msg = f"{path} has an unknown ending. Use {' or '.join(suffixes)}."
    elif fault := fault_of_parent(path):
        msg = fault
    elif path.is_dir() and not is_zarr(path):
        msg = f"{path} is a folder, but no zarr store. Choose another name."
    elif os.path.lexists(path) and not force:
        msg = f"{path} exists. Choose another name, or pass --force to overwrite it."
    else:
        return
    raise ValueError(msg)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it to ``path`` once that has succeeded."""
    folder = _draft_folder(path.parent)
    draft = folder / path.name
    old = folder / "old"
    try:
        yield draft
        if path.exists() and path.is_dir() == draft.is_dir():
            shutil.copymode(path, draft)
        if path.exists() and (path.is_dir() or draft.is_dir()):
            path.rename(old)  # a folder cannot be replaced in one step
        draft.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        # After an interruption, zarr's threads may go on writing for a moment.
        pause = 0.2 if draft.is_dir() else 0
        for _ in range(_ATTEMPTS_TO_CLEAN_UP):
            shutil.rmtree(folder, ignore_errors=True)
            time.sleep(pause)
            if not folder.exists():
                break


def _make_storable(frame: pd.DataFrame, *, as_files: bool) -> None:
    """Rename and retype, in place, the columns that anndata reads but does not write."""
    names = storable_names(frame.columns)
    alike = pd.Index(names, dtype=object).str.casefold().duplicated()
    if as_files and alike.any():
        warn(
            f"The columns {listing(compress(names, alike))} differ from others only in "
            "case, and would overwrite them in a zarr store on macOS or Windows."
        )
        if sys.platform != "linux":
            names = [f"{n}_{k}" if alike[k] else n for k, n in enumerate(names)]
    for old, new in zip(frame.columns, names, strict=True):
        if new != old:
            warn(f"The column {old!r} is written as {new!r}, which can be stored.")
    frame.columns = pd.Index(names, dtype=object)
    for name in names:
        values = frame[name]
        if values.dtype == object and infer_dtype(values, skipna=True) != "string":
            frame[name] = values.map(_as_text, na_action="ignore").astype("category")
    title = frame.index.name
    clash = title in frame and not frame.index.equals(pd.Index(frame[title]))
    if clash or (title is not None and storable_names([title]) != [title]):
        frame.index.name = None


def _frames_in(values: Iterable[object]) -> Iterator[pd.DataFrame]:
    """Yield the tables among some values, and within those that are mappings."""
    for value in values:
        if isinstance(value, pd.DataFrame):
            yield value
        elif isinstance(value, Mapping):
            yield from _frames_in(value.values())


def _as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class _PatientFile(io.FileIO):
    """A file that keeps a failed write to itself, since HDF5 crashes after one."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.error: OSError | None = None
        #: The small writes since then, by their position. HDF5 reads its heaps back.
        self.unwritten: dict[int, bytes] = {}

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        start = self.tell()
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        if self.error and len(whole) <= 2**20:
            self.unwritten[start] = bytes(whole)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        kept = self.unwritten.get(self.tell())
        return (
            io.BytesIO(kept).readinto(buffer) if kept else super().readinto(buffer) or 0
        )

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


def _write_h5ad(adata: ad.AnnData, path: Path) -> None:
    for frame in frames_of(adata):
        adata.strings_to_categoricals(frame)
    with _PatientFile(path) as file:
        try:
            with h5py.File(file, "w") as root:
                ad.io.write_elem(root, "/", adata)
                for name in ("X", "raw"):  # older anndata cannot read a stored None
                    if name in root and getattr(adata, name) is None:
                        del root[name]
        finally:
            if file.error:
                raise file.error


def make_storable(adata: ad.AnnData, *, as_files: bool = False) -> None:
    """Mend, in place, all tables of an object; ``as_files`` is for a zarr store."""
    for frame in (*frames_of(adata), *_frames_in([adata.obsm, adata.varm, adata.uns])):
        _make_storable(frame, as_files=as_files)


def write(adata: ad.AnnData, path: Path) -> None:
    """Write ``.h5ad`` or ``.zarr``, by the path's ending."""
    make_storable(adata, as_files=path.suffix.lower() == ".zarr")
    try:
        with (
            atomically(path) as draft,
            ad.settings.override(allow_write_nullable_strings=True),
        ):
            if path.suffix.lower() == ".zarr":
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "(?i).*zarr")  # of future formats
                    adata.write_zarr(draft)
            else:
                _write_h5ad(adata, draft)
    except Exception as error:  # anndata raises many kinds
        cure = "Check the disk's space, or try" if isinstance(error, OSError) else "Try"
        msg = f"{path} could not be written ({error}). {cure} the other format."
        raise OSError(msg) from None


#: Spreadsheets take any start of a month's name from three letters on.
_MONTH = "|".join(m[:n] for m in calendar.month_name[1:] for n in range(3, len(m) + 1))
#: What a spreadsheet would run as a formula, or turn into a date, a truth value or
#: another spelling of a number.
_ALTERED = re.compile(
    rf"""\s*[-=+@'].*|[\t\r].*|(?:{_MONTH})[-\s]?\d{{1,4}}|\d{{1,2}}[-\s]?(?:{_MONTH})
    |true|false|(?!(?:0|[1-9]\d{{0,10}})$)\d[\d\s.,:/-]*(?:e[-+]?\d+|%|[ap]m?)?""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def _as_safe_text(text: object) -> str:
    return f"'{text}" if _ALTERED.fullmatch(str(text)) else str(text)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write ``.csv`` or ``.tsv``, with an apostrophe before a text that is at risk."""
    table = table.rename(columns=_as_safe_text)
    is_ascii = "".join(table.columns).isascii()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        codes, texts = pd.factorize(table[name])
        table[name] = np.array([*map(_as_safe_text, texts), ""], object)[codes]
        is_ascii &= "".join(map(str, texts)).isascii()
    for name in table.select_dtypes(np.floating):  # pandas takes three times as long
        table[name] = ["" if isnan(x) else f"{x:.6g}" for x in table[name].tolist()]
    with atomically(path) as draft:
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        # Excel needs the byte-order mark to know UTF-8, and ASCII needs none.
        encoding = "utf-8" if is_ascii else "utf-8-sig"
        table.to_csv(draft, sep=separator, index=False, encoding=encoding)
