"""The names that ``tl.annotate`` gave, as other calls show them."""

import numpy as np
from anndata import AnnData

from ..._engine.groups import Groups, Strata
from ..core import arguments
from ..core.records import keys_of, load_record

UNKNOWN = "unknown"
#: A name is shown for a group if this share of its cells has it.
_LEAST_SHARE = 0.1


def name_columns(adata: AnnData) -> list[str]:
    """Return the ``obs`` columns with names, the default one first."""
    keys = [key for key in keys_of(adata, "annotate") if key in adata.obs]
    return sorted(keys, key=lambda key: key != "cell_type")


def holds_own_names(adata: AnnData, key: str) -> bool:
    """Return whether a column has only names that ``tl.annotate`` gave."""
    if key not in name_columns(adata):
        return False
    lists = load_record(adata, key).get("lists", [])
    return set(arguments.column(adata, "obs", key).dropna()) <= {*lists, UNKNOWN}


def names_of_groups(
    adata: AnnData, groups: Groups, but: str = ""
) -> dict[str, list[str]]:
    """Return each group's names from the commonest on, for each column of names."""
    shown = {}
    for key in name_columns(adata):
        if key != but and arguments.column(adata, "obs", key).notna().any():
            types = arguments.groups(adata, key)
            shown[key] = [
                ", ".join(
                    types.names[k]
                    for k in np.argsort(-sizes, kind="stable")
                    if sizes[k] > _LEAST_SHARE * sizes.sum()
                )
                for sizes in Strata.of(groups, types).size
            ]
    return shown
