"""The forms in which a call takes lists of genes."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from .._adata.core.gene_lists import memberships
from .._io.gmt import read_gmt

Lists: TypeAlias = Mapping[str, Iterable[str]] | pd.DataFrame | str | PathLike[str]


def read_lists(argument: str, lists: Lists, genes: Iterable[str]) -> pd.DataFrame:
    """Return the ``memberships`` of a dict, a table or a .gmt file."""
    if isinstance(lists, str | PathLike):
        lists = read_gmt(Path(lists), genes)
    return memberships(lists, argument)
