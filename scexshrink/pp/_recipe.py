from collections.abc import Sequence

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.call import Call
from .._adata.inputs import arguments
from .._adata.records.fit import fit_entries
from .._adata.steps.integration import Integrating
from .._adata.steps.recipe import (
    claim_recipe_keys,
    embed_rarefied,
    graph_entries,
    layers_for,
    surveys,
    value_entries,
    warn_of_losses,
)
from .._utils.checks import require_count
from .._utils.defaults import THETA
from .._utils.docs import documented
from .._utils.log import progress


@documented
def recipe(
    adata: AnnData,
    batch_key: str | Sequence[str] | None = None,
    *,
    covariates: str | Sequence[str] | None = None,
    sorted_batches: str | int | Sequence[str | int] | None = None,
    layer: str | None = None,
    mask_var: str | ArrayLike | None = None,
    n_comps: int | None = None,
    n_neighbors: int = 15,
    theta: float = THETA,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Go from raw counts to the graph of neighbours, ready for Leiden and UMAP.

    The steps are :func:`scexshrink.tl.ca` with `flavor="rarefied"`,
    :func:`scexshrink.tl.integrate` for batches or covariates, :func:`rarefy`, and the
    neighbours in the last embedding. scanpy goes on from there with no `layer` and no
    `use_rep`, and every later call of this package finds the counts by itself.

    If a step fails, the object stays as it was. With `sc.settings.verbosity = "info"`,
    each step shows its progress.

    Parameters
    ----------
    adata
        Cells × genes, with counts: dense, sparse or dask; backed with `copy=True`.
    batch_key
        The `obs` column with the samples to integrate, or several. Pass it again for a
        subset of an integrated study; `()` says that no integration is wanted.
    covariates
        Numeric `obs` columns to take out of the embedding, such as the scores of the cell
        cycle; see :func:`scexshrink.tl.integrate`.
    {sorted_batches, layer}
    mask_var
        The genes that shape the embedding and the graph: the name of a boolean `var`
        column, or a boolean array. Use it to leave out receptor or ribosomal genes.
        `X` has all genes.
    {n_comps}
    n_neighbors
        The size of a neighbourhood, the cell itself included.
    theta
        How hard the integration pulls, as in :func:`scexshrink.tl.integrate`.
    rng
        The seed or generator for the solver and the integration.
    {check_values, copy}

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `X`
        The log values of :func:`rarefy`; lazy for a dask array. If `X` held anything
        but the counts, that moves to `layers["X_before_recipe"]`.
    `layers["counts"]`
        The counts, not copied. Other data under that key is never overwritten.
    `obsm["X_ca"]`, and if integrated `obsm["X_ca_integrated"]`
        The embeddings, with all else that their functions write.
    `obsp["distances"]`, `obsp["connectivities"]`, `uns["neighbors"]`
        The graph, as :func:`scanpy.pp.neighbors` writes it.
    `obs["recipe_depth"]`
        Each cell's counts over all genes. Markers go by it if genes are cut later.
    `uns["recipe"]`, `uns["log1p"]`
        `params` and the `target_depth` of `X`; and scanpy's mark that `X` is logged.

    Examples
    --------
    {pbmc68k}
    >>> sx.pp.recipe(adata)
    >>> adata.obsp["connectivities"].shape
    (700, 700)
    """
    call = Call(adata, copy=copy, to_record=locals())
    if adata.isbacked and not copy:
        msg = (
            "The recipe replaces `X`, which would overwrite the counts in a backed file. "
            "Pass `copy=True`, or open the file with `anndata.experimental.read_lazy`."
        )
        raise ValueError(msg)
    require_count("n_comps", n_comps, or_none=True)
    require_count("n_neighbors", n_neighbors)
    if n_neighbors < 2:
        msg = "`n_neighbors` counts the cell itself, as in scanpy. Pass 2 or more."
        raise ValueError(msg)
    claim_recipe_keys(call)
    step = Integrating(
        adata,
        batch_key=batch_key,
        covariates=covariates,
        sorted_batches=sorted_batches,
        theta=theta,
        rng=rng,
    )
    counts = call.counts(layer, check=check_values, anew="recipe")
    samples = call.batches(step.columns)
    genes = arguments.gene_mask(adata, mask_var)
    counts.require_room_for_layer()

    with progress("checking the counts"):
        survey, of_all_genes = surveys(counts, genes, samples)
        counts_layer, moves = layers_for(counts, of_all_genes)
    batches, covariate_values = step.inputs(survey.depth > 0)
    fit = embed_rarefied(counts, survey, counts_layer, n_comps=n_comps, rng=rng)
    cells = fit.cells.coordinates
    obsm_key = fit.keys.obsm_key
    integrated = []
    if step:
        cells, record = step.run(fit, batches, covariate_values, counts_layer)
        obsm_key = record.obsm_key
        integrated = record.entries(adata, cells, {"rng": rng})
    graph = graph_entries(cells, obsm_key, of_all_genes, n_neighbors=n_neighbors)
    values = value_entries(call, counts, of_all_genes, counts_layer, obsm_key)
    warn_of_losses(call, batch_key=batch_key, covariates=covariates)

    # The fit goes first, since writing it turns a view into an object of its own.
    of_fit = {"flavor": "rarefied", "denoise": True, "mask_var": mask_var, "rng": rng}
    entries = [*fit_entries(adata, fit, of_fit), *moves, *values, *graph, *integrated]
    return call.commit(entries, f"the counts are in layers[{counts_layer!r}]")
