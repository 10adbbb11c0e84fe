from anndata import AnnData

from .._adata.inputs.counts import NO_VALUES
from .._adata.inputs.which_counts import find_counts
from .._adata.objects import destination, require_writable
from .._adata.records.common import claim_key, kind_of, new_record
from .._engine.blocks.layers import require_room_for_layer, transformed_layer
from .._methods.rarefying import thinning_shares, write_logs
from .._utils.checks import require_positive
from .._utils.log import info, progress
from ..tl._survey import reviewed_survey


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
    adata
        Cells × genes, with counts: dense, sparse, backed or dask.
    layer
        Where the counts are, as for :func:`scexshrink.tl.ca`.
    target_depth
        :math:`N_0`. `None` is the 2nd percentile of depth, with each cell weighted by
        its number of genes.
    key_added
        Where the results go.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `layers[key_added]`
        The values, in float32 and in the counts' format; lazy for a dask array.
    `uns[key_added]`
        `params`, and the `target_depth` that was used.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.pp.rarefy(adata)
    >>> adata.layers["rarefied"].nnz == adata.X.nnz
    True
    """
    require_writable(adata, copy=copy)
    if target_depth is not None:
        require_positive("target_depth", target_depth)
    counts = find_counts(adata, layer, check=check_values)
    counts.require_no_overwrite(key_added, ours=kind_of(adata, key_added) == "rarefy")
    claim_key(adata, key_added, "rarefy", also=[("layers", key_added)])
    require_room_for_layer(counts.matrix)

    with progress("rarefying the counts"):
        target, shares = thinning_shares(
            reviewed_survey(counts, NO_VALUES, full_depth=True), target_depth
        )
        values = transformed_layer(counts.matrix, counts.table, write_logs, shares)

    result = destination(adata, copy=copy)
    result.layers[key_added] = values
    params = {"layer": counts.layer, "target_depth": target_depth}
    result.uns[key_added] = new_record("rarefy", params, target_depth=target)
    info(
        f"    finished: added layers[{key_added!r}], at a depth of {target:.10g} counts"
    )
    return result if copy else None
