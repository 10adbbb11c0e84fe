import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.links import Keys
from .._adata.embedding.fitting import batches_to_centre, embed
from .._adata.embedding.powers import choose_powers
from .._adata.embedding.record import claim_fit, fit_entries
from .._methods.ca.flavors import FlavorName, choose_flavor
from .._utils.checks import require_count
from .._utils.docs import documented
from .._utils.log import notify, progress


@documented
def ca(
    adata: AnnData,
    n_comps: int | None = None,
    *,
    layer: str | None = None,
    beta: float | str | ArrayLike | None = None,
    flavor: FlavorName = "depth",
    target_depth: float | None = None,
    denoise: bool | None = None,
    mask_var: str | ArrayLike | None = None,
    batch_key: str | None = None,
    key_added: str | None = None,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Embed cells by correspondence analysis of their powered counts.

    With profiles :math:`p_i \propto n_i^{\beta_i}`, masses :math:`w`, mean profile
    :math:`c` and mean power :math:`\bar\beta`, the cells' coordinates are
    :math:`F = RV`, where

    .. math::

        R_{ij} = \frac{p_{ij} - e_{ij} - \sum_k w_k (p_{kj} - e_{kj})}
                      {\bar\beta \sqrt{c_j + r}},
        \qquad \operatorname{diag}(\sqrt{w})\, R = U S V^T.

    The flavor sets :math:`w`, the expected profile :math:`e` and the ridge :math:`r`;
    see :doc:`/method`. :math:`R` is never formed.

    Parameters
    ----------
    {adata, n_comps}
    layer
        The layer with the counts. `None` is `X`, or where an earlier call found or left
        them; see :doc:`/input`. With `None`, or with a layer that
        :func:`scexshrink.pp.exshrink` wrote, that call's powers are used too.
    beta
        Powers in [0, 1] to use exactly as given: a number, the name of an `obs` column,
        or an array. `"rarefied"` takes only a number, and ½ by default; it never uses
        the powers of :func:`scexshrink.pp.exshrink`.
    flavor
        `"depth"` subtracts what an average cell of the same depth would show, and
        scales :math:`\beta^*` to a mean of at most ½. `"rarefied"` first takes every
        cell, in expectation, to one common depth; choose it wherever depth differs
        between samples. `"chipower"` is the paper's power CA, with equal masses.
        `"classic"` is textbook CA of the powered table.
    target_depth
        The common depth of `"rarefied"`, in counts of the genes used. Shallower cells
        stay as they are. `None` is the 15th percentile of depth, with each cell
        weighted by its number of genes.
    denoise
        Damp each axis by how little it stands above the noise. `None` is on for
        `"depth"` and `"rarefied"`, and off for the others.
    mask_var
        The genes to use: the name of a boolean `var` column, or a boolean array. `None`
        is all genes, even if `var["highly_variable"]` exists. :math:`\beta^*` always
        comes from all genes.
    batch_key
        An `obs` column. Each batch gets its own expected profile and centre, which
        removes a shift between batches of like composition. If batches hold different
        mixes of cell types, this moves like cells apart: use :func:`integrate`.
    key_added
        Store under this key in `obsm`, `varm` and `uns`, in place of `"X_ca"` and `"ca"`.
    rng
        The seed or generator for the solver's start.
    {check_values, copy}

    {Returns the copy, and sets}

    `obsm["X_ca"]`
        The cells' principal coordinates in float32, damped if `denoise`.
    `varm["ca"]`
        The genes' standard coordinates; zero for genes that took no part.
    `uns["ca"]`
        `inertia`, `inertia_ratio` (of the total), `total_inertia`, `noise_edge`,
        `damping` and `params`; for `"rarefied"`, also `target_depth`.
    `obs["ca_beta"]`, `obs["ca_mass"]`, `obs["ca_inertia"]`
        Each cell's power as used, its mass, and its part of the total inertia.
    `var["ca_mass"]`, `var["ca_inertia"]`
        Each gene's mass, and its part of the total inertia.
    `var["ca_pooled"]`, `var["ca_centre"]`
        What places new cells. With several batches they are in `varm`.
    `obsm["ca_undamped"]`
        The coordinates before damping, if any axis was damped.

    {Examples on pbmc68k}
    >>> sx.tl.ca(adata)
    >>> adata.obsm["X_ca"].shape
    (700, 50)
    """
    call = Call(adata, copy=copy, to_record=locals())
    method = choose_flavor(flavor, target_depth)
    require_count("n_comps", n_comps, or_none=True)
    key = "ca" if key_added is None else key_added
    claim_fit(call, key)
    denoise = method.denoise if denoise is None else bool(denoise)
    per_cell = arguments.power_rule(beta).kind == "per_cell"
    if per_cell and method.common_power is not None:
        msg = (
            f"`flavor={flavor!r}` takes all cells to one depth, so `beta` cannot give "
            "each cell a power of its own. Pass one number, or leave it out."
        )
        raise ValueError(msg)
    counts = call.counts(layer, check=check_values, anew="ca")
    powers = choose_powers(counts, method.common_power if beta is None else beta)
    genes = arguments.gene_mask(adata, mask_var)
    batches = batches_to_centre(adata, batch_key)
    keys = Keys(
        key=key, obsm_key=key_added or "X_ca", layer=counts.layer, batch_key=batch_key
    )

    with progress("checking the counts"):
        survey = counts.survey(genes=genes, batches=batches, shrinkage=powers.shrinkage)
    fit = embed(
        counts,
        survey,
        method,
        powers,
        keys=keys,
        n_comps=n_comps,
        denoise=denoise,
        rng=rng,
    )

    if call.graph_key == keys.obsm_key:
        notify(
            f"The graph of neighbours is from the former `obsm[{keys.obsm_key!r}]`. "
            "Renew it with `sc.pp.neighbors`."
        )
    params = call.arguments | {"denoise": denoise}
    entries = fit_entries(adata, fit, params)
    return call.commit(entries, f"added obsm[{keys.obsm_key!r}]")
