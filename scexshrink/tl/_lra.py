"""Log-ratio analysis, and how near a power comes to it."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.core.analysis import Analysis
from .._adata.core.call import Call
from .._adata.core.links import Keys
from .._adata.embedding.record import StoredFit, claim_fit, fit_entries
from .._methods.ca.fitting import fit_log_ratios, procrustes_correlations
from .._utils.checks import require_count, require_positive, unit_interval
from .._utils.docs import documented
from .._utils.log import progress


@documented
def lra(
    adata: AnnData,
    n_comps: int | None = None,
    *,
    layer: str | None = None,
    pseudocount: float = 1,
    key_added: str | None = None,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Embed cells by unweighted log-ratio analysis.

    This is the PCA of :math:`\log(n + \alpha)`, centred by cell and by gene and divided
    by :math:`\sqrt{D}`, without a dense copy. On :math:`n + \alpha`, the `"chipower"`
    flavor of :func:`ca` tends to it as the power goes to 0. Cells and genes without
    counts take no part, and get zero coordinates.

    Parameters
    ----------
    {adata, n_comps, layer}
    pseudocount
        :math:`\alpha`. It may be 0 for a table without zeros.
    key_added
        Store under this key in `obsm`, `varm` and `uns`, in place of `"X_lra"` and `"lra"`.
    {check_values, copy}

    {Returns the copy, and sets}

    `obsm["X_lra"]`
        The cells' principal coordinates, in float32.
    `varm["lra"]`
        The genes' standard coordinates.
    `uns["lra"]`
        `inertia`, `inertia_ratio`, `total_inertia`, `noise_edge` and `params`.
    `obs["lra_mass"]`, `obs["lra_inertia"]`, `var["lra_mass"]`, `var["lra_inertia"]`
        The masses, and the parts of the total inertia.
    """
    call = Call(adata, copy=copy, to_record=locals())
    require_count("n_comps", n_comps, or_none=True)
    require_positive("pseudocount", pseudocount, or_zero=True)
    key = "lra" if key_added is None else key_added
    claim_fit(call, key)
    counts = call.counts(layer, check=check_values)
    rng = np.random.default_rng(0)

    with progress("computing log-ratio analysis"):
        fit = fit_log_ratios(
            counts.table, counts.survey(), float(pseudocount), n_comps=n_comps, rng=rng
        )

    keys = Keys(key=key, obsm_key=key_added or "X_lra", layer=counts.layer)
    entries = fit_entries(adata, StoredFit.of(fit, keys), call.arguments)
    return call.commit(entries, f"added obsm[{keys.obsm_key!r}]")


@documented
def procrustes_power(
    adata: AnnData,
    *,
    powers: ArrayLike = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    n_comps: int | None = None,
    layer: str | None = None,
    pseudocount: float = 1,
    check_values: bool = True,
) -> pd.Series[float]:
    r"""Score uniform powers by how near their CA comes to log-ratio analysis.

    This is the older way to choose one power for a whole table, which :math:`\beta^*`
    replaces. For each power, the cells' `"chipower"` coordinates, with the zeros kept,
    are rotated and scaled onto those of :func:`lra`. Each power costs one :func:`ca`.

    Parameters
    ----------
    {adata/unchanged}
    powers
        The powers to try, in [0, 1].
    n_comps
        The number of axes to compare. `None` is 50, or as many as the table has.
    {layer}
    pseudocount
        For the log-ratio analysis alone.
    {check_values}

    Returns
    -------
    The Procrustes correlations, indexed by power. `.idxmax()` is the best power.
    """
    analysis = Analysis(adata)
    require_count("n_comps", n_comps, or_none=True)
    require_positive("pseudocount", pseudocount, or_zero=True)
    grid = np.atleast_1d(unit_interval("powers", powers))
    if grid.ndim != 1 or len(grid) == 0:
        msg = f"`powers` must be a list of at least one number, not {powers!r}."
        raise ValueError(msg)
    counts = analysis.counts(layer, check=check_values)

    with progress("comparing powers with log-ratio analysis"):
        survey = counts.survey()
        scores = procrustes_correlations(
            counts.table, survey, grid, float(pseudocount), n_comps
        )
    index = pd.Index(grid, name="power")
    return pd.Series(scores, index=index, name="procrustes_correlation", dtype=float)
