from dataclasses import replace

import numpy as np
from anndata import AnnData

from .._adata.call import Call
from .._adata.records.fit import fit_entries
from .._methods.ca.fit import Keys
from .._methods.ca.fitting import fit_log_ratios
from .._utils.checks import require_count, require_positive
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
    call = Call(adata, locals())
    require_count("n_comps", n_comps, or_none=True)
    require_positive("pseudocount", pseudocount, or_zero=True)
    key = "lra" if key_added is None else key_added
    call.claim_fit(key)
    counts, rng = call.counts(layer, check=check_values), np.random.default_rng(0)

    with progress("computing log-ratio analysis"):
        fit = fit_log_ratios(
            counts.table, counts.survey(), float(pseudocount), n_comps=n_comps, rng=rng
        )

    keys = Keys(key, key_added or "X_lra", counts.layer)
    entries = fit_entries(adata, replace(fit, keys=keys), call.arguments)
    return call.commit(entries, f"added obsm[{keys.obsm_key!r}]")
