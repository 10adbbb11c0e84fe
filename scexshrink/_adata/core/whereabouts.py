"""Which matrices of an object hold counts, by their first rows, for an error to name."""

import numpy as np
from anndata import AnnData

from ..._engine.blocks.sources import read_rows
from ..._engine.values import looks_like_counts
from ..._utils.messages import Argument
from ..._utils.types import Matrix
from .objects import layer_names, main_matrix

#: So many rows are enough to tell counts from other values.
SAMPLE_ROWS = 200


def holds_counts(matrix: Matrix) -> bool:
    """Return whether the first rows of a matrix pass for counts."""
    if matrix is None or matrix.dtype.kind not in "biuf":
        return False
    return looks_like_counts(read_rows(matrix, slice(SAMPLE_ROWS)))


def holds_whole_numbers(matrix: Matrix) -> bool:
    """Return whether the first rows of a matrix have whole counts, and not just 0 and 1."""
    if matrix is None or matrix.dtype.kind not in "biuf" or 0 in matrix.shape:
        return False
    values = read_rows(matrix, slice(SAMPLE_ROWS)).data
    return bool(np.any(values > 1) and np.all(np.abs(np.rint(values)) == values))


def where_counts_are(adata: AnnData, layer: str | None) -> list[str | Argument]:
    """Return the words that lead from ``layer``, which holds none, to the counts."""
    others = [name for name in layer_names(adata) if name != layer]
    layers = [name for name in others if holds_counts(adata.layers[name])]
    cures: list[list[str | Argument]] = [[Argument("layer", k)] for k in layers]
    if layer is not None and holds_counts(main_matrix(adata)):
        cures.append([Argument("layer", None), " for `X`"])
    if adata.raw is not None and holds_counts(adata.raw.X):
        cures.append([Argument("raw"), " for `.raw`"])
    if cures:
        choices = [part for cure in cures for part in (" or ", *cure)][1:]
        return ["Counts seem to be elsewhere in this object: pass ", *choices, "."]
    return [
        "No other layer, nor `.raw`, holds counts. Start from the raw counts, "
        "and keep them with `adata.layers['counts'] = adata.X.copy()`."
    ]
