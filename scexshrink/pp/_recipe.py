from collections.abc import Sequence
from functools import partial

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.cautions import (
    REMOVE_THEM,
    droplet_report,
    warn_of_copies,
    warn_of_empty_cells,
)
from .._adata.core.counts import NO_MASS, Counts, are_also_in, have_same_margins
from .._adata.core.features import features_like
from .._adata.core.graph import clearing_graph, neighbors_entries
from .._adata.core.links import Keys
from .._adata.core.objects import Entry, free_name, layer_names, main_matrix
from .._adata.core.sources import RecipeRecord
from .._adata.core.whereabouts import holds_whole_numbers
from .._adata.embedding.fitting import embed
from .._adata.embedding.record import claim_fit, fit_entries
from .._adata.integration.record import read_integration
from .._adata.integration.request import Integrating
from .._methods.neighbors.graph import neighbor_graph
from .._methods.rarefying import rarefied_layer
from .._utils.checks import require_count
from .._utils.defaults import THETA
from .._utils.docs import documented
from .._utils.log import info, notify, progress, warn
from .._utils.messages import Argument, Message
from .._utils.types import Matrix

_COUNTS = "counts"
_FORMER_X = "X_before_recipe"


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
        The `obs` column with the samples to integrate, or several. `None` is the batches of
        an earlier call, or else `obs["sample"]` if its values repeat. `()` is none.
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

    {Returns the copy, and sets}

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

    A graph of your own, and counts in `.raw` that are no mere copy, are moved aside.

    {Examples on pbmc68k}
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
    claim_fit(call, "ca")
    call.claim("ca_integrated", "integrate")
    call.claim(RecipeRecord.KEY, "recipe")
    step = Integrating(
        adata,
        batch_key=call.samples(batch_key, "Integrating"),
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
        survey = counts.survey(None, genes=genes, batches=samples, pooled=True)
        of_all_genes = survey
        if genes is not None:
            of_all_genes = counts.scan(genes=features_like(adata, genes & survey.used))
            counts.warn_of_lost_depth(of_all_genes)
        if check_values and (droplets := droplet_report(of_all_genes)):
            msg = f"{droplets} {REMOVE_THEM}"
            raise ValueError(msg)
        warn_of_empty_cells(survey, NO_MASS)
        counts_layer, moves = _layers_for(counts)
    batches, covariate_values = step.inputs(survey.depth > 0)
    fit = embed(
        counts,
        survey,
        keys=Keys(key="ca", obsm_key="X_ca", layer=counts_layer),
        n_comps=n_comps,
        rng=rng,
        cure_for_mass="Filter out the shallowest barcodes",
    )
    cells = fit.cells.coordinates
    obsm_key = fit.keys.obsm_key
    integrated = []
    if step:
        cells, record = step.run(fit, batches, covariate_values, counts_layer)
        obsm_key = record.obsm_key
        integrated = record.entries(adata, cells, {"rng": rng})
    warn_of_copies(
        of_all_genes,
        "They are each other's neighbours, and Leiden makes clusters of them",
    )
    info("finding the neighbours")
    if n_neighbors > len(cells):
        warn(f"There are only {len(cells)} cells, so all of them are neighbours.")
    links = neighbor_graph(cells, min(n_neighbors, len(cells)))
    graph = [*clearing_graph(adata), *neighbors_entries(*links, obsm_key)]
    with progress("rarefying the counts"):
        target, logs = rarefied_layer(counts.matrix, counts.table, of_all_genes, None)
    own = RecipeRecord(
        layer=counts_layer,
        obsm_key=obsm_key,
        target_depth=target,
        n_vars=adata.n_vars,
        n_neighbors=min(n_neighbors, len(cells)),
    )
    values: list[Entry] = [
        *own.entries(adata, of_all_genes.depth, call.arguments),
        ("uns", "log1p", {}),  # scanpy's mark of logged values; no base means e
        ("X", "", logs),
    ]
    earlier = read_integration(adata, "ca_integrated")
    if earlier and earlier.covariates and covariates is None:
        again = Argument("covariates", list(earlier.covariates))
        notify(
            Message(
                "This run takes out no covariates. To do so again, pass ", again, "."
            )
        )
    moves += _without_raw_counts(counts)

    # The fit goes first, since writing it turns a view into an object of its own.
    of_fit = {"flavor": "rarefied", "denoise": True, "mask_var": mask_var, "rng": rng}
    entries = [*fit_entries(adata, fit, of_fit), *moves, *values, *graph, *integrated]
    return call.commit(entries, f"the counts are in layers[{counts_layer!r}]")


def _layers_for(counts: Counts) -> tuple[str, list[Entry]]:
    """Return the layer that the counts will be in, and the entries that clear ``X``.

    An ``X`` that holds neither the counts nor a recipe's own values gets a layer too.
    """
    adata = counts.adata
    layers = layer_names(counts.adata)
    taken = _COUNTS in layers and not are_also_in(counts, _COUNTS)
    if taken and counts.layer is None:
        cause = (
            "`layers['counts']` holds other values than `X`, and the recipe would "
            "overwrite them. To start from them, pass "
        )
        other = ". To start from `X`, rename or delete that layer."
        raise ValueError(Message(cause, Argument("layer", _COUNTS), other))

    def move(source: str | None, adata: AnnData) -> Matrix:
        return adata.X if source is None else adata.layers[source]

    entries: list[Entry] = []
    if _COUNTS not in layers:
        entries.append(("layers", _COUNTS, partial(move, counts.layer)))
    recipe = RecipeRecord.read(adata)
    sources = {recipe.layer, counts.layer} if recipe else set()
    own_values = recipe and any(recipe.wrote_x(adata, layer) for layer in sources)
    has_x = main_matrix(adata) is not None
    if has_x and not (own_values or are_also_in(counts, None)):
        former = free_name(_FORMER_X, layers)
        notify(f"The values that `X` held are now in `layers[{former!r}]`.")
        entries.append(("layers", former, partial(move, None)))
    return counts.layer if taken and counts.layer else _COUNTS, entries


def _without_raw_counts(counts: Counts) -> list[Entry]:
    """Return entries that clear a ``.raw`` of counts, which scanpy would take for logs."""
    adata = counts.adata
    raw = adata.raw
    if raw is None:
        return []
    if not holds_whole_numbers(raw.X):
        notify(
            "scanpy's plots and tests use the values in `.raw`, and not the new `X`."
        )
        return []
    entries: list[Entry] = []
    fate = "was dropped, as it only repeated the counts"
    is_repeat = raw.var_names.equals(adata.var_names)
    if not (is_repeat and have_same_margins(counts.matrix, raw.X)):
        key = free_name("raw_before", {*adata.obsm, *adata.uns})
        entries = [("obsm", key, raw.X.copy()), ("uns", key, raw.var.copy())]
        fate = f"is now in `obsm[{key!r}]`, with its genes in `uns[{key!r}]`"
    notify(f"scanpy would take the counts in `.raw` for logs, so it {fate}.")
    return [*entries, ("raw", "", None)]
