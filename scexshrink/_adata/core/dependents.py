"""Results that describe a column of groups, and are wrong once that column changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._utils.log import notify
from .objects import Entry, loaded
from .storable import storable_name


def text_copy_of(column: str) -> str:
    """Return where a ranking keeps a column's groups as text, if scanpy cannot draw it."""
    return f"{storable_name(column)}_groups"


def _described_columns(result: object) -> list[str]:
    """Return the columns of a ranking, a dendrogram or a PAGA graph, by anyone."""
    if not isinstance(result, Mapping):
        return []
    params = result.get("params")
    described: Any = []
    if "names" in result and isinstance(params, Mapping):
        described = params.get("groupby", [])
    elif "linkage" in result:
        described = result.get("groupby", [])
    elif "connectivities" in result:
        described = result.get("groups", [])
    return [str(name) for name in np.ravel(loaded(described))]


def _differ(old: Any, new: pd.Categorical) -> bool:
    before = pd.Categorical(np.asarray(old))
    # Each old label becomes the code of the new one with its name, or else no code at all.
    known = pd.Index(new.categories.astype(str)).get_indexer(
        before.categories.astype(str)
    )
    recoded = np.append(np.where(known < 0, -2, known), -1)[before.codes]
    return not np.array_equal(recoded, new.codes)


def dropping_outdated(
    adata: AnnData, columns: Mapping[str, pd.Categorical], replaced: set[str]
) -> list[Entry]:
    """Return entries that drop what described the old values of some ``obs`` columns.

    Those ``uns`` keys that are about to be ``replaced`` need no word.
    """
    described = {
        key: _described_columns(adata.uns[key]) for key in set(adata.uns) - replaced
    }
    entries: list[Entry] = []
    for column, groups in columns.items():
        aliases = {column, text_copy_of(column)}
        keys = sorted(key for key, names in described.items() if aliases & set(names))
        if keys and column in adata.obs and _differ(adata.obs[column], groups):
            dropped = " and ".join(f"`uns[{key!r}]`" for key in keys)
            notify(f"Dropped {dropped}, which described the earlier `obs[{column!r}]`.")
            entries += [("uns", key, None) for key in keys]
    return entries
