"""How a text table is laid out, judged from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from .._utils.log import warn
from .annotations import has_known_name, n_at_edge
from .common import UnusableError

#: A line's number in the file, and its text.
Line = tuple[int, str]

#: A space stands for any run of spaces.
SEPARATORS = "\t;,| "
NUMBER = re.compile(r"[+-]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][+-]?\d++)?", re.ASCII)
#: How a missing value is written, which says nothing of a column's kind.
_MISSING = {"", "na", "nan", "n/a", "null", "none", "-"}
_ID_COLUMN = re.compile(
    r"(?i)(?:.*[\W_])?(?:\w*id|gene|cell|name|sample|index|unnamed: 0|x)s?"
)
_CORNER = re.compile(r"(?i)genes?|gene_?(?:name|symbol)|symbol|barcodes?|#OTU ID")
_FIELDS_SAMPLED = 200


def split(text: str, separator: str) -> list[str]:
    """Return a line's fields, without their quotes and the empty ones at its end."""
    text = text.strip(" ") if separator == " " else text
    try:
        parsed = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a line break outside quotes, or an endless field
        parsed = text.split(separator)
    fields = [field.strip() for field in parsed]
    while fields and not fields[-1]:
        fields.pop()
    return [f[1:-1] if len(f) > 2 and f[0] == f[-1] == "'" else f for f in fields]


def is_number(field: str) -> bool:
    return NUMBER.fullmatch(field) is not None


def _share_of_numbers(sample: list[Line], separator: str) -> float:
    """Return the share of fields that are numbers, the names aside."""
    rows = [split(text[:20_000], separator)[1:_FIELDS_SAMPLED] for _, text in sample]
    numbers = [sum(map(is_number, row)) for row in rows]
    shares = [n / len(row) for n, row in zip(numbers, rows, strict=True) if row]
    return sum(shares) / len(rows)


@dataclass(frozen=True)
class Dialect:
    """A row has ``n_leading`` annotations, then its counts, then ``n_trailing`` more."""

    separator: str
    #: One for each field of a row, and whether the file gave them.
    header: list[str]
    has_header: bool
    n_leading: int
    n_trailing: int
    #: The number of the first line with counts.
    start: int

    @property
    def counts(self) -> slice:
        """The fields of a row that are counts."""
        return slice(self.n_leading, len(self.header) - self.n_trailing)


def _numbers_are_names(fields: list[str], below: list[str]) -> bool:
    """Return whether a line of numbers names the columns, going by its first field too."""
    if len(set(fields)) < len(fields):
        return False
    corner, first_name = (
        re.sub(r"\d", "", "".join(row[:1])) for row in (fields, below)
    )
    is_title = _CORNER.fullmatch(fields[0]) or _ID_COLUMN.fullmatch(fields[0][:100])
    if is_title or has_known_name(fields[0]):
        return True
    values = [float(field.replace(",", ".")) for field in fields[1:]]
    count_up = len(values) > 1 and all(b == a + 1 for a, b in pairwise(values))
    return count_up and (corner != first_name or not corner)


def _header(
    rows: list[tuple[int, list[str]]], width: int
) -> tuple[int, list[str] | None]:
    """Return the position of the first row with counts, and the names above it."""
    for position, (_, fields) in enumerate(rows):
        if len(fields) < width - 1 or sum(map(bool, fields)) <= (width > 2):
            continue  # a title, which a spreadsheet pads with empty fields
        words = [not is_number(field) for field in fields[1:] if field]
        below = rows[position + 1][1] if position + 1 < len(rows) else []
        names_below = len(set(below)) == len(below) >= width - 1
        if names_below and not any(map(is_number, below)) and all(words):
            continue  # a title that happens to have enough fields
        if len(fields) != width or not fields[0] or sum(words) > len(words) / 2:
            return position + 1, fields
        has_title = bool(_CORNER.fullmatch(fields[0])) or has_known_name(fields[0])
        if any(map(has_known_name, fields[1:3] + fields[-1:])) or (
            has_title and any(words)
        ):
            return position + 1, fields  # annotations beside numbered cells
        if any(words) or not _numbers_are_names(fields, below):
            return position, None
        return position + 1, fields
    return len(rows), None


def _edges(header: list[str], rows: list[list[str]]) -> tuple[int, int]:
    """Return the numbers of annotations before and after the counts."""

    def holds_words(k: int) -> bool:
        given = [row[k] for row in rows if row[k].lower() not in _MISSING]
        n_numbers = sum(map(is_number, given))
        known = bool(given) and has_known_name(header[k]) and n_numbers < len(given)
        mostly_words = bool(given) and n_numbers <= len(given) / 10
        return len(rows) > 1 and (known or mostly_words)

    def has_zeros(k: int) -> bool:
        return any(re.fullmatch(r"0(?:[.,]0*)?", row[k]) for row in rows)

    first = [row[0] for row in rows]
    corner = header[0][:100]
    named = 1
    if corner and all(map(is_number, first)) and not _ID_COLUMN.fullmatch(corner):
        if len(set(first)) < len(first) or n_at_edge(header, holds_words, has_zeros):
            named = 0
        else:
            warn(
                f"The column {corner!r} holds numbers that all differ, and is taken "
                "for the rows' names. If it holds counts, put a column of names "
                "before it."
            )
    leading = named + n_at_edge(
        header[named:], lambda k: holds_words(named + k), lambda k: has_zeros(named + k)
    )
    backwards = header[leading:][::-1]
    trailing = n_at_edge(backwards, lambda k: holds_words(~k), lambda k: has_zeros(~k))
    return leading, trailing


def sniff(sample: list[Line]) -> Dialect:
    """Return the layout of a table that starts with these lines, none of them blank."""
    tail = sample[len(sample) // 2 :]
    scores = {each: _share_of_numbers(tail, each) for each in SEPARATORS}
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
    start = rows[min(position, len(rows) - 1)][0]
    if header is None:  # a line of many words above the counts is no title
        fewest = max(width / 2, 3)
        above = [(n, f) for n, f in rows[:position] if sum(map(bool, f)) > fewest]
        if above and not above[-1][1][0].startswith(("#", "!")):
            header = above[-1][1]
            header_line = above[-1][0]
    else:
        header_line = rows[position - 1][0]
    # A row's last annotations may be empty, and then ``split`` has dropped them.
    widest = max(len(fields) for _, fields in rows[position:] or rows)
    if header and width < len(header) == widest:
        width = len(header)
    body = [
        fields + [""] * (width - len(fields))
        for (_, fields), (_, text) in zip(
            rows[position:], sample[position:], strict=True
        )
        if len(fields) == width
        or (len(fields) < width <= text.count(separator) + 1 and separator != " ")
    ]
    if not body:
        msg = "has a header, but no rows of counts below it. Check the export."
        raise UnusableError(msg)
    if header is None:
        named = not all(is_number(fields[0]) for fields in body)
        header = ["" if named else "0", *map(str, range(1 - named, width - named))]
        leading, trailing = _edges(header, body) if named else (0, 0)
        return Dialect(separator, header, False, leading, trailing, start)
    # R leaves out the corner. A header that has one is a name short instead.
    short = len(header) == width - 1 and header[0]
    if short and not (_CORNER.fullmatch(header[0]) and is_number(body[0][1])):
        header = ["", *header]
    if len(header) != width:
        msg = (
            f"has {len(header)} fields in its header on line {header_line}, but {width} in "
            "the rows below. Give each column one name."
        )
        raise UnusableError(msg)
    return Dialect(separator, header, True, *_edges(header, body), start)
