"""Embedding surveyed counts, with word of what may distort the axes."""

from dataclasses import replace
from functools import partial

import numpy as np
from anndata import AnnData

from ..._engine.blocks.sources import is_backed_sparse, open_in_order
from ..._engine.groups import Groups
from ..._engine.ordering import inverse
from ..._engine.survey import Survey
from ..._methods.ca.fitting import fit_ca
from ..._methods.ca.flavors import FLAVORS, Flavor, Rarefied
from ..._methods.ca.plan import Plan
from ..._methods.screening import heavy_cells
from ..._utils.log import progress, warn
from ..._utils.memory import require_memory
from ..._utils.messages import Message
from ..._utils.types import Floats, Indices, Matrix, Seed
from ..core import arguments
from ..core.cautions import droplet_report
from ..core.counts import Counts
from ..core.links import Keys
from .powers import Powers, choose_powers
from .record import StoredFit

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


def _warn_of_lone_cells(batch: Indices, depth: Floats) -> None:
    """Say so if a cell is centred on itself."""
    n_lone = np.count_nonzero(np.bincount(batch[depth > 0]) == 1)
    if n_lone:
        warn(
            f"{n_lone} of the batches have only one cell with counts. Such a cell is "
            "its batch's centre, and lies at the origin. Merge it into another batch."
        )


def _warn_of_heavy_cells(mass: Floats, cure: str) -> None:
    """Say so if a few cells hold nearly all of the mass."""
    heavy = heavy_cells(mass)
    if len(heavy):
        cause = (
            f"{len(heavy)} of {np.count_nonzero(mass)} cells hold {heavy.sum():.0%} of the "
            "mass, because their depth is far greater, and so they choose the axes. That "
            "happens when read counts are mixed with UMI counts. "
        )
        warn(Message(cause, cure, ", or embed the deep cells apart."))


def _to_reorder(counts: Counts, survey: Survey, flavor: Flavor) -> Matrix | None:
    """Return the counts in memory, if they are to be solved in the cells' own order.

    That makes the rounding independent of the cells' places, which clusters would amplify.
    It takes a twentieth more time, which among large tables only the recipe's flavor gets.
    """
    is_small = Plan.choose(counts.table, survey).small
    if not counts.table.in_memory:
        return counts.rows(np.arange(len(survey.depth))) if is_small else None
    is_in_memory = not is_backed_sparse(counts.matrix)
    return (
        counts.by_rows
        if is_in_memory and (is_small or isinstance(flavor, Rarefied))
        else None
    )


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
            _warn_of_lone_cells(survey.batches.codes, survey.depth)
        optimal = betas if powers.rule.kind == "optimal" else None
        flavor = flavor.fitted_to(survey, optimal)
        rng = np.random.default_rng(rng)
        betas = flavor.power_factor * betas
        solve = partial(
            fit_ca,
            rule=powers.rule,
            flavor=flavor,
            n_comps=n_comps,
            denoise=denoise,
            rng=rng,
        )
        matrix = _to_reorder(counts, survey, flavor)
        if matrix is None:
            fit = solve(counts.table, survey, betas)
        else:
            order = survey.order
            ordered = survey.in_order(order)
            table = open_in_order(matrix, order, ordered.n_genes)
            fit = solve(table, ordered, betas[order])
            fit = replace(fit, cells=fit.cells.in_order(inverse(order)))
    if denoise and fit.inertia[0] <= fit.noise_edge:
        warn(
            "No axis stands above the noise, so none was damped. The table may have no "
            "structure, or too few cells to show it."
        )
    # Droplets have a warning and a cure of their own.
    if not droplet_report(survey):
        _warn_of_heavy_cells(fit.cells.mass, cure_for_mass or flavor.cure_for_mass)
    return StoredFit.of(fit, keys)
