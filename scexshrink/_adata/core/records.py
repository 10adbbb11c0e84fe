"""What all records in ``uns`` share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from anndata import AnnData

from .objects import loaded

FORMAT_VERSION = 7


def new_record(
    kind: str, params: Mapping[str, object], **content: object
) -> dict[str, Any]:
    """Return a record, with the parameters that are numbers, names or lists of names."""
    plain: dict[str, object] = {}
    for name, value in params.items():
        if isinstance(value, str | int | float | np.generic):
            plain[name] = value.item() if isinstance(value, np.generic) else value
        elif isinstance(value, list | tuple) and value and isinstance(value[0], str):
            plain[name] = np.array(list(map(str, value)), object)
    return {"format_version": FORMAT_VERSION, "kind": kind, "params": plain, **content}


def kind_of(adata: AnnData, key: str) -> str | None:
    """Return the name of the function that wrote ``uns[key]``, if it is one of ours."""
    record = adata.uns.get(key)
    ours = isinstance(record, Mapping) and {"format_version", "kind"} <= set(record)
    return str(record["kind"]) if ours else None


def keys_of(adata: AnnData, *kinds: str) -> list[str]:
    """Return the keys of our records of these kinds, or of any kind."""
    ours = {key: kind for key in adata.uns if (kind := kind_of(adata, key))}
    return [key for key, kind in ours.items() if kind in kinds or not kinds]


def load_record(adata: AnnData, key: str) -> Mapping[str, Any]:
    """Return one of our records, unless a later release wrote it."""
    record: Mapping[str, Any] = adata.uns[key]
    if record["format_version"] > FORMAT_VERSION:
        msg = (
            f"`uns[{key!r}]` has format version {record['format_version']}, and this "
            f"scexshrink reads up to {FORMAT_VERSION}. Upgrade scexshrink."
        )
        raise ValueError(msg)
    return {name: loaded(value) for name, value in record.items()}
