"""Text tables, read a few rows at a time into a sparse matrix."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NoReturn

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from .._runtime import warn
from .._types import Array
from .common import UnusableError, assemble, open_text
from .dialect import NUMBER, Dialect, Line, sniff, split

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**21
_FIELDS_AT_ONCE = 2**20
_CONTENT = re.compile(r"""[^\s,;|"]""")
#: Comments, GEO's markers, and the line by which Excel names its separator.
_REMARK = re.compile(r'"?(?:[#!](?!.*\d\W*$)|sep=.\W*$)')


class _Marks:
    """Watches the decimal marks, since 1,234 can be a thousand times 1.234."""

    def __init__(self, separator: str) -> None:
        self.separator = separator
        self.first: dict[str, tuple[int, str]] = {}
        self.surely_decimal: set[str] = set()

    def with_points(self, number: int, counts: str) -> str:
        """Return a row's counts with points for decimal commas."""
        if self.separator == ",":  # a decimal comma is within quotes
            if '"' in counts:
                counts = re.sub(r'"(\d+),(\d[\deE+-]*)"', r"\1;\2", counts)
            comma = ";"
        else:
            comma = ","
        for mark, sign in ((",", comma), (".", ".")):
            if mark not in self.surely_decimal and sign in counts:
                values = re.findall(rf"\d*[{sign}]\w*", counts)
                self.first.setdefault(mark, (number, values[0].replace(sign, mark)))
                if not all(re.fullmatch(r"[1-9]\d{0,2}\W\d{3}", v) for v in values):
                    self.surely_decimal.add(mark)
        return counts.replace(comma, ".")

    def require_clear(self) -> None:
        """Refuse a mark that may separate thousands."""
        for mark, (number, value) in self.first.items():
            usual = mark == "." and self.separator != ";" and len(self.first) == 1
            if mark not in self.surely_decimal and not usual:
                msg = (
                    f"has {value!r} on line {number}, where {mark!r} may mark decimals or "
                    "thousands. Save it without thousands separators."
                )
                raise UnusableError(msg)


def _locate(lines: list[Line], dialect: Dialect) -> NoReturn:
    """Say where the parser stumbled."""
    width = len(dialect.header)
    for number, text in lines:
        fields = split(text, dialect.separator)
        if len(fields) != width:
            msg = (
                f"has {len(fields)} fields on line {number} ({fields[0][:40]!r}), where "
                f"the table has {width}. Complete that row, or remove it."
            )
            raise UnusableError(msg)
        for k in range(dialect.n_labels, width):
            if not NUMBER.fullmatch(fields[k]):
                msg = (
                    f"has {fields[k][:40]!r} on line {number} ({fields[0][:40]!r}), in "
                    f"column {k + 1} ({dialect.header[k]!r}), where a count belongs. "
                    "Correct it; no counts are written as 0."
                )
                raise UnusableError(msg)
    msg = f"has a number out of range on lines {lines[0][0]} to {lines[-1][0]}. Correct it."
    raise UnusableError(msg)


def _parse(
    lines: list[Line], dialect: Dialect, marks: _Marks
) -> tuple[list[list[str]], Array]:
    separator, n = dialect.separator, dialect.n_labels
    gap = " +" if separator == " " else re.escape(separator)
    field = rf' *(?:"(?:[^"]|"")*" *?|[^{re.escape(separator)}]*){gap}'
    leading, labels, rows = re.compile(f"(?:{field}){{{n}}}"), [], []
    for number, text in lines:
        match = leading.match(text) or _locate(lines, dialect)
        labels.append([*split(match[0], separator), *[""] * n][:n])
        counts = text[match.end() :].rstrip().rstrip(separator).replace("\xa0", " ")
        rows.append(marks.with_points(number, counts) or _locate(lines, dialect))
    # Integers are parsed seven times as fast. "n" is for nan and inf.
    whole = not any(sign in row for row in rows for sign in ".eEnN")
    try:
        delimiter = None if separator == " " else separator
        values = np.loadtxt(
            rows,
            np.int64 if whole else np.float64,
            delimiter=delimiter,
            quotechar='"',
            comments=None,
            ndmin=2,
        )
    except ValueError:
        _locate(lines, dialect)
    if (
        values.shape != (len(lines), len(dialect.header) - n)
        or not np.isfinite(values).all()
    ):
        _locate(lines, dialect)
    return labels, values


def _lines(file: Iterable[str]) -> Iterator[Line]:
    for number, text in enumerate(file, start=1):
        if _CONTENT.search(text.replace("\x1a", "")):
            yield number, text.rstrip("\n")


def _read(
    path: Path, encoding: str
) -> tuple[sparse.csr_matrix, pd.DataFrame, list[str]]:
    """Return the counts as the file has them, the rows' labels, and the columns' names."""
    with open_text(path, encoding) as file:
        lines, sample, size = _lines(file), list[Line](), 0
        for line in islice(lines, _SAMPLE_LINES):
            sample.append(line)
            size += len(line[1])
            if size > _SAMPLE_CHARACTERS and len(sample) >= 20:
                break
        if not sample:
            msg = "is empty. Check the export."
            raise UnusableError(msg)
        # A header may start with "#", so only the remarks among the counts are dropped.
        dialect = sniff(sample)
        body = (
            line
            for line in chain(sample, lines)
            if line[0] >= dialect.start and not _REMARK.match(line[1])
        )
        marks, labels, parts = _Marks(dialect.separator), [], []
        while batch := list(islice(body, _FIELDS_AT_ONCE // len(dialect.header) + 1)):
            names, values = _parse(batch, dialect, marks)
            labels += names
            dtype = np.float32 if np.abs(values).max() <= 2**24 else np.float64
            parts.append(sparse.csr_matrix(values.astype(dtype)))
    marks.require_clear()
    n = dialect.n_labels
    index = [row[0] if n else str(i) for i, row in enumerate(labels)]
    rows = pd.DataFrame(
        [row[1:] for row in labels], index=index, columns=dialect.header[1:n]
    )
    return (
        sparse.csr_matrix(sparse.vstack(parts, format="csr")),
        rows,
        dialect.header[n:],
    )


def _refuse_totals(names: list[str], kind: str) -> None:
    if re.fullmatch(r"(?i)(grand )?(totals?|sum)\W*", names[-1]):
        msg = f"ends in a {kind} named {names[-1]!r}, which is no cell or gene. Remove it."
        raise UnusableError(msg)


def read_text(path: Path, cells_in: str) -> ad.AnnData:
    """Return a table whose cells are in its ``"rows"`` or its ``"columns"``."""
    for encoding in ("utf-8-sig", "cp1252", "latin-1"):  # the last takes any byte
        try:
            counts, rows, names = _read(path, encoding)
        except UnicodeDecodeError:
            if encoding == "latin-1":
                raise
            continue
        break
    if encoding != "utf-8-sig" and not "".join([*rows.index, *names]).isascii():
        warn(
            f"{path} is not UTF-8, and is read as Western European. If accented names "
            "look wrong, save it as UTF-8."
        )
    _refuse_totals(list(rows.index), "row")
    _refuse_totals(names, "column")
    columns = pd.DataFrame(index=names)
    if cells_in == "rows":
        return assemble(counts, obs=rows, var=columns)
    return assemble(counts.T.tocsr(), obs=columns, var=rows)
