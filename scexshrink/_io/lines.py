"""The lines of a text file, however it was saved, within the stated limits."""

import gzip
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedReader, TextIOWrapper
from itertools import islice
from pathlib import Path
from typing import TextIO

import chardet

from .._utils.log import notify
from .common import (
    FREE_LINES,
    LONGEST_LINE,
    MOST_COLUMNS,
    MOST_LINES_PER_BYTE,
    UnusableError,
)

_GZIP = b"\x1f\x8b"
#: Among all encodings, a table with one accented name could pass for a dozen others.
_ENCODINGS = (
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
)
#: The bytes from which the encoding is told, and how far into a table they are looked for.
_EVIDENCE = 2**16
_FARTHEST_EVIDENCE = 2**30


def is_gzipped(path: Path) -> bool:
    """Go by the content, since browsers unpack files and keep their names."""
    with path.open("rb") as file:
        return file.read(2) == _GZIP


def _unpacked(path: Path) -> gzip.GzipFile | BufferedReader:
    return gzip.open(path) if is_gzipped(path) else path.open("rb")


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, unpacked."""
    with _unpacked(path) as file:
        return file.read(1024)


@contextmanager
def _open_text(path: Path, farthest: int) -> Iterator[TextIO]:
    """Open a file in the encoding of its first bytes that are not plain ASCII.

    A table may outgrow the memory, and have its only accent on the last line.
    """
    with _unpacked(path) as file:
        blocks = islice(iter(partial(file.read, _EVIDENCE), b""), farthest // _EVIDENCE)
        evidence = next((b for b in blocks if not b.isascii() or 0 in b), b"")
    encoding = chardet.detect(evidence, include_encodings=_ENCODINGS)["encoding"]
    if encoding == "Windows-1252":
        notify(f"{path} is not UTF-8, and is read as Western European")
    try:
        with TextIOWrapper(_unpacked(path), encoding or "utf-8") as text:
            yield text
    except UnicodeError:
        msg = f"has text in an unknown encoding in {path.name}. Save it as UTF-8."
        raise UnusableError(msg) from None


def paragraphs(
    path: Path, at_once: int = 2**16, farthest_word: int = _FARTHEST_EVIDENCE
) -> Iterator[str]:
    """Yield a file's text in runs of whole lines, each of which ends in a line break."""
    most_lines = FREE_LINES + MOST_LINES_PER_BYTE * path.stat().st_size
    unfinished: list[str] = []
    n_lines = size = n_columns = 0
    with _open_text(path, farthest_word) as file:
        while text := file.read(at_once):
            head, end, tail = text.rpartition("\n")
            if end:
                n_lines += head.count("\n") + 1
                whole = "".join([*unfinished, head, end])
                unfinished = []
                size = 0
                n_columns = 0
            unfinished.append(tail)
            size += sys.getsizeof(tail)
            n_columns += max(map(tail.count, "\t,;| "))
            if size > LONGEST_LINE or n_columns > MOST_COLUMNS:
                msg = (
                    f"has over {LONGEST_LINE:,} bytes or {MOST_COLUMNS:,} "
                    f"columns, the limits, on line {n_lines + 1} of {path.name}. Check its "
                    "line breaks, or save it as Matrix Market."
                )
                raise UnusableError(msg)
            if n_lines > most_lines:
                msg = (
                    f"unpacks to more lines than {path.name} has room to describe; the "
                    f"limit is {most_lines:,}. Check the export."
                )
                raise UnusableError(msg)
            if end:
                yield whole
    rest = "".join(unfinished)
    if rest:
        yield rest + "\n"


def lines(path: Path) -> Iterator[str]:
    """Yield a file's lines, without their ends."""
    for text in paragraphs(path):
        yield from text[:-1].split("\n")
