"""Embedding surveyed counts, and placing new cells in a fit."""

from dataclasses import replace

import numpy as np
from anndata import AnnData

from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._methods.ca.fit import Centres, Fit
from ..._methods.ca.fitting import fit_ca
from ..._methods.ca.flavors import FLAVORS, Flavor
from ..._methods.ca.placing import place, recomputed_centres
from ..._utils.errors import OutOfDateError
from ..._utils.log import info, progress, warn
from ..._utils.memory import require_memory
from ..._utils.types import Floats, Mask, Seed
from ..analysis import Analysis
from ..inputs import arguments
from ..inputs.cautions import droplet_report, warn_of_heavy_cells, warn_of_lone_cells
from ..inputs.counts import Counts
from ..inputs.genes import (
    match_genes,
    warn_of_depleted_genes,
    warn_of_zero_filled_genes,
)
from ..inputs.powers import Powers, choose_powers, query_powers
from ..records.fit import read_fit, warn_if_moved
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
    n_comps: int | None,
    denoise: bool = True,
    rng: Seed,
    cure_for_mass: str | None = None,
) -> Fit:
    """Return the correspondence analysis of surveyed counts, and warn of its faults."""
    powers = powers or choose_powers(counts, flavor.common_power)
    betas = powers.of_cells(counts, survey)
    with progress("computing correspondence analysis"):
        if survey.batches.names:
            warn_of_lone_cells(survey.batches.codes, survey.depth)
        optimal = betas if powers.rule.kind == "optimal" else None
        flavor = flavor.fitted_to(survey, optimal)
        table, rng = counts.table, np.random.default_rng(rng)
        betas = flavor.power_factor * betas
        fit = fit_ca(
            table, survey, betas, flavor, n_comps=n_comps, denoise=denoise, rng=rng
        )
    if denoise and fit.inertia[0] <= fit.noise_edge:
        warn(
            "No axis stands above the noise, so none was damped. The table may have no "
            "structure, or too few cells to show it."
        )
    # Droplets have a warning and a cure of their own.
    if not droplet_report(survey.depth):
        warn_of_heavy_cells(fit.cells.mass, cure_for_mass or flavor.cure_for_mass)
    return replace(fit, power_rule=powers.rule)


def _recovered_centres(reference: AnnData, fit: Fit, batch_key: str) -> Centres | None:
    """Return the centres that format 1 lacks, if its cells and counts are there."""
    if (
        batch_key not in reference.obs
        or arguments.column(reference, "obs", batch_key).hasnans
    ):
        return None
    try:
        counts = Analysis(reference).counts(None, check=False, fit=fit)
        whole = read_fit(reference, fit.keys.key)
    except OutOfDateError:
        return None
    batches = batches_to_centre(reference, batch_key)
    survey = counts.survey_if_counts(genes=fit.genes.used, batches=batches)
    return recomputed_centres(whole, counts.table, survey) if survey else None


def as_reference(reference: AnnData, fit: Fit) -> Fit:
    """Return a fit that can place new cells; format 1 gets its centres from the counts."""
    require_ca(fit, "place new cells")
    require_all_genes(fit, "reference")
    warn_if_moved(reference, fit)
    if fit.centres or fit.keys.batch_key is None:
        return fit
    if centres := _recovered_centres(reference, fit, fit.keys.batch_key):
        info("    recovered the centres of the reference's batches from its counts")
        return replace(fit, centres=centres)
    warn(
        "The reference was stored without the centres of its batches, and no longer "
        "has all the cells and counts to recover them. The result assumes that the "
        "new cells are about as deep as the reference's, and that a batch of another "
        "composition has no shift. Run `tl.ca` on the reference again."
    )
    return fit


def place_query(
    counts: Counts, reference: AnnData, fit: Fit, *, for_labels: bool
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
    cells, alone = place(fit, counts.table, survey, betas, positions)
    filled = survey.depth > 0
    if for_labels:
        totals = np.full(reference.n_vars, np.nan)
        totals[positions[shared]] = survey.totals.sum(axis=0)[shared]
        warn_of_depleted_genes(reference, fit, totals, alone[filled])
    return cells, alone, filled
