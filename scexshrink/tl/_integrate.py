from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from anndata import AnnData

from .._adata.core.call import Call
from .._adata.core.cautions import warn_of_unmeasured_genes
from .._adata.core.counts import MOST_BATCH_TOTALS, Counts
from .._adata.core.graph import (
    clearing_graph,
    neighbors_call,
)
from .._adata.embedding.record import StoredFit, genes_of_fit, warn_if_moved
from .._adata.embedding.validity import require_all_genes, require_ca, require_embedded
from .._adata.integration.request import Integrating
from .._adata.integration.validity import read_unintegrated
from .._engine.groups import Groups
from .._utils.defaults import THETA
from .._utils.docs import documented
from .._utils.errors import OutOfDateError
from .._utils.log import notify


@documented
def integrate(
    adata: AnnData,
    batch_key: str | Sequence[str] | None = None,
    *,
    covariates: str | Sequence[str] | None = None,
    sorted_batches: str | int | Sequence[str | int] | None = None,
    key: str = "ca",
    layer: str | None = None,
    theta: float = THETA,
    key_added: str | None = None,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Bring the samples of a study into one embedding, or take out the cell cycle.

    Clusters of cells that lack each other's batches are pulled together, if each is the
    other's best match. Within a cluster, each batch is shifted onto the others, as far as
    its shift exceeds what chance would give; see :doc:`/method`. A type that only some
    samples have is left where it is, and so is a sample of another tissue. The result lies
    in the axes of :func:`ca`, and its key serves :func:`project`, :func:`markers` and
    :func:`denoise`.

    A warning says what could not be decided, and :func:`scexshrink.get.mixing` shows the
    result for each group of cells. A real effect that coincides with the batches, such as a
    treatment, leaves the embedding too. It stays in the counts.

    Parameters
    ----------
    adata
        An object that went through :func:`ca`, which may have been subset since.
    batch_key
        The `obs` column with the batches, or several, whose combinations count. `None` is
        the samples, as for :func:`scexshrink.pp.recipe`, and `()` is none.
    covariates
        Numeric `obs` columns, such as `["S_score", "G2M_score"]`. The directions that
        predict them are taken out first, also of new cells, which need no such columns.
        One that the axes predict no better than chance is left out, with a warning.
    {sorted_batches, key/added}
    layer
        Where the counts are now, if they have moved since that call. They are checked
        and recorded for later calls. The integration itself needs none.
    theta
        How hard to pull. At 4, more is mixed, and less is kept apart.
    key_added
        Store under this key in `obsm` and `uns`, in place of the keys of that call with
        `"_integrated"` appended.
    rng
        The seed or generator for k-means, and for the sample of a large study.
    check_values
        Refuse a `layer` that looks normalised or logged, and warn of fractions.
    {copy}

    {Returns the copy, and sets}

    `obsm["X_ca_integrated"]`
        The cells' coordinates, in float32. Empty cells lie at the origin.
    `uns["ca_integrated"]`
        `params`, the axes' `inertia` and `damping`, the model for new cells, and the
        `batches` with the number of each one's family in `families`.

    A graph of neighbours from before the integration is cleared; one of your own is kept
    as `uns["neighbors_before"]`. With `key_added`, the graph stays.

    {Examples on pbmc68k}
    >>> adata.obs["sample"] = ["a", "b"] * 350
    >>> sx.tl.ca(adata, flavor="rarefied")
    >>> sx.tl.integrate(adata, "sample")
    >>> adata.obsm["X_ca_integrated"].shape
    (700, 50)
    """
    call = Call(adata, copy=copy, to_record=locals())
    step = Integrating(
        adata,
        batch_key=call.samples(batch_key, "Integrating"),
        covariates=covariates,
        sorted_batches=sorted_batches,
        theta=theta,
        rng=rng,
    )
    if not step:
        msg = (
            "There is nothing to take out. Pass a name or a list of names as "
            "`batch_key` or `covariates`."
        )
        raise ValueError(msg)
    why = "several columns are integrated in one call"
    fit = read_unintegrated(adata, key, why, genes=layer is not None)
    require_ca(fit, "be integrated")
    counts = call.counts(layer, check=check_values, fit=fit.keys)
    uns_key = f"{key}_integrated" if key_added is None else key_added
    obsm_key = key_added or f"{fit.keys.obsm_key}_integrated"
    if obsm_key in {fit.keys.obsm_key, f"{key}_undamped"}:
        msg = f"`obsm[{obsm_key!r}]` is from `tl.ca`. Choose another `key_added`."
        raise ValueError(msg)
    call.claim(uns_key, "integrate", also=[("obsm", key_added)] if key_added else [])
    filled = fit.cells.mass > 0
    n_axes = len(fit.inertia)
    if filled.sum() <= n_axes:
        msg = f"{filled.sum()} cells are too few for {n_axes} axes. Run `tl.ca` again."
        raise ValueError(msg)
    batches, values = step.inputs(filled)
    if layer is not None:
        require_all_genes(fit, "object")
        require_embedded(fit, counts.survey(genes=fit.genes.used).depth, counts.name)
    warn_if_moved(adata, fit)
    _warn_of_unmeasured_in_fit(counts, fit, batches.spread_over(filled))

    cells, record = step.run(fit, batches, values, counts.layer, (uns_key, obsm_key))

    source = call.graph_key
    entries = record.entries(adata, cells, call.arguments)
    if source == obsm_key or (source == fit.keys.obsm_key and key_added is None):
        notify(
            "The graph of neighbours is from before this call, so Leiden, UMAP and "
            "`tl.cluster` no longer take it. Find a new one with "
            f"{neighbors_call(obsm_key)}."
        )
        entries += clearing_graph(adata)
    return call.commit(entries, f"added obsm[{obsm_key!r}]")


def _warn_of_unmeasured_in_fit(counts: Counts, fit: StoredFit, batches: Groups) -> None:
    """Look for genes that a batch never measured, if the counts are still there."""
    adata = counts.adata
    if not 1 < len(batches) <= MOST_BATCH_TOTALS / adata.n_vars:
        return
    with suppress(OutOfDateError):  # the integration itself needs no genes
        genes = genes_of_fit(adata, fit.keys.key)
        survey = counts.survey_if_counts(genes=genes, batches=batches)
        if survey:
            warn_of_unmeasured_genes(survey.totals, batches, adata.var_names)
