from collections.abc import Sequence

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.inputs import arguments
from .._adata.inputs.batch_key import batches_to_integrate, combined_batches
from .._adata.inputs.powers import choose_powers
from .._adata.inputs.which_counts import find_counts, warn_of_lost_depth
from .._adata.objects import destination, require_writable, warn_of_replacing
from .._adata.records.common import claim_key, kind_of
from .._adata.records.fit import claim_fit_key, write_fit
from .._adata.records.integration import IntegrationRecord
from .._adata.records.recipe import RecipeRecord
from .._adata.records.scanpy_keys import graph_embedding, write_neighbors
from .._engine.blocks.layers import require_room_for_layer, transformed_layer
from .._methods.ca.fit import Keys
from .._methods.ca.flavors import FLAVORS
from .._methods.neighbors.graph import neighbor_graph
from .._methods.rarefying import thinning_shares, write_logs
from .._utils.checks import require_count, require_positive
from .._utils.log import info, progress, warn
from .._utils.messages import Argument, Message
from ..tl._ca import embed
from ..tl._integrate import integrate_fit
from ..tl._survey import first_pass, survey_across
from ._replacing_x import LayerPlan


def _require_usable(
    adata: AnnData, n_comps: int | None, n_neighbors: int, *, copy: bool
) -> None:
    require_writable(adata, copy=copy)
    if adata.isbacked and not copy:
        msg = (
            "The recipe replaces `X`, which would overwrite the counts in a backed file. "
            "Pass `copy=True`, or open the file with `anndata.experimental.read_lazy`."
        )
        raise ValueError(msg)
    if n_comps is not None:
        require_count("n_comps", n_comps)
    require_count("n_neighbors", n_neighbors)
    if n_neighbors < 2:
        msg = "`n_neighbors` counts the cell itself, as in scanpy. Pass 2 or more."
        raise ValueError(msg)
    cure = "Keep a copy under another name."
    claim_fit_key(adata, "ca", cure=cure)
    claim_key(adata, "ca_integrated", "integrate", cure=cure)
    claim_key(adata, RecipeRecord.KEY, "recipe", cure=cure)


def _warn_of_losses(adata: AnnData, batch_key: object) -> None:
    """Say what the recipe is about to replace, and what would hide its results."""
    if batch_key is None and kind_of(adata, "ca_integrated") == "integrate":
        columns = IntegrationRecord.read(adata, "ca_integrated").batch_columns
        again = Argument(
            "batch_key", columns[0] if len(columns) == 1 else list(columns)
        )
        cause = (
            "These cells were integrated, and this run drops that integration. To "
            "keep the samples mixed, pass "
        )
        warn(Message(cause, again, "."))
    earlier = RecipeRecord.read(adata)
    if not (earlier and graph_embedding(adata) == earlier.obsm_key):
        graph = [("obsp", "distances"), ("obsp", "connectivities")]
        warn_of_replacing(
            adata, graph, "To keep that graph, copy it under other keys first."
        )
    if adata.raw is not None:
        warn(
            "scanpy's plots and tests prefer `.raw` to the new `X`. Pass them "
            "`use_raw=False`, or set `adata.raw = None`."
        )


def recipe(
    adata: AnnData,
    batch_key: str | Sequence[str] | None = None,
    *,
    layer: str | None = None,
    mask_var: str | ArrayLike | None = None,
    n_comps: int | None = None,
    n_neighbors: int = 15,
    theta: float = 2,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Go from raw counts to the graph of neighbours, ready for Leiden and UMAP.

    The steps are :func:`scexshrink.tl.ca` with `flavor="rarefied"`,
    :func:`scexshrink.tl.integrate` if there are batches, :func:`rarefy`, and the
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
    layer
        Where the counts are. `None` is `X`, or where an earlier call left them.
    mask_var
        The genes that shape the embedding and the graph: the name of a boolean `var`
        column, or a boolean array. Use it to leave out receptor, ribosomal or cell-cycle
        genes. `X` has all genes.
    n_comps
        The number of axes. `None` is 50, or as many as the table has.
    n_neighbors
        The size of a neighbourhood, the cell itself included.
    theta
        How hard the integration pushes for mixed clusters, as in
        :func:`scexshrink.tl.integrate`.
    rng
        The seed or generator for the solver and the integration.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `X`
        The log values of :func:`rarefy`; lazy for a dask array. If `X` held anything
        but the counts, that moves to `layers["X_before_recipe"]`.
    `layers["counts"]`
        The counts, not copied. Other data under that key is never overwritten.
    `obsm["X_ca"]`, and with batches `obsm["X_ca_integrated"]`
        The embeddings, with all else that their functions write.
    `obsp["distances"]`, `obsp["connectivities"]`, `uns["neighbors"]`
        The graph, as :func:`scanpy.pp.neighbors` writes it.
    `obs["recipe_depth"]`
        Each cell's counts over all genes. Markers go by it if genes are cut later.
    `uns["recipe"]`, `uns["log1p"]`
        `params` and the `target_depth` of `X`; and scanpy's mark that `X` is logged.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.pp.recipe(adata)
    >>> adata.obsp["connectivities"].shape
    (700, 700)
    """
    _require_usable(adata, n_comps, n_neighbors, copy=copy)
    columns = arguments.names("batch_key", batch_key, or_none=True)
    require_positive("theta", theta, or_zero=True)
    if theta != 2 and not columns:
        warn(
            "`theta` has no effect without `batch_key`. Leave it out, or name the samples."
        )
    samples = combined_batches(adata, columns)
    flavor = FLAVORS["rarefied"]
    counts = find_counts(adata, layer, check=check_values)
    genes = arguments.gene_mask(adata, mask_var)
    powers = choose_powers(counts, flavor.common_power)
    require_room_for_layer(counts.matrix)

    with progress("checking the counts"):
        survey = survey_across(counts, samples, genes=genes, powers=powers)
        whole = survey if genes is None else first_pass(counts)
        if genes is not None:
            warn_of_lost_depth(counts, whole)
        layers = LayerPlan.of(counts, whole)
    batches = (
        batches_to_integrate(adata, columns, survey.depth > 0) if columns else None
    )
    keys = Keys(layer=layers.counts_layer)
    fit = embed(
        counts,
        survey,
        flavor,
        powers.rule,
        keys,
        n_comps=n_comps,
        denoise=True,
        rng=rng,
        cure_for_mass="Filter out the shallowest barcodes",
    )
    cells, integration = fit.cells.coordinates, None
    if batches and batch_key is not None:
        integration = IntegrationRecord.planned(
            fit, batch_key, layer=keys.layer, theta=theta
        )
        cells, integration = integrate_fit(fit, batches, integration, rng)
    info("finding the neighbours")
    if n_neighbors > adata.n_obs:
        warn(f"There are only {adata.n_obs} cells, so all of them are neighbours.")
    graph = neighbor_graph(cells, min(n_neighbors, adata.n_obs))
    with progress("rarefying the counts"):
        target, shares = thinning_shares(whole, None)
        values = transformed_layer(counts.matrix, counts.table, write_logs, shares)
    _warn_of_losses(adata, batch_key)

    result = destination(adata, copy=copy)
    # Writing the fit first turns a view into an object of its own.
    write_fit(result, fit, flavor="rarefied", denoise=True, mask_var=mask_var, rng=rng)
    record = RecipeRecord(
        layers.counts_layer, (integration or keys).obsm_key, target, adata.n_vars
    )
    record.write(
        result, whole.depth, n_neighbors=n_neighbors, mask_var=mask_var, rng=rng
    )
    if integration:
        integration.write(result, cells, rng)
    write_neighbors(result, *graph, record.obsm_key)
    layers.replace_x(result, values)
    info(f"    finished: the counts are in layers[{layers.counts_layer!r}]")
    return result if copy else None
