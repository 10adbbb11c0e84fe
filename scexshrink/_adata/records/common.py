"""What all records in ``uns`` share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData

from ..objects import loaded

FORMAT_VERSION = 6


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


#: The records that say where the counts are. Among those of earlier formats, which did not
#: note their order, the first of these kinds goes before the others.
_NAMING_COUNTS = ("exshrink", "recipe", "ca", "integrate")


class CountsOnRecord(NamedTuple):
    """Where a call found its counts."""

    key: str
    kind: str
    layer: str | None
    #: Higher than that of every record of another layer that was written before it.
    order: int


def counts_on_record(adata: AnnData) -> list[CountsOnRecord]:
    """Return what the records say of the counts, the latest first."""
    found = []
    for kind in _NAMING_COUNTS:
        for key in keys_of(adata, kind):
            layer = adata.uns[key].get("params", {}).get("layer")
            order = int(adata.uns[key].get("order", 0))
            found.append(CountsOnRecord(key, kind, layer, order))
    return sorted(found, key=lambda record: -record.order)


def next_order(adata: AnnData, key: str, layer: str | None) -> int:
    """Return the ``order`` of a record of ``layer`` that is about to go under ``key``."""
    others = [r for r in counts_on_record(adata) if r.key != key and r.layer != layer]
    return others[0].order + 1 if others else 0
