"""The lines of a text file, however it was saved, within the stated limits."""

import codecs
import gzip
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO, TypeVar

from .common import (
    FREE_LINES,
    LONGEST_LINE,
    MOST_COLUMNS,
    MOST_LINES_PER_BYTE,
    UnusableError,
)

Result = TypeVar("Result")
_GZIP = b"\x1f\x8b"
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def is_gzipped(path: Path) -> bool:
    """Go by the content, since browsers unpack files and keep their names."""
    with path.open("rb") as file:
        return file.read(2) == _GZIP


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, unpacked."""
    with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
        return bytes(file.read(1024))


def _open(path: Path, unmarked: str) -> TextIO:
    """Open text in the encoding that it shows, or else in ``unmarked``."""
    start = first_bytes(path)
    encoding = next((name for marks, name in _MARKS if start.startswith(marks)), None)
    if encoding is None and start.count(0) > len(start) / 4:  # UTF-16 without its mark
        little_end = start[1::2].count(0) > start[::2].count(0)
        encoding = "utf-16-le" if little_end else "utf-16-be"
    if is_gzipped(path):
        return gzip.open(path, "rt", encoding=encoding or unmarked)
    return path.open(encoding=encoding or unmarked)


def paragraphs(
    path: Path, encoding: str = "utf-8-sig", at_once: int = 2**16
) -> Iterator[str]:
    """Yield a file's text in runs of whole lines, each of which ends in a line break."""
    most_lines = FREE_LINES + MOST_LINES_PER_BYTE * path.stat().st_size
    unfinished: list[str] = []
    n_lines = size = n_columns = 0
    with _open(path, encoding) as file:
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


def lines(path: Path, encoding: str = "utf-8-sig") -> Iterator[str]:
    """Yield a file's lines, without their ends."""
    for text in paragraphs(path, encoding):
        yield from text[:-1].split("\n")


def in_any_encoding(read: Callable[[str], Result]) -> tuple[Result, bool]:
    """Return what ``read`` makes of text, and whether its encoding was a guess."""
    for encoding in ("utf-8-sig", "cp1252"):
        try:
            return read(encoding), encoding != "utf-8-sig"
        except UnicodeDecodeError:
            continue
    return read("latin-1"), True  # which takes any byte
