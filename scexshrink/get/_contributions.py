from typing import Literal

import pandas as pd
from anndata import AnnData

from .._adata.embedding.validity import tell_if_subset
from .._adata.integration.validity import read_unintegrated
from .._methods.ca.diagnostics import inertia_by_axis, share
from .._utils.checks import require_choice
from .._utils.docs import documented
from .._utils.errors import OutOfDateError


@documented
def contributions(
    adata: AnnData, *, axis: Literal["obs", "var"] = "var", key: str = "ca"
) -> pd.DataFrame:
    """Return which genes or cells make each axis, and how well the axes show each.

    This is the table that `summary` prints in R's `ca` package, in fractions where that
    has thousandths. Damping plays no part in it.

    Parameters
    ----------
    {adata/embedded}
    axis
        `"var"` for genes, or `"obs"` for cells.
    {key/axes}

    Returns
    -------
    One row for each gene or cell, with these columns. Axes count from 1.

    `mass`
        Its weight.
    `inertia`, `inertia_ratio`
        Its part of the total inertia, and that part over the total.
    `quality`
        The share of its inertia that the computed axes show: the sum of its cos².
    `contribution_1`, `contribution_2`, …
        Its share of the axis's inertia. A column sums to 1.
    `cos2_1`, `cos2_2`, …
        The axis's share of its inertia. Over all axes of the table, a row sums to 1.

    {Examples on pbmc68k}
    >>> sx.tl.ca(adata)
    >>> round(float(sx.get.contributions(adata)["contribution_1"].sum()), 6)
    1.0
    """
    require_choice("axis", axis, ["obs", "var"])
    why = "inertias describe the axes before it"
    fit = read_unintegrated(adata, key, why, genes=axis == "var")
    tell_if_subset(fit, "the masses, inertias and contributions")
    items = fit.genes if axis == "var" else fit.cells
    parts = inertia_by_axis(fit, of_genes=axis == "var")
    inertia = items.inertia
    if inertia is None:
        msg = f"The inertias of {key!r} are gone from `{axis}`. Run `tl.{fit.kind}` again."
        raise OutOfDateError(msg)
    cos2 = share(parts, inertia[:, None])
    ratio = share(inertia, fit.total_inertia)
    columns = {"mass": items.mass, "inertia": inertia, "inertia_ratio": ratio}
    columns["quality"] = cos2.sum(axis=1)
    for name, table in (("contribution", share(parts, fit.inertia)), ("cos2", cos2)):
        columns |= {f"{name}_{k}": values for k, values in enumerate(table.T, start=1)}
    return pd.DataFrame(columns, index=getattr(adata, f"{axis}_names").copy())
