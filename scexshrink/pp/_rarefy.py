from anndata import AnnData

from .._adata.core.call import Call
from .._adata.core.counts import NO_VALUES
from .._methods.rarefying import rarefied_layer
from .._utils.checks import require_positive
from .._utils.docs import documented
from .._utils.log import progress


@documented
def rarefy(
    adata: AnnData,
    *,
    layer: str | None = None,
    target_depth: float | None = None,
    key_added: str = "rarefied",
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Compute log values that carry no trace of how deeply a cell was sequenced.

    A count :math:`n` in a cell of depth :math:`N` becomes

    .. math:: x = \mathbb{E}[\log(1 + K)], \qquad K \sim \text{Binomial}(n, N_0 / N),

    or :math:`\log(1 + n N_0 / N)` in the few cells below the common depth :math:`N_0`.
    No random numbers are drawn. The values are on the scale that scanpy expects, so dot
    plots, `score_genes`, the t-test and its fold changes work on them. A rank test is
    misled between groups of unlike depth, since a deep cell still has fewer zeros.

    Parameters
    ----------
    {adata, layer}
    target_depth
        :math:`N_0`. `None` is the 2nd percentile of depth, with each cell weighted by
        its number of genes.
    {key_added, check_values, copy}

    {Returns the copy, and sets}

    `layers[key_added]`
        The values, in float32 and in the counts' format; lazy for a dask array.
    `uns[key_added]`
        `params`, and the `target_depth` that was used.

    {Examples on pbmc68k}
    >>> sx.pp.rarefy(adata)
    >>> adata.layers["rarefied"].nnz == adata.X.nnz
    True
    """
    call = Call(adata, copy=copy, to_record=locals())
    if target_depth is not None:
        require_positive("target_depth", target_depth)
    counts = call.counts(layer, check=check_values)
    call.claim_layer(key_added, "rarefy", counts)
    counts.require_room_for_layer()

    with progress("rarefying the counts"):
        survey = counts.survey(NO_VALUES, full_depth=True)
        depth, values = rarefied_layer(
            counts.matrix, counts.table, survey, target_depth
        )

    record = call.record("rarefy", {"layer": counts.layer}, target_depth=depth)
    entries = [("layers", key_added, values), ("uns", key_added, record)]
    added = f"added layers[{key_added!r}], at a depth of {depth:.10g} counts"
    return call.commit(entries, added)
