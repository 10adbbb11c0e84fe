"""Integrating the cells of a fit, with word of how it went."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from anndata import AnnData

from ..._engine.groups import Groups
from ..._methods.ca.fit import Fit
from ..._methods.integration.model import Integration
from ..._methods.integration.retries import POOR_MIXING, Outcome, integrate_batches
from ..._utils.checks import listing
from ..._utils.log import progress, warn
from ..._utils.messages import Argument, Message
from ..._utils.types import Floats, Mask, Seed
from ..inputs import arguments
from ..inputs.cautions import warn_of_unmeasured_genes
from ..inputs.counts import MOST_BATCH_TOTALS, Counts
from ..records.fit import read_fit
from ..records.integration import IntegrationRecord
from ..records.validity import axis_moments

#: A smaller batch cannot fill one neighbourhood.
_FEWEST_CELLS = 15


def batches_to_integrate(
    adata: AnnData, columns: Sequence[str], filled: Mask
) -> Groups:
    """Return the batches of the cells in the mask ``filled``, if they can be aligned."""
    for names in dict.fromkeys([*((name,) for name in columns), tuple(columns)]):
        batches = arguments.batches(adata, names).among(filled)
        where = " with ".join(f"`obs[{name!r}]`" for name in names)
        if len(batches) < 2:
            msg: str = Message(
                f"{where} has a single batch with counts, so there is nothing to "
                "integrate. Pass another column as ",
                Argument("batch_key"),
                ", or go on without it.",
            )
            raise ValueError(msg)
        if len(batches) == len(batches.codes):
            msg = f"{where} gives each cell its own batch. Pass another column."
            raise ValueError(msg)
    if len(few := np.flatnonzero(batches.sizes < _FEWEST_CELLS)):
        warn(
            f"These batches in {where} have fewer than {_FEWEST_CELLS} cells: "
            f"{listing(batches.names[b] for b in few)}. So few cells can hardly tell a "
            "batch's effect from their own type, and move little. Merge or drop them."
        )
    return batches


def _warn_of_outcome(
    outcome: Outcome, model: Integration, names: Sequence[str]
) -> None:
    """Say which retries were kept, and where the integration is not to be trusted."""
    members = Groups.numbered(outcome.families).members()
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
    batches: Groups,
    record: IntegrationRecord,
    rng: Seed,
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


def warn_of_unmeasured_in_fit(counts: Counts, fit: Fit, batches: Groups) -> None:
    """Look for genes that a batch never measured, if the counts are still there."""
    adata = counts.adata
    with suppress(ValueError, TypeError):
        if len(batches) * adata.n_vars <= MOST_BATCH_TOTALS:
            used = read_fit(adata, fit.keys.key, cells=False).genes.used
            survey = replace(counts, check=False).survey(
                None, genes=used, batches=batches
            )
            warn_of_unmeasured_genes(survey, adata.var_names)
