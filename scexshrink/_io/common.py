"""What the readers share: their errors, their limits, and the names of cells and genes."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from .._adata.core.features import find_mixtures
from .._utils.log import notify, warn
from .._utils.messages import Message, text_of
from .._utils.types import Array, Matrix

FORMATS = "an .h5ad, a .zarr, a 10x .h5, a .loom, a pipeline's folder, or a text table"
COPY_AGAIN = "It may be truncated or damaged: copy it again."
_ID_COLUMNS = ("gene_ids", "gene_id", "Accession")
_LABEL = re.compile(
    r"sample|batch|well|lane|donor|patient|group|cluster|label|type|name|barcode|id$|"
    r"^(chr|chrom|fov|slide|plate|run|condition|replicate|time|day)",
    re.IGNORECASE,
)


class UnusableError(ValueError):
    """Its message follows the file's name, and says what to do."""


class DamagedError(OSError):
    """The file contradicts itself."""


class NamedError(ValueError):
    """Its message names the file already."""


@contextmanager
def naming_errors(path: Path | str) -> Iterator[None]:
    """Turn any failure into a one-line error with a file's name, the cause and the cure."""
    try:
        yield
    except NamedError:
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
    else:
        return
    raise NamedError(msg) from None


def frames_of(adata: ad.AnnData) -> list[pd.DataFrame]:
    """Return the tables that name an object's cells and genes."""
    return [adata.obs, adata.var, *([] if adata.raw is None else [adata.raw.var])]


def narrowed(values: Array) -> Array:
    """Return counts in float32, unless one is too large to be exact in it."""
    exact = max(float(values.max(initial=0)), -float(values.min(initial=0))) <= 2**24
    return values.astype(np.float32 if exact else np.float64, copy=False)


def with_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Return columns of text, with measurements as numbers. Labels stay text."""
    frame = frame.copy()
    for name in frame.columns.drop_duplicates(keep=False):
        text = frame[name].astype(str)
        if not (_LABEL.search(str(name)) or text.str.match(r"0\d|\d{16}").any()):
            numbers = pd.to_numeric(text, errors="coerce")
            if numbers.nunique() == text.nunique() and not numbers.hasnans:
                frame[name] = numbers
    return frame


def numbered(length: int, what: str) -> pd.Index:
    """Return stand-ins for names that a file lacks, and say so."""
    warn(f"The file has no names for its {what}, so they are numbered from 0.")
    return pd.RangeIndex(length).astype(str)


def _named(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """Give each row without a name its ID, or else its position."""
    names = frame.index.to_numpy(object, copy=True)
    blank = names == ""
    if not blank.any():
        return frame
    source = next((name for name in _ID_COLUMNS if name in frame), None)
    if source:
        names[blank] = frame[source].to_numpy()[blank]
        notify(f"Named {blank.sum():,} {what} without a name by their IDs")
    blank = names == ""
    if blank.any():
        names[blank] = [f"unnamed-{position}" for position in np.flatnonzero(blank)]
        warn(
            f"{blank.sum():,} {what} have no name, and are called 'unnamed-' and "
            "their position."
        )
    return frame.set_axis(pd.Index(names.tolist()))


def assemble(counts: Matrix, obs: pd.DataFrame, var: pd.DataFrame) -> ad.AnnData:
    """Return an object whose genes have unique names, which symbols are not."""
    adata = ad.AnnData(counts, obs=_named(obs, "cells"), var=_named(var, "features"))
    make_genes_unique(adata)
    return adata


def make_genes_unique(adata: ad.AnnData) -> None:
    """Tell apart features of one name; a gene keeps it before an antibody does."""
    if adata.var_names.has_duplicates:
        marks = [mixture.foreign for mixture in find_mixtures(adata)]
        foreign = np.any([np.zeros(adata.n_vars, bool), *marks], axis=0)
        order = np.argsort(foreign, kind="stable")
        n_repeats = adata.var_names[~foreign].duplicated().sum()
        if n_repeats:
            notify(f"Appended -1, -2, ... to {n_repeats:,} repeated names of features")
        unique = ad.utils.make_index_unique(adata.var_names[order])
        adata.var_names = unique[np.argsort(order)]


#: A file past these limits is refused. All are above anything real; see docs/input.md.
MOST_CELLS = 100_000_000
MOST_FEATURES = 20_000_000
#: In characters.
LONGEST_LINE = 200_000_000
MOST_COLUMNS = 10_000_000
#: gzip cannot pack more lines of names and numbers than this into a byte.
MOST_LINES_PER_BYTE = 4
FREE_LINES = 1_000_000
#: An array that declares more bytes than this must have a tenth of its chunks.
TRUSTED_BYTES = 2**27


def require_shape(n_cells: int, n_features: int) -> None:
    """Refuse a declared shape before anything is made to its size."""
    if not (0 <= n_cells <= MOST_CELLS and 0 <= n_features <= MOST_FEATURES):
        msg = (
            f"declares {n_cells:,} cells and {n_features:,} features; the limits are "
            f"{MOST_CELLS:,} and {MOST_FEATURES:,}. Check the export, or split the file."
        )
        raise UnusableError(msg)


def require_stored(name: str, declared_bytes: int, stored_share: float) -> None:
    """Refuse a large array of which next to nothing was written."""
    if declared_bytes > TRUSTED_BYTES and stored_share < 0.1:
        msg = (
            f"{name} declares {declared_bytes:,} bytes, and stores {stored_share:.0%} "
            "of them"
        )
        raise DamagedError(msg)


def require_length(what: str, listed: int, declared: int) -> None:
    """Refuse a list that is not as long as its side of the matrix."""
    if listed != declared:
        msg = (
            f"lists {listed:,} values in {what}, where its matrix has {declared:,}. Remove "
            "any header line from the list, or export the file again."
        )
        raise UnusableError(msg)
