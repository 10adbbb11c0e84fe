"""Writing so that a failure leaves no half-written file, and loses no old one."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import pandas as pd
from pandas.api.types import infer_dtype

from .._runtime import warn
from .stores import is_zarr


def require_destination(path: Path, suffixes: tuple[str, ...], *, force: bool) -> None:
    """Refuse, before any work, a path that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        msg = f"{path} has an unknown ending. Use {' or '.join(suffixes)}."
    elif not path.parent.is_dir():
        msg = f"{path}: the folder {path.parent} does not exist. Create it first."
    elif not os.access(path.parent, os.W_OK):
        msg = f"{path}: the folder {path.parent} is not writable. Choose another."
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
    with TemporaryDirectory(prefix=".scexshrink-", dir=path.parent) as folder:
        draft, old = Path(folder, path.name), Path(folder, "old")
        yield draft
        try:
            if path.exists() and (path.is_dir() or draft.is_dir()):
                path.rename(old)  # a folder cannot be replaced in one step
            draft.replace(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)


def _make_storable(frame: pd.DataFrame) -> None:
    """Rename and retype, in place, the columns that anndata reads but does not write."""
    for name in list(frame.columns):
        values = frame[name]
        if values.dtype == object and infer_dtype(values, skipna=True) != "string":
            frame[name] = values.map(_as_text, na_action="ignore").astype("category")
        new = (
            str(name).replace("/", "_").removeprefix("_" * (name == "_index"))
            or "unnamed"
        )
        while new != name and new in frame.columns:
            new += "_"
        if new != name:
            warn(
                f"The column {name!r} is written as {new!r}; its name cannot be stored."
            )
            frame.columns = pd.Index([new if n == name else n for n in frame.columns])
    title = frame.index.name
    clash = title in frame and not frame.index.equals(pd.Index(frame[title]))
    if clash or title == "_index":
        frame.index.name = None


def _as_text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def write(adata: ad.AnnData, path: Path) -> None:
    """Write ``.h5ad`` or ``.zarr``, by the path's ending."""
    for frame in (
        adata.obs,
        adata.var,
        *([] if adata.raw is None else [adata.raw.var]),
    ):
        _make_storable(frame)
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
                adata.write_h5ad(draft)
    except Exception as error:  # anndata raises many kinds
        msg = (
            f"{path} could not be written ({error}). Check the disk's space, or try "
            "the other format."
        )
        raise OSError(msg) from None
