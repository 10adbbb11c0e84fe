from collections.abc import Sequence

import numpy as np
from anndata import AnnData

from .._adata.call import Call
from .._adata.objects import warn_of_replacing
from .._methods.doublets import FEWEST_CELLS, score_doublets
from .._utils.checks import listing, require_positive, unit_interval
from .._utils.docs import documented
from .._utils.log import progress, warn
from .._utils.threads import one_blas_thread

_COLUMNS = ("doublet_score", "doublet_probability", "predicted_doublet")
#: Hardly any lane of droplets gives more cells.
_LARGEST_CAPTURE = 30_000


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
        The `obs` column with the captures, or several. A capture is one lane of droplets,
        and each is judged alone. Donors who were pooled in one lane are one capture.
    max_rate
        The largest share of doublets to assume. `None` is 3.2% for every thousand cells
        of the capture and at least 10%, and far less in a single type. Raise it for
        plates.
    {layer}
    rng
        The seed or generator for the pairs.
    {check_values, copy}

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `obs["doublet_score"]`
        The weighted share of simulated doublets among the cell's neighbours.
    `obs["doublet_probability"]`
        The chance that it is a doublet. Both are missing in a capture of under 50 cells.
    `obs["predicted_doublet"]`
        Whether that chance is above ½. An empty cell is never a doublet.

    Examples
    --------
    {pbmc68k}
    >>> sx.pp.doublets(adata)
    >>> adata = adata[~adata.obs["predicted_doublet"]].copy()
    """
    call = Call(adata, locals())
    if max_rate is not None:
        require_positive("max_rate", max_rate)
        unit_interval("max_rate", max_rate)
    captures = call.batches(batch_key or ())
    counts = call.counts(layer, check=check_values)
    survey = counts.survey("they are no doublets")
    if batch_key is None and np.count_nonzero(survey.depth) > _LARGEST_CAPTURE:
        warn(
            f"{adata.n_obs:,} cells are too many for one capture, and cells of "
            "different captures cannot share a droplet. Pass the column with the "
            "lanes as `batch_key`."
        )
    if "doublet_probability" not in adata.obs:  # or else these are our own earlier ones
        places = [("obs", name) for name in _COLUMNS]
        warn_of_replacing(adata, places, "Keep a copy under another name.")

    results, too_small = np.zeros((2, adata.n_obs)), []
    with progress("scoring doublets"), one_blas_thread():
        titles = captures.names or ["all"]
        for name, members in zip(titles, captures.members(), strict=True):
            cells = members[survey.depth[members] > 0]
            if len(cells) < FEWEST_CELLS:
                results[:, members] = np.nan
                too_small.append(name)
            else:
                rows, generator = counts.rows(cells), np.random.default_rng(rng)
                results[:, cells] = score_doublets(rows, max_rate, generator)
    if too_small:
        warn(
            f"These captures have under {FEWEST_CELLS} cells with counts, and get no "
            f"scores and no calls: {listing(too_small)}."
        )

    entries = zip(["obs"] * 3, _COLUMNS, [*results, results[1] > 0.5], strict=True)
    return call.commit(entries, f"called {np.sum(results[1] > 0.5):,} doublets")
