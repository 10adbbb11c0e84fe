from dataclasses import replace

import numpy as np
from anndata import AnnData

from .._adata.inputs.which_counts import find_counts
from .._adata.objects import destination, require_writable
from .._adata.records.fit import claim_fit_key, write_fit
from .._methods.ca.fit import Keys
from .._methods.ca.fitting import fit_log_ratios
from .._utils.checks import require_count, require_positive
from .._utils.log import info, progress
from ._survey import reviewed_survey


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
    adata
        Cells × genes, with counts: dense, sparse, backed or dask.
    n_comps
        The number of axes. `None` is 50, or as many as the table has.
    layer
        Where the counts are, as for :func:`ca`.
    pseudocount
        :math:`\alpha`. It may be 0 for a table without zeros.
    key_added
        Store under this key in `obsm`, `varm` and `uns`, in place of `"X_lra"` and `"lra"`.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `obsm["X_lra"]`
        The cells' principal coordinates, in float32.
    `varm["lra"]`
        The genes' standard coordinates.
    `uns["lra"]`
        `inertia`, `inertia_ratio`, `total_inertia`, `noise_edge` and `params`.
    `obs["lra_mass"]`, `obs["lra_inertia"]`, `var["lra_mass"]`, `var["lra_inertia"]`
        The masses, and the parts of the total inertia.
    """
    require_writable(adata, copy=copy)
    if n_comps is not None:
        require_count("n_comps", n_comps)
    require_positive("pseudocount", pseudocount, or_zero=True)
    key = "lra" if key_added is None else key_added
    claim_fit_key(adata, key)
    counts = find_counts(adata, layer, check=check_values)
    rng = np.random.default_rng(0)

    with progress("computing log-ratio analysis"):
        survey = reviewed_survey(counts)
        fit = fit_log_ratios(
            counts.table, survey, float(pseudocount), n_comps=n_comps, rng=rng
        )

    keys = Keys(key, key_added or "X_lra", counts.layer)
    result = destination(adata, copy=copy)
    write_fit(result, replace(fit, keys=keys), pseudocount=pseudocount)
    info(f"    finished: added obsm[{keys.obsm_key!r}]")
    return result if copy else None
