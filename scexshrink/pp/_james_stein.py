from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.counts import NO_VALUES
from .._adata.embedding.powers import shrinkage_target
from .._engine.blocks.sources import is_dask
from .._engine.survey import Shrinkage
from .._methods.shrinkage import james_stein_layer, require_room_for_dense
from .._utils.docs import documented
from .._utils.log import progress


@documented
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
    {adata, layer}
    target
        The profile :math:`\tau`, as for :func:`scexshrink.pp.exshrink`.
    {key_added, check_values, copy}

    {Returns the copy, and sets}

    `layers[key_added]`
        The profiles, dense and in float32; lazy for a dask array.
    `obs[f"{key_added}_lambda"]`
        Each cell's weight on the target.
    `uns[key_added]`
        The parameters.

    {Examples on pbmc68k}
    >>> sx.pp.james_stein(adata, target="mean")
    >>> bool((adata.layers["james_stein"] > 0).all())
    True
    """
    call = Call(adata, copy=copy, to_record=locals())
    lambda_key = f"{key_added}_lambda"
    counts = call.counts(layer, check=check_values, anew="exshrink")
    call.claim_layer(key_added, "james_stein", counts, lambda_key)
    matrix = counts.matrix
    if counts.without_foreign_features() is not None:
        msg = (
            "The features are of several kinds, such as genes and antibodies, which have "
            "no common target. Subset the object to one kind."
        )
        raise ValueError(msg)
    require_room_for_dense(
        (max(matrix.chunks[0]), adata.n_vars) if is_dask(matrix) else matrix.shape,
        4,
        "Take fewer cells or genes, or pass a dask array with small chunks, which gives "
        "a lazy layer. `pp.exshrink` keeps a sparse table sparse.",
    )

    with progress("computing James–Stein shrinkage"):
        tau = shrinkage_target(counts, target)
        weights = Shrinkage(target=tau)
        lambdas = counts.survey(NO_VALUES, shrinkage=weights, may_be_empty=True).lambdas
        profiles = james_stein_layer(matrix, counts.table, lambdas, target=tau)

    resolved = {"layer": counts.layer, "target": arguments.target_name(target)}
    entries = [("layers", key_added, profiles), ("obs", lambda_key, lambdas)]
    entries.append(("uns", key_added, call.record("james_stein", resolved)))
    return call.commit(entries, f"added layers[{key_added!r}] and obs[{lambda_key!r}]")
