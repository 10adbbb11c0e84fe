"""Which matrix a call takes its counts from: the one place that decides.

A call reads the ``layer`` that it is given. Without one, the latest record says where the
counts are, and without a record they are in ``X``.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from anndata import AnnData

from ..._engine.blocks.sources import read_rows
from ..._engine.survey import Survey
from ..._methods.ca.fit import Fit
from ..._utils.checks import listing
from ..._utils.log import warn
from ..._utils.messages import Argument, Message
from ..._utils.types import Floats
from ..objects import layer_names, main_matrix
from ..records.common import CountsOnRecord, counts_on_record, kind_of
from ..records.fit import remaining_mass
from ..records.recipe import RecipeRecord
from ..records.shrinkage import ShrinkageRecord
from .counts import Counts, holds_counts, holds_whole_numbers

_DEFAULT_KEY = "exshrink"
#: Depth counts as changed once genes with this share of the counts were cut.
_NOTICEABLE = 0.01
_SAMPLE_ROWS = 200
_FUNCTIONS = {
    "exshrink": "pp.exshrink",
    "recipe": "pp.recipe",
    "ca": "tl.ca",
    "integrate": "tl.integrate",
}


def _shrinkage_of(adata: AnnData, layer: str | None) -> ShrinkageRecord | None:
    """Return the record of the ``pp.exshrink`` that read ``layer``, if there is one."""
    keys = [
        record.key
        for record in counts_on_record(adata)
        if record.kind == "exshrink" and _moved(adata, record.layer) == layer
    ]
    if len(keys) > 1 and _DEFAULT_KEY not in keys:
        msg = (
            f"`pp.exshrink` wrote several layers: {listing(keys)}. Pass one as `layer`."
        )
        raise ValueError(msg)
    if not keys:
        return None
    return ShrinkageRecord.read(
        adata, _DEFAULT_KEY if _DEFAULT_KEY in keys else keys[0]
    )


def _moved(adata: AnnData, layer: str | None) -> str | None:
    """Return where the counts of ``layer`` are now; the recipe moves those in ``X``."""
    recipe = RecipeRecord.read(adata)
    if layer is None and recipe and not holds_whole_numbers(main_matrix(adata)):
        return recipe.layer
    return layer


def _following(adata: AnnData, record: CountsOnRecord, *, check: bool) -> Counts:
    """Return the counts of a record, and say so if that passes over a changed ``X``."""
    layer, recipe = _moved(adata, record.layer), RecipeRecord.read(adata)
    read_by = _FUNCTIONS[record.kind] if layer == record.layer else "pp.recipe"
    counts = Counts(adata, layer, check, read_by)
    if recipe and layer == recipe.layer and main_matrix(adata) is not None:
        _ = counts.matrix  # a layer that is gone has an error of its own
        if not recipe.wrote_x(adata, layer):
            warn(
                Message(
                    f"`X` is no longer what `pp.recipe` made of {counts.name}. This call "
                    "reads that layer, and not `X`. If that is right, pass ",
                    Argument("layer", layer),
                    ". If `X` holds corrected counts, put them in a layer and pass "
                    "its name.",
                )
            )
    return counts


def _same_first_rows(counts: Counts, layer: str | None) -> bool:
    """Return whether the counts start as ``layer`` does, or else that layer is gone."""
    if layer not in layer_names(counts.adata):
        return True
    pair = counts.matrix, counts.adata.layers[layer]
    own, other = (read_rows(matrix, slice(_SAMPLE_ROWS)).to_csr() for matrix in pair)
    return bool(abs(own - other).max() == 0)


def _latest(adata: AnnData, anew: str | None) -> CountsOnRecord | None:
    """Return the record to follow, or None for ``X``."""
    records = counts_on_record(adata)
    if not records or (latest := records[0]).layer is None:
        return next(iter(records), None)
    recipe, x = RecipeRecord.read(adata), main_matrix(adata)
    if recipe and latest.layer == recipe.layer:
        # `X` has been given counts again, which are newer than any record.
        return None if holds_whole_numbers(x) else latest
    if anew is None or (anew, latest.kind) == ("ca", "exshrink") or not holds_counts(x):
        return latest
    # `layer=None` is the only way to name `X`, so a new analysis can start from it.
    earlier = next((r for r in records if (anew, r.kind) == ("ca", "exshrink")), None)
    start = Counts(adata, earlier.layer if earlier else None, check=False)
    if start.layer != latest.layer and not _same_first_rows(start, latest.layer):
        cause = (
            f"This call starts from {start.name}, whereas `{_FUNCTIONS[latest.kind]}` read "
            f"other counts in `layers[{latest.layer!r}]`. To go on with those, pass "
        )
        warn(Message(cause, Argument("layer", latest.layer), "."))
    return earlier


def find_counts(
    adata: AnnData,
    layer: str | None,
    *,
    check: bool,
    fit: Fit | None = None,
    anew: Literal["exshrink", "ca"] | None = None,
) -> Counts:
    """Return a call's counts. A layer that ``pp.exshrink`` wrote stands for its counts.

    A call that works in a ``fit`` follows that fit's record. ``anew`` names the step at
    which a call starts a new analysis; it does not follow earlier runs of that step, or of
    later steps, as long as ``X`` holds counts.
    """
    if layer is None and fit:
        record = CountsOnRecord(fit.keys.key, "ca", fit.keys.layer, 0)
        return _following(adata, record, check=check)
    if layer is None:
        latest = _latest(adata, anew)
        counts = (
            _following(adata, latest, check=check)
            if latest
            else Counts(adata, None, check)
        )
        return (
            counts
            if anew == "exshrink"
            else replace(counts, shrunk=_shrinkage_of(adata, counts.layer))
        )
    if anew != "exshrink" and kind_of(adata, layer) == "exshrink":
        shrunk = ShrinkageRecord.read(adata, layer)
        record = CountsOnRecord(layer, "exshrink", shrunk.layer, 0)
        return replace(_following(adata, record, check=check), shrunk=shrunk)
    return Counts(adata, layer, check)


def n_vars_on_record(adata: AnnData) -> int:
    """Return how many genes the recipe saw; zero if that is unknown."""
    return recipe.n_vars if (recipe := RecipeRecord.read(adata)) else 0


def depth_before_cut(counts: Counts, survey: Survey) -> Floats | None:
    """Return the depths that the recipe recorded, if genes of its counts were cut since."""
    adata, recipe = counts.adata, RecipeRecord.read(counts.adata)
    if not (recipe and recipe.layer == counts.layer and adata.n_vars < recipe.n_vars):
        return None
    depth = recipe.depth(adata)
    return (
        depth
        if depth is not None and np.all(survey.depth <= depth * (1 + 1e-6))
        else None
    )


def _genes_on_record_were_cut(counts: Counts) -> bool:
    """Go by the mass of the genes that are left, or else by their number."""
    adata = counts.adata
    for record in counts_on_record(adata):
        if (
            record.kind == "ca"
            and (mass := remaining_mass(adata, record.key)) is not None
        ):
            return mass < 1 - _NOTICEABLE
    rule = counts.shrunk.power_rule if counts.shrunk else None
    return bool(rule and adata.n_vars < rule.n_genes)


def warn_of_lost_depth(
    counts: Counts, survey: Survey, *, any_record: bool = False
) -> None:
    """Say so if a call takes depth from fewer genes than the recipe, or any record, did."""
    if (depth := depth_before_cut(counts, survey)) is not None:
        lost = survey.depth.sum() < (1 - _NOTICEABLE) * depth.sum()
    else:
        lost = any_record and _genes_on_record_were_cut(counts)
    if lost:
        warn(
            "Genes were cut since these cells were analysed, and each cell's depth is now "
            "taken from the genes that remain. That changes the proportion of every gene. "
            "Keep all genes in the object, and choose among them with `mask_var`."
        )
