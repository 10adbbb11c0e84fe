from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from anndata import AnnData

from .._adata.inputs import arguments
from .._adata.inputs.batch_key import batches_to_integrate, combined_batches
from .._adata.inputs.cautions import warn_of_unmeasured_genes
from .._adata.inputs.counts import Counts
from .._adata.inputs.which_counts import find_counts
from .._adata.objects import destination, require_writable
from .._adata.records.common import claim_key
from .._adata.records.embedding import refuse_integration, warn_if_moved
from .._adata.records.fit import read_fit
from .._adata.records.integration import IntegrationRecord
from .._adata.records.scanpy_keys import graph_embedding
from .._adata.records.validity import (
    axis_moments,
    require_all_genes,
    require_ca,
    require_same_counts,
)
from .._engine.batches import Batches, members_of
from .._methods.ca.fit import Fit
from .._methods.integration.model import Integration
from .._methods.integration.retries import POOR_MIXING, Outcome, integrate_batches
from .._utils.checks import listing, require_positive
from .._utils.log import info, progress, warn
from .._utils.messages import Argument, Message
from .._utils.types import Floats
from ._survey import MOST_BATCH_TOTALS, first_pass, reviewed_survey


def _warn_of_unmeasured(counts: Counts, fit: Fit, batches: Batches) -> None:
    """Look for genes that a batch never measured, if the counts are still there."""
    adata = counts.adata
    with suppress(ValueError, TypeError):
        if len(batches) * adata.n_vars <= MOST_BATCH_TOTALS:
            used = read_fit(adata, fit.keys.key, cells=False).genes.used
            survey = first_pass(
                replace(counts, check=False), genes=used, batches=batches
            )
            warn_of_unmeasured_genes(survey, adata.var_names)


def _warn_of_outcome(
    outcome: Outcome, model: Integration, names: Sequence[str]
) -> None:
    """Say which retries were kept, and where the integration is not to be trusted."""
    members = members_of(outcome.families, int(outcome.families.max()) + 1)
    families = "; ".join(listing((names[b] for b in some), most=8) for some in members)
    before, after = outcome.family_mixing
    if model.families.any():
        warn(
            f"The batches fell into {len(members)} families that mixed badly with each "
            f"other, so the families were integrated first: {families}. That raised "
            f"their mixing from {before:.2f} to {after:.2f}, where 1 is complete. If "
            "they are treatments, the embedding now hides the treatment's effect, "
            "which stays in the counts."
        )
    if outcome.centred:
        warn(
            "The batches had hardly any neighbours in common, so they were centred on "
            "their means first. That is wrong if they hold different cell types, as "
            "sorted samples do. In that case, do not integrate them."
        )
    if outcome.mixing < POOR_MIXING or after < POOR_MIXING:
        what = f"families of batches ({families})" if after < POOR_MIXING else "batches"
        cause = (
            f"The {what} still mix badly: {np.nanmin([outcome.mixing, after]):.2f}, "
            "where 1 is complete. That is right if they hold different cell types, "
            "which `get.mixing` shows by cluster. If they do not, integrate by the "
            "column that separates them, such as the protocol, or pass a larger "
        )
        warn(Message(cause, Argument("theta"), "."))
    if len(outcome.merged):
        warn(
            "These batches vary as little as a sample of one sorted type, and were "
            f"merged with other batches: {listing(names[b] for b in outcome.merged)}. "
            "If the others lack that type, its cells now lie among their closest "
            "relatives. Check their markers, or integrate without these batches."
        )


def integrate_fit(
    fit: Fit,
    batches: Batches,
    record: IntegrationRecord,
    rng: int | np.random.Generator | None,
) -> tuple[Floats, IntegrationRecord]:
    """Return the integrated cells (× axes), and the record with what was learnt."""
    points = fit.cells.coordinates.astype(np.float32, copy=False)
    filled = fit.cells.mass > 0
    with progress(f"integrating {len(batches)} batches"):
        cells, model, outcome = integrate_batches(
            points if filled.all() else points[filled],
            batches,
            theta=record.theta,
            rng=np.random.default_rng(rng),
        )
    _warn_of_outcome(outcome, model, batches.names)
    if not filled.all():
        cells, integrated = np.zeros_like(points), cells
        cells[filled] = integrated
    return cells, replace(
        record,
        model=model,
        batches=batches.names,
        moments=axis_moments(fit.cells.mass, cells, points),
    )


def integrate(
    adata: AnnData,
    batch_key: str | Sequence[str],
    *,
    key: str = "ca",
    layer: str | None = None,
    theta: float = 2,
    key_added: str | None = None,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Bring the samples of a study into one embedding.

    Within soft clusters of cells, each batch is shifted onto the others, as far as its
    shift exceeds what chance would give. The directions of those shifts are then damped,
    and the batches aligned once more; see :doc:`/method`. The result lies in the axes of
    :func:`ca`, and its key serves :func:`project`, :func:`markers` and :func:`denoise`.

    If the batches share no cells, or mix only within families such as two treatments, the
    integration tries again, and a warning says so. It also warns if they still mix badly.
    :func:`scexshrink.get.mixing` shows the result for each group of cells.

    The batches may hold different mixes of cell types. But a real effect that coincides
    with them, such as a treatment given to whole samples, is removed too, or a part of it.

    Parameters
    ----------
    adata
        An object that went through :func:`ca`, which may have been subset since.
    batch_key
        The `obs` column with the batches, or several, whose combinations count.
    key
        The `key_added` of that call.
    layer
        Where the counts are now, if they have moved since that call. They are checked
        and recorded for later calls. The integration itself needs none.
    theta
        How hard to push for mixed clusters. At 4, stages of one lineage may merge.
    key_added
        Store under this key in `obsm` and `uns`, in place of the keys of that call with
        `"_integrated"` appended.
    rng
        The seed or generator for k-means, and for the sample of a large study.
    check_values
        Refuse a `layer` that looks normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `obsm["X_ca_integrated"]`
        The cells' coordinates, in float32. Empty cells lie at the origin.
    `uns["ca_integrated"]`
        `params`, the axes' `inertia` and `damping`, the model for new cells, and the
        `batches` with the number of each one's family in `families`.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> adata.obs["sample"] = ["a", "b"] * 350
    >>> sx.tl.ca(adata, flavor="rarefied")
    >>> sx.tl.integrate(adata, "sample")
    >>> adata.obsm["X_ca_integrated"].shape
    (700, 50)
    """
    require_writable(adata, copy=copy)
    require_positive("theta", theta, or_zero=True)
    refuse_integration(adata, key, "several columns are integrated in one call")
    fit = read_fit(adata, key, genes=layer is not None)
    require_ca(fit, "be integrated")
    columns = arguments.names("batch_key", [] if batch_key is None else batch_key)
    counts = find_counts(adata, layer, check=check_values, fit=fit)
    record = IntegrationRecord.planned(
        fit,
        batch_key if isinstance(batch_key, str) else columns,
        layer=counts.layer,
        theta=theta,
        key_added=key_added,
    )
    if record.obsm_key in {fit.keys.obsm_key, f"{key}_undamped"}:
        msg = (
            f"`obsm[{record.obsm_key!r}]` is from `tl.ca`. Choose another `key_added`."
        )
        raise ValueError(msg)
    claim_key(
        adata, record.key, "integrate", also=[("obsm", key_added)] if key_added else []
    )
    filled, n_axes = fit.cells.mass > 0, len(fit.inertia)
    if filled.sum() <= n_axes:
        msg = f"{filled.sum()} cells are too few for {n_axes} axes. Run `tl.ca` again."
        raise ValueError(msg)
    batches = batches_to_integrate(adata, columns, filled)
    if layer is not None:
        require_all_genes(fit, "object")
        depth = reviewed_survey(counts, genes=fit.genes.used).depth
        require_same_counts(fit, depth, counts.name)

    warn_if_moved(adata, fit)
    _warn_of_unmeasured(counts, fit, combined_batches(adata, columns))
    cells, record = integrate_fit(fit, batches, record, rng)
    source = graph_embedding(adata)
    if source == record.obsm_key or (source == fit.keys.obsm_key and key_added is None):
        warn(
            "The graph of neighbours is now stale: Leiden and UMAP would go on from "
            "the cells as they were before this call. Renew it with "
            f"`sc.pp.neighbors(adata, use_rep={record.obsm_key!r})`, or pass "
            "`batch_key` and `theta` to `pp.recipe`."
        )
    result = destination(adata, copy=copy)
    record.write(result, cells, rng)
    info(f"    finished: added obsm[{record.obsm_key!r}]")
    return result if copy else None
