"""Which matrix a call takes its counts from: the one place that decides."""

from __future__ import annotations

from dataclasses import replace

from anndata import AnnData

from ..._methods.ca.fit import Fit
from ..._utils.checks import listing
from ..objects import main_matrix
from ..records.common import keys_of
from ..records.recipe import RecipeRecord
from ..records.shrinkage import ShrinkageRecord
from .counts import Counts, holds_whole_numbers

_DEFAULT_KEY = "exshrink"


def _shrinkage_behind(adata: AnnData, layer: str | None) -> ShrinkageRecord | None:
    """Return the record of the ``pp.exshrink`` that ``layer`` stands for, if any."""
    keys = keys_of(adata, "exshrink")
    if layer is None and len(keys) > 1 and _DEFAULT_KEY not in keys:
        msg = (
            f"`pp.exshrink` wrote several layers: {listing(keys)}. Pass one as `layer`."
        )
        raise ValueError(msg)
    if layer is None and keys:
        layer = _DEFAULT_KEY if _DEFAULT_KEY in keys else keys[0]
    return ShrinkageRecord.read(adata, layer) if layer and layer in keys else None


def recipe_in_force(adata: AnnData) -> RecipeRecord | None:
    """Return the record of ``pp.recipe``, unless ``X`` has been given counts again."""
    record = RecipeRecord.read(adata)
    return record if record and not holds_whole_numbers(main_matrix(adata)) else None


def counts_in(
    adata: AnnData, layer: str | None, *, check: bool, read_by: str | None = None
) -> Counts:
    """Return a layer's counts. None is ``X``, or wherever ``pp.recipe`` moved that."""
    if layer is None and (recipe := recipe_in_force(adata)):
        return Counts(adata, recipe.layer, check, read_by="pp.recipe")
    return Counts(adata, layer, check, read_by)


def find_counts(
    adata: AnnData, layer: str | None, *, check: bool, fit: Fit | None = None
) -> Counts:
    """Return ``layer``, or else the counts that ``fit`` or ``pp.exshrink`` read."""
    if layer is None and fit:
        return counts_in(adata, fit.keys.layer, check=check, read_by="tl.ca")
    if shrunk := _shrinkage_behind(adata, layer):
        counts = counts_in(adata, shrunk.layer, check=check, read_by="pp.exshrink")
        return replace(counts, shrunk=shrunk)
    return counts_in(adata, layer, check=check)
