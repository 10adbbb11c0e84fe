from collections.abc import Sequence

import numpy as np
from anndata import AnnData

from .._adata.core.call import Call
from .._adata.core.links import batches_for_later_calls
from .._adata.core.objects import Entry
from .._adata.quality.barcodes import empty_droplets
from .._adata.quality.captures import one_seed
from .._adata.quality.doublets import doublet_columns, require_one_capture
from .._methods.quality.depths import SHALLOW, usual_depth
from .._utils.checks import require_positive, unit_interval
from .._utils.docs import documented
from .._utils.log import notify

#: With a smaller share of shallow barcodes, empty droplets are too few to hide doublets.
_MANY_SHALLOW = 0.1


@documented
def doublets(
    adata: AnnData,
    batch_key: str | Sequence[str] | None = None,
    *,
    max_rate: float | None = None,
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Find the droplets that hold two cells, with no rate or threshold to choose.

    Sums of random pairs of cells are placed in the capture's own correspondence analysis,
    and a cell that lies among them is a doublet; see :doc:`/method`. Two cells of one type
    are mostly not found. No cell is removed, and `X` and any embedding stay as they are.

    Parameters
    ----------
    {adata}
    batch_key
        The `obs` column with the captures, or several. Each is judged alone. A capture is
        one lane of droplets; where doublets between samples were removed, as in a hashed
        or Flex run, it is one sample of a lane. `None` is the batches of an earlier call,
        or else `obs["sample"]`; without those, an object that shows several samples is
        refused. `()` says that it is one capture.
    max_rate
        The largest share of doublets to assume. `None` is 3.2% for every thousand cells
        of the capture and at least 10%, and far less in a single type. Raise it for
        plates.
    {layer}
    rng
        The seed or generator for the pairs.
    {check_values, copy}

    {Returns the copy, and sets}

    `obs["doublet_score"]`
        The share of simulated doublets among the cell's neighbours, if there were as many
        of them as cells. A threshold for Scrublet's score does not carry over to it.
    `obs["doublet_probability"]`
        The chance that it is a doublet. Both are missing in a capture of under 50 cells.
    `obs["predicted_doublet"]`
        Whether that chance is above ½. An empty droplet is never a doublet.
    `uns["doublets"]`
        The parameters, and the captures' columns for later calls.

    {Examples on pbmc68k}
    >>> sx.pp.doublets(adata, batch_key=())
    >>> adata = adata[~adata.obs["predicted_doublet"]].copy()
    """
    call = Call(adata, copy=copy, to_record=locals())
    if max_rate is not None:
        require_positive("max_rate", max_rate)
        unit_interval("max_rate", max_rate)
    call.claim("doublets", "doublets")
    columns = call.batch_columns(
        call.samples(batch_key, "Looking for doublets in each of")
    )
    captures = call.batches(columns)
    counts = call.counts(layer, check=check_values)
    survey = counts.survey(empty_cells=None)
    seed = one_seed(rng)
    is_cell = survey.depth > 0
    depths = (survey.depth[members] for members in captures.members())
    if any(np.mean(d < SHALLOW * usual_depth(d)) > _MANY_SHALLOW for d in depths):
        is_cell = ~empty_droplets(counts, survey, captures, seed)
    if batch_key is None and not columns:
        require_one_capture(adata, is_cell)
    if not is_cell.all():
        notify(
            f"{np.count_nonzero(~is_cell):,} barcodes are empty droplets, and take no "
            "part. `pp.quality` marks them."
        )
    found = doublet_columns(call, counts, survey, captures, is_cell, max_rate, seed)

    # One capture may still hold several samples, so that is not passed on.
    record = call.record(
        "doublets", {}, **(batches_for_later_calls(columns) if columns else {})
    )
    entries: list[Entry] = [("obs", name, values) for name, values in found.items()]
    summary = f"called {found['predicted_doublet'].sum():,} doublets"
    return call.commit([*entries, ("uns", "doublets", record)], summary)
