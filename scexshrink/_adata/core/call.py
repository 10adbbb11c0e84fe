"""The frame of a call that writes: it checks first, and commits all entries at the end."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from ..._engine.blocks.sources import n_stored
from ..._utils.log import info
from ..._utils.memory import require_memory
from .analysis import Analysis
from .counts import Counts
from .dependents import dropping_outdated
from .objects import Entry, layer_names, main_matrix, moving_aside, write_entries
from .records import kind_of, new_record
from .storable import storable_name
from .whereabouts import holds_counts


def _copy_of(adata: AnnData) -> AnnData:
    if not adata.isbacked:
        return adata.copy()
    if main_matrix(adata) is None:  # `to_memory` would look for it in the file
        slots = "obs", "var", "uns", "obsm", "varm", "obsp", "varp"
        layers = {name: adata.layers[name] for name in layer_names(adata)}
        parts = {slot: getattr(adata, slot) for slot in slots}
        return AnnData(layers=layers, **parts).copy()
    loaded = adata.to_memory(copy=True)
    if not adata.file.is_open:
        adata.file.open()
    return loaded


def _require_storable(key: object) -> str:
    if not isinstance(key, str) or storable_name(key) != key:
        msg = (
            f"`key_added` must be a name that can be saved, not {key!r}. Leave out '/' and "
            "'\\', and pass more than dots."
        )
        raise ValueError(msg)
    return key


class Call(Analysis):
    """One run of a public function. Until ``commit``, the object stays as it was."""

    def __init__(
        self, adata: AnnData, *, copy: bool, to_record: Mapping[str, Any]
    ) -> None:
        """Refuse an object that could not take results.

        ``to_record`` is the call's ``locals()``, which serve its record and nothing else.
        """
        super().__init__(adata)
        self.copy = copy
        #: The slots and keys of the user's own entries that the results will replace.
        self.in_the_way: list[tuple[str, str]] = []
        self.arguments = {
            name: value
            for name, value in to_record.items()
            if name != "copy" and value is not adata
        }
        if adata.isbacked and self.copy and (matrix := main_matrix(adata)) is not None:
            size = n_stored(matrix) * matrix.dtype.itemsize
            what = "`copy=True` loads a backed file, which"
            require_memory(size, what, "Pass `copy=False`.")
        elif adata.isbacked and adata.is_view and not self.copy:
            msg = (
                "A view of a backed file cannot take results. Load it with `.to_memory()`, "
                "or pass `copy=True`."
            )
            raise ValueError(msg)

    def claim(
        self,
        key: object,
        *kinds: str,
        also: Iterable[tuple[str, str]] = (),
    ) -> None:
        """Refuse a key that cannot be stored, or that holds a record of another kind.

        Without a record of ours, what is under it in ``uns`` is the user's, and is
        moved aside. So is what is in the slots and keys that the call ``also`` writes.
        """
        key = _require_storable(key)
        if key == "log1p":
            msg = (
                "scanpy takes `uns['log1p']` for a sign of logged data. Choose another "
                "`key_added`."
            )
            raise ValueError(msg)
        kind = kind_of(self.adata, key)
        if kind not in {None, *kinds}:
            msg = (
                f"`uns[{key!r}]` holds the record of `{kind}`. Choose another "
                "`key_added`."
            )
            raise ValueError(msg)
        if kind is None:
            self.in_the_way += [("uns", key), *also]

    def claim_embedding(self, key: object) -> None:
        """Claim a key of ``obsm``, which must not be that of the object's own analysis."""
        if self.key_behind(_require_storable(key)):
            msg = (
                f"`obsm[{key!r}]` is of this object's own analysis. Choose another "
                "`key_added`."
            )
            raise ValueError(msg)

    def claim_layer(
        self, key: str, kind: str, counts: Counts, column: str | None = None
    ) -> None:
        """Claim a key for a layer, which must not take the place of counts.

        The ``obs`` column that the call writes too shows the layer to be ours, also after
        concatenating has dropped its record.
        """
        adata = self.adata
        ours = column in adata.obs if column else kind_of(adata, key) == kind
        foreign = key in layer_names(adata) and not ours
        if key == counts.layer or (foreign and holds_counts(adata.layers[key])):
            msg = (
                f"`key_added={key!r}` would overwrite the counts in `layers[{key!r}]`. "
                "Choose another key, or delete that layer first."
            )
            raise ValueError(msg)
        self.claim(key, kind, also=[] if ours else [("layers", key)])

    def record(
        self, kind: str, resolved: Mapping[str, object], **content: object
    ) -> dict[str, Any]:
        """Return a record of the call's arguments, overruled by those ``resolved``."""
        return new_record(kind, {**self.arguments, **resolved}, **content)

    def commit(self, entries: Iterable[Entry], summary: str) -> AnnData | None:
        """Write the entries in order, into the object or else into the copy returned.

        What described the old values of a column of groups is dropped.
        """
        entries = list(entries)
        groups = {
            k: v
            for slot, k, v in entries
            if slot == "obs" and isinstance(v, pd.Categorical)
        }
        replaced = {key for slot, key, _ in entries if slot == "uns"}
        entries += dropping_outdated(self.adata, groups, replaced) if groups else []
        result = _copy_of(self.adata) if self.copy else self.adata
        write_entries(result, [*moving_aside(self.adata, self.in_the_way), *entries])
        info(f"    finished: {summary}")
        return result if self.copy else None
