"""A sample sheet: a row for each sample, with what is known of it and perhaps its path."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from .._adata.core.arguments import as_text
from .._adata.core.objects import free_name
from .._utils.checks import listing
from .._utils.log import notify
from .common import UnusableError, naming_errors
from .dialect import SEPARATORS, Line, is_number, split
from .lines import first_bytes
from .text import records

#: The header is among so many first lines, below any titles.
_FIRST_LINES = 50
#: How R and spreadsheets write a missing value. Among words, these may be categories.
_MISSING_NUMBER = {"na", "nan", "n/a", "#n/a"}
#: A gap among words too. A bare NA becomes this, unless it names a sample.
_GAP = "#N/A"
#: A number whose mark may part thousands or decimals.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: The name of a file of reads or counts, in which the rows of one sample may differ.
_FILE = re.compile(r"(?i).*\.(?:f(?:ast)?q|[bs]am|cram|bai|sra|h5|h5ad|mtx)(?:\.gz)?")
_FILE_COLUMN = re.compile(r"(?i)path|(?:fastq|bam|file)s?(?:[\W_].*|\d)?")
#: The `obs` columns that may name a file's samples, in lower case.
_NAMING_COLUMNS = ("sample", "sample_file", "library")
#: The sheet's columns that may name its samples, in lower case and with the best first.
_SAMPLE_TITLES = ("sample", "sample_id", "library_id")
#: What nf-core appends to a sample's name in its combined matrices.
_OF_NF_CORE = re.compile(r"_(?:filtered|raw|cellbender_filter)$")
#: A well of a plate, or an ID, that would pass for a number.
_LIKE_A_NUMBER = r"\d+E\d+$|\d{16}"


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
        present = dict.fromkeys(found)
        lacking = [self.rows[name] for name in self.rows if name not in present]
        unlisted = [name for name in present if name not in self.rows]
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
        choices = [_as_texts(obs[name]) for name in names]
        choices += [each.str.replace(_OF_NF_CORE, "", regex=True) for each in choices]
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
        for name, values in added.items():
            new = pd.Series(values, adata.obs_names)
            if name in adata.obs:
                new = _beside_the_files(adata, str(name), new)
            adata.obs[name] = new.array
        notify(f"Added the sheet's columns to obs: {listing(added)}")


def _as_texts(values: pd.Series[Any]) -> pd.Series[str]:
    codes, kinds = pd.factorize(values)
    texts = np.array([*map(as_text, kinds), ""], object)
    return pd.Series(texts[codes], values.index)


def _beside_the_files(adata: AnnData, name: str, new: pd.Series[Any]) -> pd.Series[Any]:
    """Return a sheet's column with its gaps filled by the files', which lose no value."""
    own = _as_texts(adata.obs[name]).to_numpy()
    typed = _as_texts(new).to_numpy()
    if np.any((own != typed) & (own != "") & (typed != "")):
        kept = free_name(f"{name}_in_file", adata.obs)
        adata.obs[kept] = adata.obs[name]
        notify(
            f"The files' own column {name!r} differs from the sheet's, and is now {kept!r}"
        )
    if not np.any((typed == "") & (own != "")):
        return new
    filled: pd.Series[Any] = pd.Series(np.where(typed == "", own, typed), name=name)
    return pd.Series(_typed(filled, filled, None))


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


def _of_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy whose index numbers the rows from 1, and is no longer their names."""
    titles = [str(name).strip() for name in frame.columns]
    table = frame.set_axis(titles, axis=1)
    has_samples = not set(_SAMPLE_TITLES).isdisjoint(map(str.lower, titles))
    if not (has_samples or isinstance(frame.index, pd.RangeIndex)):
        table = table.rename_axis("sample").reset_index()
    return table.set_axis(range(1, len(table) + 1))


def _header(lines: Sequence[Line]) -> tuple[int, str]:
    """Return the position and the separator of the widest line that names the samples."""
    merits = {}
    for separator in SEPARATORS:
        rows = [split(text.lower(), separator) for _, text in lines]
        for position, fields in enumerate(rows):
            widths_below = set(map(len, rows[position + 1 :]))
            is_named = not set(_SAMPLE_TITLES).isdisjoint(fields)
            is_a_name_short = position == 0 and widths_below == {len(fields) + 1}
            # A title such as "Sample sheet" has that word between spaces too.
            is_regular = separator != " " or len(fields) == 1 or is_a_name_short
            is_regular |= widths_below == {len(fields)}
            if is_regular and (is_named or is_a_name_short or fields[:1] == [""]):
                is_table = separator != " " and len(fields) > 1
                merits[position, separator] = is_named, is_table, len(fields)
    if not merits:
        first = lines[0][1][:60] if lines else ""
        msg = (
            f"has no column `sample`; it starts with {first!r}. "
            "Name the samples' column so."
        )
        raise UnusableError(msg)
    return max(merits, key=merits.__getitem__)


def _of_text(path: Path) -> tuple[pd.DataFrame, str]:
    """Return the cells as text, with the lines' numbers as the index; and the separator."""
    with closing(records(path)) as source:
        lines = list(islice(source, _FIRST_LINES))
        position, separator = _header(lines)
        (_, header), *body = [*lines, *source][position:]
    titles = split(header, separator)
    if {len(split(text, separator)) for _, text in body} == {len(titles) + 1}:
        titles = ["", *titles]  # R leaves out the corner
    if not titles[0] and set(_SAMPLE_TITLES).isdisjoint(map(str.lower, titles)):
        titles[0] = "sample"
    rows = {}
    for number, text in body:
        # R quotes the word "NA", and writes a gap without quotes.
        marked = split(text.replace('"NA"', '"NA."'), separator)
        fields = [
            _GAP if mark == "NA" else field
            for field, mark in zip(split(text, separator), marked, strict=True)
        ]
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
    titles = {name.lower(): name for name in table.columns}
    naming = next((title for title in _SAMPLE_TITLES if title in titles), "sample")
    roles = {naming: "sample", "path": "path"}
    known = {name: roles.get(name.lower(), name) for name in table.columns}
    table = table.rename(columns=known)
    if table.columns.has_duplicates:
        twice = listing(table.columns[table.columns.duplicated()])
        msg = f"has the columns {twice} twice. Rename or remove one."
        raise UnusableError(msg)
    if "sample" not in table:
        msg = f"has no column `sample`, only {listing(table)}. Name the samples' column so."
        raise UnusableError(msg)
    text = table.astype(object).map(as_text)
    for name in text:
        text.loc[text[name] == _GAP, name] = "NA" if name in {"sample", "path"} else ""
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
    """Return a column as numbers if that keeps its labels apart, or as categories."""
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "biuf":
        return values
    is_missing = (text == "") | text.str.lower().isin(_MISSING_NUMBER)
    given = text[~is_missing]
    are_numbers = given.map(is_number).astype(bool)
    if 0.5 < are_numbers.mean() < 1:
        notify(
            f"The sheet's column {values.name!r} is taken as categories, since "
            f"{given[~are_numbers].iloc[0]!r} is no plain number. If it is a dose or an "
            "age, correct that cell."
        )
    if len(given) and are_numbers.all():
        _require_clear_marks(str(values.name), given, separator)
        numbers = pd.to_numeric(given.str.replace(",", "."))
        # Labels such as "3.1" and "3.10" must not become one.
        if (
            numbers.nunique() == given.nunique()
            and not given.str.match(_LIKE_A_NUMBER).any()
        ):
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
    """Drop the columns in which a sample's libraries differ; refuse other differences."""
    files = [
        name
        for name in text.columns.drop("sample")
        if _FILE_COLUMN.fullmatch(name)
        or text[name][text[name] != ""].str.fullmatch(_FILE).all()
    ]
    library = text.groupby(["sample", *files]).ngroup()
    left_out = []
    for name in columns:
        differs = columns[name].groupby(library).transform("nunique", dropna=False) > 1
        if differs.any():
            own = text[name][library == library[differs].iloc[0]].drop_duplicates()
            msg = (
                f"gives one sample two values of {name!r}: {own.iloc[0]!r} for "
                f"{rows[own.index[0]]}, and {own.iloc[1]!r} for {rows[own.index[1]]}. "
                "Correct one, or give the two their own names."
            )
            raise UnusableError(msg)
        if columns[name].groupby(text["sample"]).nunique(dropna=False).max() > 1:
            left_out.append(name)
    if left_out:
        notify(
            f"Left out columns in which a sample's libraries differ: {listing(left_out)}"
        )
    return columns.drop(columns=left_out)
