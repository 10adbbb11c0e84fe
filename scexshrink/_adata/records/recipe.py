"""The record of ``pp.recipe``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from anndata import AnnData

from .common import kind_of, load_record, new_record


@dataclass(frozen=True)
class RecipeRecord:
    """Where ``pp.recipe`` left the counts, and in which embedding it found neighbours."""

    KEY: ClassVar[str] = "recipe"
    layer: str
    obsm_key: str

    @classmethod
    def read(cls, adata: AnnData) -> RecipeRecord | None:
        """Return the record, if there is one."""
        if kind_of(adata, cls.KEY) != "recipe":
            return None
        record = load_record(adata, cls.KEY)
        return cls(
            record.get("params", {}).get("layer", "counts"),
            record.get("obsm_key", "X_ca"),
        )

    def write(self, adata: AnnData, target_depth: float, **arguments: object) -> None:
        """Store the record, and drop the integration of the recipe that it replaces."""
        earlier = self.read(adata)
        if earlier and earlier.obsm_key == "X_ca_integrated":
            adata.uns.pop("ca_integrated", None)
            adata.obsm.pop(earlier.obsm_key, None)
        adata.uns[self.KEY] = new_record(
            "recipe",
            {"layer": self.layer, **arguments},
            obsm_key=self.obsm_key,
            target_depth=target_depth,
        )
