"""Embedding surveyed counts, and placing new cells in a fit."""

import numpy as np
from anndata import AnnData

from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._methods.ca.fitting import fit_ca
from ..._methods.ca.flavors import FLAVORS, Flavor
from ..._methods.ca.placing import around_centres, place
from ..._utils.log import progress, warn
from ..._utils.memory import require_memory
from ..._utils.types import Floats, Mask, Seed
from ..inputs import arguments
from ..inputs.cautions import droplet_report, warn_of_heavy_cells, warn_of_lone_cells
from ..inputs.counts import Counts
from ..inputs.genes import (
    match_genes,
    warn_of_depleted_genes,
    warn_of_zero_filled_genes,
)
from ..inputs.powers import Powers, choose_powers, query_powers
from ..records import format_1
from ..records.fit import warn_if_moved
from ..records.stored_fit import Keys, StoredFit
from ..records.validity import require_all_genes, require_ca

_BYTES_PER_GENE_AND_BATCH = 300


def batches_to_centre(adata: AnnData, batch_key: str | None) -> Groups | None:
    """Return the batches of an ``obs`` column, if a profile for each fits in memory."""
    if batch_key is None:
        return None
    batches = arguments.batches(adata, [batch_key])
    size = len(batches) * adata.n_vars * _BYTES_PER_GENE_AND_BATCH
    what = f"A profile for each of the {len(batches):,} batches in `obs[{batch_key!r}]`"
    require_memory(size, what, "Pass a column with fewer batches.")
    return batches


def embed(
    counts: Counts,
    survey: Survey,
    flavor: Flavor = FLAVORS["rarefied"],
    powers: Powers | None = None,
    *,
    keys: Keys,
    n_comps: int | None,
    denoise: bool = True,
    rng: Seed,
    cure_for_mass: str | None = None,
) -> StoredFit:
    """Return the correspondence analysis of surveyed counts, and warn of its faults."""
    powers = powers or choose_powers(counts, flavor.common_power)
    betas = powers.of_cells(counts, survey)
    with progress("computing correspondence analysis"):
        if survey.batches.names:
            warn_of_lone_cells(survey.batches.codes, survey.depth)
        optimal = betas if powers.rule.kind == "optimal" else None
        flavor = flavor.fitted_to(survey, optimal)
        rng = np.random.default_rng(rng)
        betas = flavor.power_factor * betas
        fit = fit_ca(
            counts.table,
            survey,
            betas,
            powers.rule,
            flavor,
            n_comps=n_comps,
            denoise=denoise,
            rng=rng,
        )
    if denoise and fit.inertia[0] <= fit.noise_edge:
        warn(
            "No axis stands above the noise, so none was damped. The table may have no "
            "structure, or too few cells to show it."
        )
    # Droplets have a warning and a cure of their own.
    if not droplet_report(survey.depth):
        warn_of_heavy_cells(fit.cells.mass, cure_for_mass or flavor.cure_for_mass)
    return StoredFit.of(fit, keys)


def as_reference(reference: AnnData, fit: StoredFit) -> StoredFit:
    """Return a fit that can place new cells, or refuse it."""
    require_ca(fit, "place new cells")
    require_all_genes(fit, "reference")
    warn_if_moved(reference, fit)
    return fit if fit.centres else format_1.with_centres(reference, fit)


def place_query(
    counts: Counts, reference: AnnData, fit: StoredFit, *, for_labels: bool
) -> tuple[Floats, Floats, Mask]:
    """Return what ``place`` does for a query, and the mask of its cells with counts.

    ``for_labels`` says that the fit has its cells, which the query is then held against.
    """
    query = counts.adata
    _ = counts.matrix  # missing counts are a plainer cause than unmatched genes
    positions = match_genes(query, reference, fit.genes.mass)
    batch_key = fit.keys.batch_key if fit.keys.batch_key in query.obs else None
    batches = batches_to_centre(query, batch_key)
    powers = query_powers(counts, fit, positions)
    columns = fit.genes.columns_of(positions)
    shared = columns >= 0
    survey = counts.survey(genes=shared, batches=batches, shrinkage=powers.shrinkage)
    warn_of_zero_filled_genes(query, fit, survey, columns)
    betas = powers.of_cells(counts, survey)
    centring = around_centres if fit.centres else format_1.around_mean_profile
    cells, alone = place(fit, counts.table, survey, betas, positions, centring)
    filled = survey.depth > 0
    if for_labels:
        totals = np.full(reference.n_vars, np.nan)
        totals[positions[shared]] = survey.totals.sum(axis=0)[shared]
        warn_of_depleted_genes(reference, fit, totals, alone[filled])
    return cells, alone, filled
