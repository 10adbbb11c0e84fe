"""Gene sets in a .gmt file: a line has a name, a description and genes, with tabs."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import anndata as ad
import pandas as pd

from .._utils.checks import listing
from .._utils.log import warn
from .common import UnusableError, naming_errors
from .layouts import ending_of
from .lines import lines

#: Enrichr may write a weight after each gene.
_WEIGHT = re.compile(r",[\d.]+$")
#: Spreadsheets put quotes around whole fields, and joined files have marks inside.
_QUOTED = re.compile(r'"(.*)"')


def read_gmt(path: Path, genes: Iterable[str] = ()) -> dict[str, list[str]]:
    """Return each set's genes. An object's ``genes`` show if descriptions are left out."""
    path = path.expanduser()
    if not path.is_file():
        msg = (
            f"There is no file {path}. Pass a .gmt file, a dict of lists of genes, or a "
            "table; no gene sets come with the package."
        )
        raise FileNotFoundError(msg)
    with naming_errors(path):
        rows = list(dict.fromkeys(_rows(path)))
        has_descriptions_in_a_row = len(rows) > 1 and set(rows[1]) == {"na"}
        if ending_of(path) == ".gmx" or has_descriptions_in_a_row:
            msg = "has a set in each column, as a .gmx file does. Transpose it."
            raise UnusableError(msg)

    known = {gene.upper() for gene in genes}
    are_genes = [row[1].upper() in known and row[1] != row[0] for row in rows]
    first_gene = 1 if 2 * sum(are_genes) > len(rows) else 2
    names = pd.Index([row[0] for row in rows])
    if names.has_duplicates:
        warn(
            f"{path} has other sets of the same name, to which -1, -2, ... is appended: "
            f"{listing(names[names.duplicated()].unique(), most=5)}."
        )
    members = (
        [_WEIGHT.sub("", gene) for gene in row[first_gene:] if gene] for row in rows
    )
    return dict(zip(ad.utils.make_index_unique(names), members, strict=True))


def _rows(path: Path) -> Iterator[tuple[str, ...]]:
    for number, line in enumerate(lines(path), start=1):
        fields = tuple(map(_unquoted, line.split("\t")))
        if not any(fields):
            continue
        if len(fields) < 2 or not fields[0]:
            msg = (
                f"is no .gmt file: line {number} must have a set's name, a description and "
                f"genes, parted by tabs, but starts with {line[:40]!r}. Save it with tabs, "
                "and with no title."
            )
            raise UnusableError(msg)
        yield fields


def _unquoted(field: str) -> str:
    text = field.strip().strip("\ufeff")
    quoted = _QUOTED.fullmatch(text)
    return quoted[1].replace('""', '"').strip() if quoted else text
