"""Matrix Market files, with their numbers as written, whatever type the banner claims.

SciPy's reader cuts 1e+05 or 2.7 short under an `integer` banner, and aborts the process
on some damaged files. So pandas parses the entries.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from io import StringIO
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.types import Array
from .common import COPY_AGAIN, DamagedError, UnusableError, narrowed
from .lines import paragraphs

_BANNER = re.compile(
    r'"?%%?\s*MatrixMarket\s+matrix\s+(coordinate|array)\s+'
    r"(integer|unsigned-integer|real|double|pattern)(?:\s+(general|symmetric))?\W*$",
    re.IGNORECASE,
)
_REMARKS = re.compile(r'(?:[ \t]*+(?:"?%[^\n]*+)?\n)*+')
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)


def _parse(text: str, n_fields: int, name: str, first_line: int) -> Array:
    """Return lines × fields, or name the first line that is not so many numbers."""
    if _REMARKS.fullmatch(text):
        return np.empty((0, n_fields))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = pd.read_csv(
                StringIO(text), sep=r"\s+", header=None, comment="%", na_filter=False
            )
        values = table.to_numpy()
        numeric = values.dtype.kind in "iuf" and "\0" not in text
        sound = numeric and values.shape[1] == n_fields
        if sound and np.isfinite(values).all():
            return values
    except (ValueError, OverflowError):
        pass
    rows = []
    for number, line in enumerate(text.split("\n"), first_line):
        fields = line.partition("%")[0].strip("\x1a").split(None, n_fields)
        fits = len(fields) == n_fields and all(map(_NUMBER.fullmatch, fields))
        if fields and not fits:
            cure = "Write it with decimal points." if "," in line else COPY_AGAIN
            msg = (
                f"has {line[:40]!r} on line {number} of {name}, where {n_fields} "
                f"numbers belong. {cure}"
            )
            raise UnusableError(msg)
        rows += [list(map(float, fields))] if fields else []
    return np.reshape(rows, (-1, n_fields))


@dataclass(frozen=True)
class Market:
    """A file whose header has been read, so that its shape can be checked first."""

    name: str
    shape: tuple[int, int]
    n_entries: int
    #: 1 for a dense array, 2 for a pattern without values, and else 3.
    n_fields: int
    symmetric: bool
    body: Iterator[str]
    first_line: int

    @classmethod
    def open(cls, path: Path) -> Market:
        """Read the banner and the sizes."""
        body = paragraphs(path, "latin-1", at_once=2**22)
        banner, _, text = next(body, "").removeprefix("ï»¿").lstrip().partition("\n")
        kind = _BANNER.match(banner[:200])
        if not kind:
            is_html = banner.startswith("<")
            cause = "is a web page" if is_html else f"starts with {banner[:60]!r}"
            msg = (
                f"has no banner of a Matrix Market file of counts: {path.name} {cause}. "
                "Download or export it again."
            )
            raise UnusableError(msg)
        number = 2
        dense = kind[1].lower() == "array"
        for part in chain([text], body):
            skipped = len(_REMARKS.findall(part)[0])
            number = number + part.count("\n", 0, skipped)
            text = part[skipped:]
            if text:
                break
        line, _, text = text.partition("\n")
        sizes = _parse(line + "\n", 2 if dense else 3, path.name, number).ravel()
        if not (len(sizes) and all(0 <= n < 2**62 and n % 1 == 0 for n in sizes)):
            msg = f"{path.name} has no sizes below its banner"
            raise DamagedError(msg)
        shape = (int(sizes[0]), int(sizes[1]))
        symmetric = (kind[3] or "").lower() == "symmetric"
        if symmetric and (dense or shape[0] != shape[1]):
            msg = f"has a {path.name} stored as symmetric. Export it as general."
            raise UnusableError(msg)
        n_fields = 1 if dense else 2 if kind[2].lower() == "pattern" else 3
        n_entries = shape[0] * shape[1] if dense else int(sizes[2])
        body = chain([text], body)
        return cls(path.name, shape, n_entries, n_fields, symmetric, body, number + 1)

    def _entries(self, numbers: Array, n_before: int) -> tuple[Array, Array, Array]:
        """Return the rows, columns and values that lines × fields stand for."""
        if self.n_fields == 1:
            filled = np.flatnonzero(numbers)
            columns, rows = np.divmod(n_before + filled, max(self.shape[0], 1))
            return rows, columns, narrowed(numbers[filled, 0])
        where = numbers[:, :2]
        fractional = where.dtype.kind == "f" and np.any(where % 1)
        if fractional or np.any((where < 1) | (where > self.shape)):
            msg = (
                f"has entries outside the {self.shape[0]} × {self.shape[1]} of "
                f"{self.name}, whose positions count from 1. Export it again."
            )
            raise UnusableError(msg)
        values = numbers[:, 2] if self.n_fields == 3 else np.ones(len(numbers))
        rows, columns = (side.astype(np.int32) - 1 for side in where.T)
        return rows, columns, narrowed(values)

    def read(self) -> sparse.coo_array:
        """Return the entries; memory follows those that are there, not those declared."""
        parts = []
        n_read = 0
        number = self.first_line
        for text in self.body:
            numbers = _parse(text, self.n_fields, self.name, number)
            parts.append(self._entries(numbers, n_read))
            n_read = n_read + len(numbers)
            number = number + text.count("\n")
            if n_read > self.n_entries:
                break
        if n_read != self.n_entries:
            found = "more" if n_read > self.n_entries else f"{n_read:,}"
            msg = f"{self.name} declares {self.n_entries:,} entries, and has {found}"
            raise DamagedError(msg)
        fields = list(zip(*parts, strict=True))
        parts.clear()  # so that each field's pieces are freed once they are joined
        rows, columns, values = (np.concatenate(fields.pop(0)) for _ in range(3))
        matrix = sparse.coo_array((values, (rows, columns)), shape=self.shape)
        if self.symmetric:
            mirrored = sparse.tril(matrix, -1).T + sparse.triu(matrix, 1).T
            return sparse.coo_array(matrix + mirrored)
        return matrix
