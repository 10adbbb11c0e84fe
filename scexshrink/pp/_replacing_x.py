"""Making room in ``X`` for other values than counts, so that no data is lost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from .._adata.inputs.counts import Counts
from .._adata.objects import layer_names, main_matrix
from .._adata.records.recipe import RecipeRecord
from .._engine.survey import Survey
from .._utils.log import notify
from .._utils.messages import Argument, Message
from .._utils.types import Matrix
from ..tl._survey import first_pass

_COUNTS, _FORMER_X = "counts", "X_before_recipe"


def _holds_the_same(counts: Counts, survey: Survey, layer: str | None) -> bool:
    """Return whether ``layer`` has the surveyed counts, going by all their margins."""
    other = Counts(counts.adata, layer, check=False)
    try:
        if layer == counts.layer or other.matrix is counts.matrix:
            return True
        again = first_pass(other)
    except (ValueError, TypeError):  # it holds no counts at all
        return False
    return all(
        np.allclose(getattr(again, m), getattr(survey, m), 1e-12, 0)
        for m in ("depth", "n_genes", "totals")
    )


@dataclass(frozen=True)
class LayerPlan:
    """Where the counts and the former ``X`` go, without being copied."""

    #: The layer that has the counts now, or None for ``X``; and the one that will.
    source: str | None
    counts_layer: str
    #: The layer for an ``X`` that holds neither the counts nor a recipe's own values.
    former_x_layer: str | None

    @classmethod
    def of(cls, counts: Counts, survey: Survey) -> LayerPlan:
        """Return the plan, or refuse if the counts have nowhere to go."""
        adata, layers = counts.adata, layer_names(counts.adata)
        taken = _COUNTS in layers and not _holds_the_same(counts, survey, _COUNTS)
        if taken and counts.layer is None:
            raise ValueError(
                Message(
                    "`layers['counts']` holds other values than `X`, and the recipe would "
                    "overwrite them. To start from them, pass ",
                    Argument("layer", _COUNTS),
                    ". To start from `X`, rename or delete that layer.",
                )
            )
        former, matrix = None, main_matrix(adata)
        recipe = RecipeRecord.read(adata)
        own_values = recipe and any(
            recipe.wrote_x(adata, layer) for layer in {recipe.layer, counts.layer}
        )
        if not (matrix is None or own_values or _holds_the_same(counts, survey, None)):
            former = _FORMER_X
            while former in layers:
                former += "_"
        return cls(
            counts.layer, counts.layer if taken and counts.layer else _COUNTS, former
        )

    def replace_x(self, adata: AnnData, values: Matrix) -> None:
        """Fill the layers of an object that is no view, and put ``values`` in ``X``."""
        if self.counts_layer not in layer_names(adata):
            adata.layers[self.counts_layer] = (
                adata.X if self.source is None else adata.layers[self.source]
            )
        if self.former_x_layer:
            adata.layers[self.former_x_layer] = adata.X
            notify(
                f"The values that `X` held are now in `layers[{self.former_x_layer!r}]`."
            )
        adata.X = values
        adata.uns["log1p"] = {}  # scanpy's mark of logged values; no base means e
