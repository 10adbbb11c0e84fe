"""What any call asks of an AnnData: its matrices, and whether it can take results."""

from collections.abc import Container, Iterable
from functools import partial
from itertools import chain, count
from typing import Any

import pandas as pd
from anndata import AnnData

from ..._engine.blocks.sources import is_dask
from ..._utils.log import notify
from ..._utils.types import Matrix


def main_matrix(adata: AnnData) -> Matrix:
    """Return ``X``, or None; anndata raises where a backed file has none."""
    try:
        return adata.X
    except KeyError:
        return None


def layer_names(adata: AnnData) -> list[str]:
    """Return the layers' names. Newer anndata lists ``X`` among them, as None."""
    return [name for name in adata.layers if name is not None]


def matrices_of(adata: AnnData) -> dict[str, Matrix]:
    """Return ``X``, the layers and ``.raw``'s matrix, by their paths in a file."""
    matrices = {f"layers/{name}": adata.layers[name] for name in layer_names(adata)}
    raw = None if adata.raw is None else adata.raw.X
    return matrices | {"X": adata.X, "raw/X": raw}


def stand_in(adata: AnnData) -> AnnData:
    """Return an object that shares the matrices, and whose tables and keys are its own."""
    slots = {
        k: dict(getattr(adata, k)) for k in ("uns", "obsm", "varm", "obsp", "varp")
    }
    # anndata writes new names of cells or genes into the tables that lie along them.
    for entries in (slots["obsm"], slots["varm"]):
        for name, value in entries.items():
            if isinstance(value, pd.DataFrame):
                entries[name] = value.copy()
    slots["layers"] = {name: adata.layers[name] for name in layer_names(adata)}
    return AnnData(
        main_matrix(adata), own_copy(adata.obs), own_copy(adata.var), **slots
    )


def loaded(value: Any) -> Any:
    """Return an entry of ``uns``, whose arrays ``read_lazy`` leaves on disk."""
    return value.compute() if is_dask(value) else value


def require_anndata(adata: object) -> None:
    """Refuse anything but an AnnData."""
    if not isinstance(adata, AnnData):
        msg = (
            f"Expected an AnnData, not {type(adata).__name__}. Wrap a table in "
            "`AnnData(table)`."
        )
        raise TypeError(msg)


def own_copy(value: Any) -> Any:
    """Return a copy in memory of a table or an array, which may lie on disk."""
    return (value.to_memory() if hasattr(value, "to_memory") else loaded(value)).copy()


#: The slot, the key and the value of something to write into an AnnData; None deletes.
Entry = tuple[str, str, Any]


def write_entries(adata: AnnData, entries: Iterable[Entry]) -> None:
    """Write entries in order.

    The slots ``"X"`` and ``"raw"`` take no key. A value that is a function gets the object
    that is written into, and so can move one of its matrices without a copy.
    """
    for slot, name, entry in entries:
        value = entry(adata) if callable(entry) else entry
        if slot in {"X", "raw"}:
            setattr(adata, slot, value)
        elif value is not None:
            getattr(adata, slot)[name] = value
        elif name in (store := getattr(adata, slot)):
            # The frames of `read_lazy` can lose a column only through their xarray.
            del (store.ds if hasattr(store, "to_memory") else store)[name]


def free_name(name: str, taken: Container[str]) -> str:
    """Return a name that is not taken, with a number at its end if need be."""
    names = chain([name], (f"{name}_{k}" for k in count(2)))
    return next(name for name in names if name not in taken)


def _stored(slot: str, name: str, adata: AnnData) -> Any:
    return getattr(adata, slot)[name]


def moving_aside(adata: AnnData, places: Iterable[tuple[str, str]]) -> list[Entry]:
    """Return entries that keep what is under these slots and keys, and say where."""
    entries: list[Entry] = []
    moves = []
    for slot, name in dict.fromkeys(places):
        if name not in getattr(adata, slot):
            continue
        new = free_name(f"{name}_before", getattr(adata, slot))
        entries.append((slot, new, partial(_stored, slot, name)))
        moves.append(f"`{slot}[{name!r}]` is now `{slot}[{new!r}]`")
        colours = f"{name}_colors"
        if slot == "obs" and colours in adata.uns:
            entries.append(("uns", f"{new}_colors", partial(_stored, "uns", colours)))
            entries.append(("uns", colours, None))
    if moves:
        notify(f"To make room for the result, {', and '.join(moves)}.")
    return entries
