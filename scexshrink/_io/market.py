"""Matrix Market files, read by SciPy behind a guard.

On its own, SciPy cuts 1e+05 short under an `integer` banner, reads 2,5 as 2, passes over a
line's further fields, and crashes on a NUL or on a last line that ends in a space. So it
gets whole lines under a `real` banner, and only bytes that numbers have. Its threads parse
one run of lines while the next is unpacked and checked.
"""

import re
from collections.abc import Iterator
from io import BufferedReader, BytesIO, RawIOBase
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mmread

from .common import COPY_AGAIN, DamagedError, UnusableError, narrowed, require_shape
from .lines import paragraphs

_BANNER = re.compile(
    r'"?%%?\s*MatrixMarket\s+matrix\s+(coordinate|array)\s+'
    r"(integer|unsigned-integer|real|double|pattern)(?:\s+(general|symmetric))?\W*$",
    re.IGNORECASE,
)
_REMARKS = re.compile(r'(?:[ \t]*+(?:"?%[^\n]*+)?\n)*+')
_SIZE = r"(\d{1,18}(?:\.\d+)?(?:[eE]\+?\d\d?)?)"
_SIZES = re.compile(rf"\s*{_SIZE}\s+{_SIZE}(?:\s+{_SIZE})?\s*(?:%.*)?", re.ASCII)

_ONE_ROW = "array real general\n1 {}"
_DIGITS = b"0123456789"
_OF_NUMBERS = _DIGITS + b".eE+-"
#: Remarks, DOS's mark of a file's end, and the blanks that part no two numbers.
_PADDING = re.compile(rb"(?m) *%.*|\x1a|^ +| +$|(?<= ) +")
#: A position that is spelt as 1e+05 or 2.0, as R and NumPy may write it; and its end, which
#: is far quicker to search for.
_SPELT_POSITION = re.compile(
    rb"(?<![^ \n])\d++(?:\.\d*+(?:[eE]\+?\d\d?)?|[eE]\+?\d\d?)(?= )"
)
_END_OF_SPELT_POSITION = re.compile(rb"[.eE][\d.eE+-]*+ ")
_CHARACTERS_AT_ONCE = 2**20
#: Only the remarks at the start may hold words.
_LONGEST_HEADER = 2**16


def _n_regular(lines: bytes, n_fields: int, allowed: bytes = _OF_NUMBERS) -> int:
    """Return the number of lines if each has so many fields of those bytes, and else 0."""
    gaps = lines.translate(None, allowed)
    n_lines = len(gaps) // n_fields
    return n_lines if gaps == (b" " * (n_fields - 1) + b"\n") * n_lines else 0


def _in_digits(position: re.Match[bytes]) -> bytes:
    number = float(position[0])
    return b"%d" % number if number.is_integer() else position[0]


def _guarded(lines: bytes, n_fields: int, name: str, first_line: int) -> bytes:
    """Return lines that are safe for SciPy, or name the first that is not."""
    lines = lines.replace(b"\t", b" ")
    if n_fields == 1 or not _n_regular(lines, n_fields):
        each = _PADDING.sub(b"", lines).splitlines(keepends=True)
        for number, line in enumerate(each, first_line):
            if line != b"\n" and not _n_regular(line, n_fields):
                cure = "Write it with decimal points." if b"," in line else COPY_AGAIN
                msg = (
                    f"has {line[:40].decode(errors='replace').strip()!r} on line {number} "
                    f"of {name}, where {n_fields} numbers belong. {cure}"
                )
                raise UnusableError(msg)
        lines = b"".join(line for line in each if line != b"\n")
    if any(mark in lines for mark in b".eE") and _END_OF_SPELT_POSITION.search(lines):
        lines = _SPELT_POSITION.sub(_in_digits, lines)
        if _END_OF_SPELT_POSITION.search(lines):
            msg = f"{name} has a position that is no whole number"
            raise DamagedError(msg)
    return lines


def _header(path: Path) -> tuple[re.Match[str], str, int, Iterator[str]]:
    """Return the banner, the line of sizes, that line's number, and the text below it."""
    body = paragraphs(path, _CHARACTERS_AT_ONCE, farthest_word=_LONGEST_HEADER)
    banner, _, text = next(body, "").lstrip().partition("\n")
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
    for part in chain([text], body):
        skipped = next(_REMARKS.finditer(part)).end()
        number += part.count("\n", 0, skipped)
        text = part[skipped:]
        if text:
            break
    sizes, _, text = text.partition("\n")
    return kind, sizes, number, chain([text], body)


def _checked_runs(
    body: Iterator[str], n_fields: int, n_entries: int, name: str, number: int
) -> Iterator[bytes]:
    """Yield safe runs of the lines after line ``number``, and refuse too many or few."""
    n_read = 0
    for text in body:
        lines = text.encode()
        # Nearly all files have nothing but whole numbers, which one look settles.
        n_lines = _n_regular(lines, n_fields, _DIGITS) if n_fields > 1 else 0
        if n_lines:
            number += n_lines
        else:
            lines = _guarded(lines, n_fields, name, number + 1)
            n_lines = lines.count(b"\n")
            number += text.count("\n")
        n_read += n_lines
        if n_read > n_entries:
            break
        if n_lines:
            yield lines
    if n_read != n_entries:
        found = "more" if n_read > n_entries else f"{n_read:,}"
        msg = f"{name} declares {n_entries:,} entries, and has {found}"
        raise DamagedError(msg)


class _Stream(RawIOBase):
    """Runs of bytes as a file, which ends at an error and keeps it from SciPy's threads."""

    def __init__(self, runs: Iterator[bytes]) -> None:
        self.runs = runs
        self.rest = BytesIO()
        self.error: BaseException | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            while not (size := self.rest.readinto(buffer)) and (
                run := next(self.runs, b"")
            ):
                self.rest = BytesIO(run)
        except BaseException as error:
            self.error = error
            return 0
        return size


def _parsed(header: str, runs: Iterator[bytes], name: str) -> sparse.coo_array:
    """Return the entries. The memory for those that are only declared is never touched."""
    stream = _Stream(chain([f"%%MatrixMarket matrix {header}\n".encode()], runs))
    try:
        entries = mmread(BufferedReader(stream, _CHARACTERS_AT_ONCE), spmatrix=False)
    except (ValueError, OverflowError, MemoryError) as error:
        for _ in runs:  # the guard may know a plainer cause
            pass
        msg = (
            f"has an entry that is no number, or lies outside the sizes of {name}, whose "
            "positions count from 1. Export it again."
        )
        cause = error if isinstance(error, MemoryError) else UnusableError(msg)
        raise stream.error or cause from None
    if stream.error:
        raise stream.error
    entries = sparse.coo_array(entries)
    entries.data = narrowed(entries.data)
    return entries


def read_entries(path: Path) -> sparse.coo_array:
    """Return a file's entries. Nothing is made to the shape that it declares."""
    kind, line, number, body = _header(path)
    dense = kind[1].lower() == "array"
    sizes = _SIZES.fullmatch(line)
    if not sizes or dense == bool(sizes[3]):
        msg = f"{path.name} has no sizes below its banner"
        raise DamagedError(msg)
    n_rows, n_columns, n_entries = (int(float(size or 0)) for size in sizes.groups())
    require_shape(max(n_rows, n_columns), min(n_rows, n_columns))
    symmetry = (kind[3] or "general").lower()
    if symmetry == "symmetric" and (dense or n_rows != n_columns):
        msg = f"has a {path.name} stored as symmetric. Export it as general."
        raise UnusableError(msg)
    if (
        dense
    ):  # each run is read as a part of one long row, and only its counts are kept
        runs = _checked_runs(body, 1, n_rows * n_columns, path.name, number)
        parts = [
            _parsed(_ONE_ROW.format(run.count(b"\n")), iter([run]), path.name)
            for run in runs
        ]
        whole = sparse.hstack([sparse.coo_array((1, 0), dtype=np.float32), *parts])
        return sparse.coo_array(whole.reshape((n_columns, n_rows)).T)
    field, n_fields = ("pattern", 2) if kind[2].lower() == "pattern" else ("real", 3)
    header = f"coordinate {field} {symmetry}\n{n_rows} {n_columns} {n_entries}"
    runs = _checked_runs(body, n_fields, n_entries, path.name, number)
    return _parsed(header, runs, path.name)
