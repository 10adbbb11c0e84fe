"""Text tables, read a few rows at a time into a sparse matrix."""

import re
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import NoReturn

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.log import notify
from .._utils.types import Array
from . import annotations as notes
from .common import UnusableError, assemble, narrowed, numbered, with_numbers
from .dialect import NUMBER, Dialect, Line, is_number, sniff, split
from .lines import lines

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2**21
_FIELDS_AT_ONCE = 2**20
_CONTENT = re.compile(r"""[^\s,;|"]""")
#: A quote that opens a field, and is not closed on its line.
_OPEN_QUOTE = re.compile(r'(?<![^\t,;| ])"(?:[^"]++|"")*+$')
_MOST_BREAKS_IN_A_FIELD = 100
#: STAR's table starts with so many tallies. A library is stranded if one strand has this
#: share of the genes' reads.
_STARS_TALLIES = 4
_STRANDED = 0.8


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
                values = re.findall(rf"(?<!\d)\d*+[{sign}]\w*", counts)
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


def _locate(batch: list[Line], dialect: Dialect) -> NoReturn:
    """Say where the parser stumbled."""
    width = len(dialect.header)
    for number, text in batch:
        fields = split(text, dialect.separator)
        if not width - dialect.n_trailing <= len(fields) <= width:
            msg = (
                f"has {len(fields)} fields on line {number} "
                f"({''.join(fields[:1])[:40]!r}), where the table has {width}. "
                "Complete that row, or remove it."
            )
            raise UnusableError(msg)
        for k in range(width)[dialect.counts]:
            if not NUMBER.fullmatch(fields[k]):
                msg = (
                    f"has {fields[k][:40]!r} on line {number} ({fields[0][:40]!r}), in "
                    f"column {k + 1} ({dialect.header[k]!r}), where a count belongs. "
                    "Correct it, and write 0 where nothing was counted."
                )
                raise UnusableError(msg)
    msg = f"has a number out of range on lines {batch[0][0]} to {batch[-1][0]}. Correct it."
    raise UnusableError(msg)


def _cut(
    text: str, dialect: Dialect, leading: re.Pattern[str]
) -> tuple[list[str], str] | None:
    """Return a row's annotations and the text of its counts, unless it is too short."""
    separator = dialect.separator
    counts = dialect.counts
    if dialect.n_trailing:  # quoted text at the end cannot be found from the right
        fields = split(text, separator)
        if not counts.stop <= len(fields) <= len(dialect.header):
            return None
        fields += [""] * (len(dialect.header) - len(fields))
        quoted = (f'"{f}"' if separator in f else f for f in fields[counts])
        return fields[: counts.start] + fields[counts.stop :], separator.join(quoted)
    match = leading.match(text)
    if not match:
        return None
    labels = [*split(match[0], separator), *[""] * counts.start][: counts.start]
    return labels, text[match.end() :].rstrip().rstrip(separator)


def _parse(
    batch: list[Line], dialect: Dialect, marks: _Marks
) -> tuple[list[list[str]], Array]:
    """Return the annotations of some lines, and their counts as lines × columns."""
    separator = dialect.separator
    gap = " ++" if separator == " " else re.escape(separator)
    # Each field is matched atomically, or a short line would take exponential time.
    field = rf'(?> *+(?:"(?:[^"]++|"")*+" *?|[^{re.escape(separator)}]*+){gap})'
    leading = re.compile(f"{field}{{{dialect.n_leading}}}")
    labels = []
    rows = []
    for number, text in batch:
        names, counts = _cut(text, dialect, leading) or _locate(batch, dialect)
        labels.append(names)
        counts = marks.with_points(number, counts.replace("\xa0", " "))
        is_plain = counts.strip() and "\n" not in counts
        rows.append(counts if is_plain else _locate(batch, dialect))
    # Integers are parsed seven times as fast. "n" is for nan and inf.
    whole = not any(sign in row for row in rows for sign in ".eEnN")
    try:
        delimiter = None if separator == " " else separator
        dtype = np.int64 if whole else np.float64
        values = np.loadtxt(
            rows, dtype, delimiter=delimiter, quotechar='"', comments=None, ndmin=2
        )
    except ValueError:
        _locate(batch, dialect)
    shape = len(batch), len(dialect.header[dialect.counts])
    if values.shape != shape or not np.isfinite(values).all():
        _locate(batch, dialect)
    return labels, values


def records(path: Path) -> Generator[Line, None, None]:
    """Yield the lines with content; one that ends within quotes goes on in the next."""
    source = enumerate(lines(path), start=1)
    for number, first in source:
        text = first
        if text.count('"') % 2 and _OPEN_QUOTE.search(text):
            for _, more in islice(source, _MOST_BREAKS_IN_A_FIELD):
                text += f"\n{more}"
                if more.count('"') % 2:
                    break
            else:
                msg = (
                    f"has a quote on line {number} that is never closed. Close or "
                    "remove it."
                )
                raise UnusableError(msg)
        if _CONTENT.search(text.replace("\x1a", "")):
            yield number, text


def _is_remark(text: str, dialect: Dialect) -> bool:
    """Know comments, GEO's markers and Excel's hint from a row whose name starts so."""
    if not text.lstrip('"').startswith(("#", "!", "sep=")):
        return False
    return not any(map(is_number, split(text, dialect.separator)[dialect.counts]))


def _sample(source: Iterator[Line]) -> list[Line]:
    sample = list[Line]()
    size = 0
    for line in islice(source, _SAMPLE_LINES):
        sample.append(line)
        size += len(line[1])
        fewest = 20 if size < 16 * _SAMPLE_CHARACTERS else 4
        if size > _SAMPLE_CHARACTERS and len(sample) >= fewest:
            break
    if not sample:
        msg = "is empty. Check the export."
        raise UnusableError(msg)
    return sample


def _read(path: Path) -> tuple[sparse.csr_matrix, list[list[str]], Dialect]:
    """Return the counts as the file has them, the rows' annotations, and the layout."""
    with closing(records(path)) as source:
        sample = _sample(source)
        dialect = sniff(sample)
        # A header may start with "#", so only the remarks among the counts are dropped.
        below = (line for line in chain(sample, source) if line[0] >= dialect.start)
        body = (line for line in below if not _is_remark(line[1], dialect))
        marks = _Marks(dialect.separator)
        labels = []
        parts = []
        while batch := list(islice(body, _FIELDS_AT_ONCE // len(dialect.header) + 1)):
            names, values = _parse(batch, dialect, marks)
            labels += names
            parts.append(sparse.csr_matrix(narrowed(values)))
    if not parts:
        msg = "has remarks, but no rows of counts. Check the export."
        raise UnusableError(msg)
    marks.require_clear()
    return sparse.csr_matrix(sparse.vstack(parts, format="csr")), labels, dialect


def _is_of_star(genes: "pd.Index[str]") -> bool:
    return list(genes[:2]) == ["N_unmapped", "N_multimapping"]


def _one_strand(counts: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the one of STAR's three counts of the same reads that suits the library."""
    _, forward, reverse = np.ravel(counts[_STARS_TALLIES:].sum(axis=0))
    is_stranded = max(forward, reverse) > _STRANDED * (forward + reverse)
    column = 1 + int(reverse > forward) if is_stranded else 0
    strands = "both strands", "the forward strand", "the reverse strand"
    notify(f"Took STAR's counts of {strands[column]}")
    return sparse.csr_matrix(counts[:, [column]])


def read_text(path: Path, cells_in: str) -> ad.AnnData:
    """Return a table whose cells are in its ``"rows"`` or its ``"columns"``."""
    counts, labels, dialect = _read(path)
    header = dialect.header
    span = dialect.counts
    titles = header[: span.start] + header[span.stop :]
    words = pd.DataFrame(labels, columns=titles, dtype=object)
    rows = with_numbers(notes.name_rows(words))
    rows.columns = ad.utils.make_index_unique(pd.Index(rows.columns, dtype=object))
    notes.report_kept(list(rows.columns))
    if not dialect.has_header and counts.shape[1] == 3 and _is_of_star(rows.index):
        counts = _one_strand(counts)
    heads = pd.Index(header[span])
    if not dialect.has_header:  # a lone column is the file's sample, as in HTSeq's
        name = path.name.removesuffix(".gz").rpartition(".")[0]
        heads = (
            numbered(counts.shape[1], "columns")
            if counts.shape[1] > 1
            else pd.Index([name])
        )
    columns = pd.DataFrame(index=heads)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* names are not unique")
        table = notes.set_aside(ad.AnnData(counts, rows, columns), at_edges=True)
        table = notes.set_aside(table.T, at_edges=False)
        table = notes.without_background(table.T) if cells_in == "rows" else table
    return assemble(table.X.tocsr(), table.obs, table.var)
