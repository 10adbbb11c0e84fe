from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.inputs import arguments
from .._adata.inputs.counts import NO_VALUES
from .._adata.inputs.which_counts import find_counts, warn_of_lost_depth
from .._adata.objects import destination, require_writable
from .._adata.records.common import claim_key, new_record
from .._engine.blocks.sources import is_dask
from .._engine.survey import Shrinkage
from .._methods.shrinkage import james_stein_layer, require_room_for_dense
from .._utils.log import info, progress
from ..tl._survey import first_pass, target_of


def james_stein(
    adata: AnnData,
    *,
    layer: str | None = None,
    target: str | ArrayLike = "uniform",
    key_added: str = "james_stein",
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Mix each cell's proportions with a target, at its own optimal weight.

    A cell with proportions :math:`q` gets the profile
    :math:`\lambda^* \tau + (1 - \lambda^*) q`; see
    :func:`scexshrink.estimators.optimal_lambda`. With `target="mean"` this denoises.

    No zero is left, so the result is dense. One of more than 2 GB (500 million values)
    is refused; for a dask array, that limit applies to a chunk of whole rows.

    Parameters
    ----------
    adata
        Cells × genes, with counts: dense, sparse, backed or dask.
    layer
        The layer with the counts. `None` is `X`, or where an earlier call left them.
    target
        The profile :math:`\tau`, as for :func:`scexshrink.pp.exshrink`.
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
        The profiles, dense and in float32; lazy for a dask array.
    `obs[f"{key_added}_lambda"]`
        Each cell's weight on the target.
    `uns[key_added]`
        The parameters.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.pp.james_stein(adata, target="mean")
    >>> bool((adata.layers["james_stein"] > 0).all())
    True
    """
    require_writable(adata, copy=copy)
    lambda_key = f"{key_added}_lambda"
    counts = find_counts(adata, layer, check=check_values, anew="exshrink")
    ours = lambda_key in adata.obs  # it outlasts the record, which concatenating drops
    counts.require_no_overwrite(key_added, ours=ours)
    claim_key(
        adata, key_added, "james_stein", also=[] if ours else [("layers", key_added)]
    )
    matrix = counts.matrix
    require_room_for_dense(
        (max(matrix.chunks[0]), adata.n_vars) if is_dask(matrix) else matrix.shape,
        4,
        "Take fewer cells or genes, or pass a dask array with small chunks, which gives "
        "a lazy layer. `pp.exshrink` keeps a sparse table sparse.",
    )

    with progress("computing James–Stein shrinkage"):
        tau = target_of(counts, target)
        survey = first_pass(counts, shrinkage=Shrinkage(target=tau, lambdas=True))
        counts.review(survey, NO_VALUES)
        warn_of_lost_depth(counts, survey)
        profiles = james_stein_layer(matrix, counts.table, survey.lambdas, target=tau)

    params = {"layer": counts.layer, "target": arguments.target_name(target)}
    result = destination(adata, copy=copy)
    result.layers[key_added] = profiles
    result.obs[lambda_key] = survey.lambdas
    result.uns[key_added] = new_record("james_stein", params)
    info(f"    finished: added layers[{key_added!r}] and obs[{lambda_key!r}]")
    return result if copy else None
