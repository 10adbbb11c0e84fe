"""How a text table is laid out, judged from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from .._runtime import warn
from .common import UnusableError

#: A line's number in the file, and its text.
Line = tuple[int, str]

#: A space stands for any run of spaces.
_SEPARATORS = "\t;,| "
NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
#: featureCounts puts these between the genes' names and their counts.
_NOT_COUNTS = {"chr", "start", "end", "strand", "length"}
_ID_COLUMN = re.compile(
    r"(?i)(?:.*[\W_])?(?:\w*id|gene|cell|name|sample|index|unnamed: 0|x)s?"
)
_FIELDS_SAMPLED = 200


def split(text: str, separator: str) -> list[str]:
    """Return a line's fields, without their quotes and the empty ones at its end."""
    text = text.strip(" ") if separator == " " else text
    parsed = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    fields = [field.strip() for field in parsed]
    while fields and not fields[-1]:
        fields.pop()
    return [f[1:-1] if len(f) > 2 and f[0] == f[-1] == "'" else f for f in fields]


def _is_number(field: str) -> bool:
    return NUMBER.fullmatch(field) is not None


def _share_of_numbers(sample: list[Line], separator: str) -> float:
    """Return the share of fields that are numbers, the names aside."""
    rows = [split(text[:2000], separator)[1:_FIELDS_SAMPLED] for _, text in sample]
    numbers = [sum(map(_is_number, row)) for row in rows]
    shares = [n / len(row) for n, row in zip(numbers, rows, strict=True) if row]
    return sum(shares) / len(rows)


@dataclass(frozen=True)
class Dialect:
    """The first ``n_labels`` fields of a row are its name and other text."""

    separator: str
    #: One for each field of a row.
    header: list[str]
    n_labels: int
    #: The number of the first line with counts.
    start: int


def _header(
    rows: list[tuple[int, list[str]]], width: int
) -> tuple[int, list[str] | None]:
    """Return the position of the first row with counts, and the names above it."""
    for position, (number, fields) in enumerate(rows):
        if len(fields) < width - 1 or sum(map(bool, fields)) <= (width > 2):
            continue  # a title, which a spreadsheet pads with empty fields
        words = [not _is_number(field) for field in fields[1:] if field]
        below = rows[position + 1][1] if position + 1 < len(rows) else []
        names_below = len(set(below)) == len(below) >= width - 1
        if names_below and not any(map(_is_number, below)) and all(words):
            continue  # a title that happens to have enough fields
        if len(fields) != width or not fields[0] or sum(words) > len(words) / 2:
            return position + 1, fields
        if len(set(fields)) < width or any(words):
            return position, None
        values = [float(field.replace(",", ".")) for field in fields[1:]]
        if not all(b == a + 1 for a, b in pairwise(values)):
            warn(
                f"Line {number} holds numbers that all differ, and is taken for the "
                "columns' names. If it holds counts, put a line of names above it."
            )
        return position + 1, fields
    return len(rows), None


def _n_labels(header: list[str], rows: list[list[str]]) -> int:
    columns = list(zip(*rows, strict=True))
    first, corner = columns[0], header[0]
    if corner and all(map(_is_number, first)) and not _ID_COLUMN.fullmatch(corner):
        if len(set(first)) < len(first):
            return 0
        warn(
            f"The column {corner!r} holds numbers that all differ, and is taken for the "
            "rows' names. If it holds counts, put a column of names before it."
        )
    n = 1
    while n < len(header) - 1 and (
        header[n].lower() in _NOT_COUNTS
        or (len(rows) > 1 and any(columns[n]) and not any(map(_is_number, columns[n])))
    ):
        n += 1
    return n


def sniff(sample: list[Line]) -> Dialect:
    """Return the layout of a table that starts with these lines, none of them blank."""
    tail = sample[len(sample) // 2 :]
    scores = {
        separator: _share_of_numbers(tail, separator) for separator in _SEPARATORS
    }
    best = max(scores.values())
    if not best:
        msg = "has no rows of counts. Separate them by tabs, commas, semicolons or spaces."
        raise UnusableError(msg)
    # Commas can be decimal marks, and spaces part of names; the others come first.
    separator = next(s for s, share in scores.items() if share >= 0.6 * best)
    rows = [(number, split(text, separator)) for number, text in sample]
    widths = Counter(len(fields) for _, fields in reversed(rows[len(rows) // 2 :]))
    ((width, _),) = widths.most_common(1)
    position, header = _header(rows, width)
    body = [fields for _, fields in rows[position:] if len(fields) == width]
    if not body:
        msg = "has a header, but no rows of counts below it. Check the export."
        raise UnusableError(msg)
    if header is None:
        named = not all(_is_number(fields[0]) for fields in body)
        header = ["" if named else "0", *map(str, range(1 - named, width - named))]
        return Dialect(
            separator,
            header,
            _n_labels(header, body) if named else 0,
            rows[position][0],
        )
    if len(header) == width - 1 and header[0]:  # R leaves out the corner
        header = ["", *header]
    if len(header) != width:
        msg = (
            f"has {len(header)} fields in its header on line {rows[position - 1][0]}, but "
            f"{width} in the rows below. Give each column one name."
        )
        raise UnusableError(msg)
    return Dialect(separator, header, _n_labels(header, body), rows[position][0])
