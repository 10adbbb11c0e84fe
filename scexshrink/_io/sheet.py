"""A sample sheet: a row for each sample, with what is known of it and perhaps its path."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from anndata import AnnData
from natsort import natsorted

from .._utils.checks import listing
from .._utils.log import report, warn
from .common import UnusableError, naming_errors
from .dialect import SEPARATORS, Line, is_number, split
from .lines import first_bytes
from .text import records

#: The header is among so many first lines, below any titles.
_FIRST_LINES = 50
#: How R and spreadsheets write a missing value. Among words, these may be categories.
_MISSING_NUMBER = {"na", "nan", "n/a", "#n/a"}
#: A number whose mark may part thousands or decimals.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: The name of a file of reads or counts, in which the rows of one sample may differ.
_FILE = re.compile(r"(?i).*\.(?:f(?:ast)?q|[bs]am|cram|bai|sra|h5|h5ad|mtx)(?:\.gz)?")
_FILE_COLUMN = re.compile(r"(?i)path|(?:fastq|bam|file)s?(?:[\W_].*|\d)?")
#: The `obs` columns that may name a file's samples, in lower case.
_NAMING_COLUMNS = ("sample", "sample_file", "library")


class ListedPath(NamedTuple):
    """A matrix that a sheet lists."""

    #: Its row, as a message names it.
    row: str
    sample: str
    path: str


@dataclass(frozen=True)
class Sheet:
    """A checked sheet."""

    #: Samples × what goes to ``obs``, in the sheet's order.
    columns: pd.DataFrame
    #: Each sample's first row, as a message names it.
    rows: dict[str, str]
    #: Empty if the sheet has no column of paths.
    paths: list[ListedPath]

    def require_samples(self, found: Iterable[str], source: Path) -> None:
        """Refuse other samples than the sheet's, and list what only one of the two has."""
        found = list(dict.fromkeys(found))
        lacking = [self.rows[name] for name in self.rows if name not in set(found)]
        unlisted = [name for name in found if name not in self.rows]
        if lacking or unlisted:
            shown = "; ".join(lacking[:10]) + "; …" * (len(lacking) > 10)
            msg = (
                f"The samples of {source} are not those of the sheet. Only the sheet has: "
                f"{shown or 'none'}. Only {source} has: {listing(unlisted, 10)}. Correct "
                "the names, or give the sheet a column `path` to read just its samples."
            )
            raise ValueError(msg)

    def samples_in(self, adata: AnnData, source: Path) -> pd.Series[str]:
        """Return each row's sample: from a column, or the rows' own names."""
        obs = adata.obs
        names = [c for key in _NAMING_COLUMNS for c in obs if str(c).lower() == key]
        choices = [obs[name].astype(object).map(_as_text) for name in names]
        choices.append(adata.obs_names.to_series())
        # The only sample of a folder or a file is named by that.
        choices.append(
            pd.Series(source.resolve().name.removesuffix(source.suffix), obs.index)
        )
        best: pd.Series[str] = max(
            choices, key=lambda choice: len(set(choice) & set(self.rows))
        )
        self.require_samples(best, source)
        return best

    def annotate(self, adata: AnnData, samples: Sequence[str] | pd.Series[str]) -> None:
        """Give each row of an object its sample's columns."""
        codes = self.columns.index.get_indexer(pd.Index(samples))
        added = {name: values.array[codes] for name, values in self.columns.items()}
        added = {
            "sample": pd.Categorical.from_codes(codes, self.columns.index),
            **added,
        }
        replaced = [
            name
            for name, values in added.items()
            if name in adata.obs
            and list(map(_as_text, adata.obs[name])) != list(map(_as_text, values))
        ]
        if replaced:
            warn(
                f"The sheet's columns {listing(replaced)} replace other values in `obs`. "
                "Rename them in the sheet or in the files to keep both."
            )
        for name, values in added.items():
            adata.obs[name] = values
        report(f"Added the sheet's columns to obs: {listing(added)}")


def read_sheet(sheet: object) -> Sheet:
    """Return the sheet in a DataFrame or a text file."""
    if isinstance(sheet, pd.DataFrame):
        with naming_errors("`samples`"):
            return _checked(_of_frame(sheet), "row", "`samples`", None)
    if not isinstance(sheet, Path):
        msg = f"`samples` must be a DataFrame or a path, not a {type(sheet).__name__}."
        raise TypeError(msg)
    with naming_errors(sheet):
        if not sheet.is_file():
            msg = "does not exist. Check the path of the sample sheet."
            raise UnusableError(msg)
        if first_bytes(sheet).startswith((b"PK\x03", b"\xd0\xcf")):
            msg = "is a spreadsheet's own file. Save the sample sheet as CSV."
            raise UnusableError(msg)
        table, separator = _of_text(sheet)
        return _checked(table, "line", sheet.name, separator)


def _as_text(value: Any) -> str:
    """Return a cell as it would be typed: "" if missing, and 7.0 as "7"."""
    if pd.isna(value):
        return ""
    is_whole = isinstance(value, float) and value.is_integer()
    return str(int(value) if is_whole else value).strip()


def _of_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy whose index numbers the rows from 1."""
    titles = [str(name).strip() for name in frame.columns]
    table = frame.set_axis(titles, axis=1)
    if str(frame.index.name).lower() == "sample" and "sample" not in map(
        str.lower, titles
    ):
        table = table.reset_index()
    return table.set_axis(range(1, len(table) + 1))


def _header(lines: Sequence[Line]) -> tuple[int, str]:
    """Return the header's position and the separator: those with the most named columns."""
    widths = {}
    for position, (_, text) in enumerate(lines):
        for separator in SEPARATORS:
            fields = [field.lower() for field in split(text, separator) if field]
            # A title such as "Sample sheet" has that word between spaces too.
            if "sample" in fields:
                widths[position, separator] = (
                    separator != " " and len(fields) > 1,
                    len(fields),
                )
    spaced = [key for key in widths if key[1] == " " and widths[key][1] > 1]
    for position, separator in spaced:
        below = {len(split(text, separator)) for _, text in lines[position + 1 :]}
        if below != {widths[position, separator][1]}:
            del widths[position, separator]
    if not widths:
        first = lines[0][1][:60] if lines else ""
        msg = (
            f"has no column `sample`; it starts with {first!r}. "
            "Name the samples' column so."
        )
        raise UnusableError(msg)
    return max(widths, key=widths.__getitem__)


def _of_text(path: Path) -> tuple[pd.DataFrame, str]:
    """Return the cells as text, with the lines' numbers as the index; and the separator."""
    with closing(records(path)) as source:
        lines = list(islice(source, _FIRST_LINES))
        position, separator = _header(lines)
        (_, header), *body = [*lines, *source][position:]
    titles = split(header, separator)
    rows = {}
    for number, text in body:
        fields = split(text, separator)
        is_remark = len(fields) == 1 < len(titles) and fields[0].startswith("#")
        if len(fields) > len(titles):
            msg = (
                f"has {len(fields)} fields on line {number} ({fields[0]!r}), and "
                f"{len(titles)} in its header. Name each column, and put quotes around a "
                "value that holds the separator."
            )
            raise UnusableError(msg)
        if not is_remark:
            rows[number] = fields + [""] * (len(titles) - len(fields))
    table = pd.DataFrame(list(rows.values()), list(rows), titles, dtype=object)
    # A column without a name holds row numbers, or nothing.
    return table.loc[:, table.columns != ""], separator


def _checked(
    table: pd.DataFrame, unit: str, source: str, separator: str | None
) -> Sheet:
    """Return a table as a sheet, whose messages count in the ``unit`` of a ``source``."""
    known = {
        name: name.lower()
        for name in table.columns
        if name.lower() in {"sample", "path"}
    }
    table = table.rename(columns=known)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        msg = f"has the columns {twice} twice. Rename or remove one."
        raise UnusableError(msg)
    if "sample" not in table:
        msg = f"has no column `sample`, only {listing(table)}. Name the samples' column so."
        raise UnusableError(msg)
    text = table.astype(object).map(_as_text)
    filled = (text != "").any(axis=1)
    table = table[filled]
    text = text[filled]
    if text.empty:
        msg = "lists no sample. Give it a row for each."
        raise UnusableError(msg)
    rows = {
        number: f"{name!r} on {unit} {number} of {source}"
        for number, name in text["sample"].items()
    }
    for needed in {"sample", "path"} & set(text):
        if (text[needed] == "").any():
            first = text.index[text[needed] == ""][0]
            msg = f"has no {needed} for {rows[first]}. Fill it in."
            raise UnusableError(msg)

    values = {
        name: _typed(table[name], text[name], separator)
        for name in table
        if name not in {"sample", "path"}
    }
    columns = _one_row_each(pd.DataFrame(values, table.index), text, rows)
    firsts = text["sample"].drop_duplicates()
    listed = text.drop_duplicates(["sample", "path"]) if "path" in text else text[:0]
    return Sheet(
        columns=columns.loc[firsts.index].set_axis(pd.Index(firsts.tolist())),
        rows={name: rows[number] for number, name in firsts.items()},
        paths=[
            ListedPath(rows[k], row["sample"], row["path"])
            for k, row in listed.iterrows()
        ],
    )


def _typed(values: pd.Series[Any], text: pd.Series[str], separator: str | None) -> Any:
    """Return a column as numbers if all of its values are, and else as categories."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "biuf":
        return values
    is_missing = (text == "") | text.str.lower().isin(_MISSING_NUMBER)
    given = text[~is_missing]
    are_numbers = given.map(is_number).astype(bool)
    if 0.5 < are_numbers.mean() < 1:
        report(
            f"The sheet's column {values.name!r} is taken as categories, since "
            f"{given[~are_numbers].iloc[0]!r} is no plain number. If it is a dose or an "
            "age, correct that cell."
        )
    if len(given) and are_numbers.all():
        _require_clear_marks(str(values.name), given, separator)
        numbers = pd.to_numeric(given.str.replace(",", "."))
        # Labels such as "01" and "1" must not become one.
        is_label = given.str.match(r"0\d|\d{16}").any()
        if numbers.nunique() == given.nunique() or not is_label:
            return numbers.reindex(text.index)
    return text.where(text != "").astype(
        pd.CategoricalDtype(natsorted(set(text) - {""}))
    )


def _require_clear_marks(
    name: str, numbers: pd.Series[str], separator: str | None
) -> None:
    """Refuse a mark that may part thousands, being unusual beside this separator."""
    doubtful = "." if separator == ";" else ","
    marked = numbers[numbers.str.contains(doubtful, regex=False)]
    if len(marked) and marked.str.fullmatch(_AMBIGUOUS).all():
        msg = (
            f"has {marked.iloc[0]!r} in the column {name!r}, where {doubtful!r} may mark "
            "decimals or thousands. Save it without thousands separators."
        )
        raise UnusableError(msg)


def _one_row_each(
    columns: pd.DataFrame, text: pd.DataFrame, rows: dict[Any, str]
) -> pd.DataFrame:
    """Drop the columns of files in which a sample's rows differ, and refuse any other."""
    for name in list(columns):
        differs = (
            columns[name].groupby(text["sample"]).transform("nunique", dropna=False) > 1
        )
        if not differs.any():
            continue
        given = text[name][text[name] != ""]
        if _FILE_COLUMN.fullmatch(str(name)) or given.str.fullmatch(_FILE).all():
            columns = columns.drop(columns=name)
            continue
        sample = text["sample"][differs].iloc[0]
        own = text[name][text["sample"] == sample].drop_duplicates()
        msg = (
            f"gives one sample two values of {name!r}: {own.iloc[0]!r} for "
            f"{rows[own.index[0]]}, and {own.iloc[1]!r} for {rows[own.index[1]]}. Correct "
            "one, or give the two their own names."
        )
        raise UnusableError(msg)
    return columns
