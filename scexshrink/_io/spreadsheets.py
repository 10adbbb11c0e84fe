"""A table of markers whose names a spreadsheet leaves alone."""

import re
from pathlib import Path

import pandas as pd

from .writing import atomically

_MONTH = "jan|feb|mar|march|apr|april|may|jun|june|jul|july|aug|sept?|oct|nov|dec"
#: What a spreadsheet would run as a formula, or turn into a date, a truth value or
#: another spelling of a number.
_ALTERED = re.compile(
    rf"""\s*[-=+@'].*|[\t\r].*|(?:{_MONTH})[-\s]?\d{{1,4}}|\d{{1,2}}[-\s]?(?:{_MONTH})
    |true|false|(?!(?:0|[1-9]\d{{0,10}})$)\d[\d\s.,:/-]*(?:e[-+]?\d+|%|[ap]m?)?""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def write_markers(table: pd.DataFrame, path: Path) -> None:
    """Write ``.csv`` or ``.tsv``, with an apostrophe before a name that is at risk."""
    table = table.copy()
    columns = [name for name in ("group", "names", "symbol") if name in table]
    for name in columns:
        text = table[name].astype(object).fillna("").astype(str)
        table[name] = text.map(
            {t: f"'{t}" if _ALTERED.fullmatch(t) else t for t in text.unique()}
        )
    with atomically(path) as draft:
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        # Excel needs the byte-order mark to know UTF-8, and ASCII needs none.
        plain = all(t.isascii() for name in columns for t in table[name].unique())
        table.to_csv(
            draft,
            sep=separator,
            index=False,
            float_format="%.6g",
            encoding="utf-8" if plain else "utf-8-sig",
        )
