from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from anndata import AnnData

from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.records import kind_of
from .._adata.integration.validity import read_embedding
from .._methods.integration.mixing import mixing_by_group
from .._utils.docs import documented


@documented
def mixing(
    adata: AnnData,
    groupby: str | None = None,
    *,
    batch_key: str | Sequence[str] | None = None,
    key: str = "ca_integrated",
) -> pd.Series[float]:
    """Return how well the batches mix, in each group of cells.

    Mixing is the share of a cell's 15 nearest neighbours that come from another batch,
    divided by the share that chance would give in that group. At 1 the batches leave no
    trace, and at 0 they lie apart.

    Pass cell types as the groups if you have them. An integration that failed can give each
    batch clusters of its own, which :func:`clusters` shows as a large `batch_share`.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.pp.recipe` or
        :func:`scexshrink.tl.integrate`. It is not changed.
    groupby
        The `obs` column with the groups. `None` takes all cells as one group, `"all"`.
    batch_key
        Any `obs` column, such as the condition, or several. `None` is the integrated ones.
    key
        The embedding. `"ca"` gives the mixing before the integration.

    Returns
    -------
    One value for each group. It is NaN where nearly all cells are of one batch, so that
    chance would give under a tenth of other neighbours.

    {Examples on pbmc68k}
    >>> adata.obs["sample"] = ["a", "b"] * 350
    >>> sx.pp.recipe(adata, "sample")
    >>> bool(sx.get.mixing(adata)["all"] > 0.9)
    True
    """
    analysis = Analysis(adata)
    if key == "ca_integrated" and not kind_of(adata, key) and kind_of(adata, "ca"):
        msg = "These cells were not integrated. Pass `key='ca'` and a `batch_key`."
        raise ValueError(msg)
    embedding = read_embedding(adata, key)
    if batch_key is None and embedding.integration:
        batch_key = embedding.integration.batch_columns
    batches = analysis.batches(batch_key)
    cells = embedding.fit.cells
    if len(batches.among(cells.mass > 0)) < 2:
        msg = (
            "Mixing takes two batches with counts. Pass a column with several as "
            "`batch_key`."
        )
        raise ValueError(msg)
    groups = arguments.groups(adata, groupby)
    values = mixing_by_group(cells.coordinates, cells.mass > 0, batches, groups)
    index = pd.Index(groups.names, name=groupby)
    return pd.Series(values, index, name="mixing", dtype=float)
