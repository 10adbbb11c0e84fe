"""What any call asks of an AnnData: its matrices, and whether it can take results."""

from collections.abc import Iterable
from typing import Any

from anndata import AnnData

from ..._engine.blocks.sources import is_dask
from ..._utils.log import warn
from ..._utils.messages import Message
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


def warn_of_replacing(
    adata: AnnData, places: Iterable[tuple[str, str]], cure: str
) -> None:
    """Warn if the object has an entry under any of these slots and keys."""
    taken = [
        f"`{slot}[{name!r}]`" for slot, name in places if name in getattr(adata, slot)
    ]
    if taken:
        cause = f"This replaces {' and '.join(taken)}, which the object already has. "
        warn(Message(cause, cure))
