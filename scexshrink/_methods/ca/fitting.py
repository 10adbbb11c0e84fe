"""Correspondence analysis of powered profiles, and its limit, log-ratio analysis."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import procrustes

from ..._engine.blocks import scratch
from ..._engine.blocks.sources import open_table
from ..._engine.blocks.table import Table
from ..._engine.groups import positions_in
from ..._engine.survey import Survey, survey_table, weighted_totals
from ..._utils.threads import one_blas_thread
from ..._utils.types import Floats, Mask, Matrix
from .axes import Axes, count_axes, damping, decompose, noise_edge
from .background import Background, PoissonProfile
from .fit import Cells, Centres, Fit, Genes, PowerRule
from .flavors import Flavor, Rarefied
from .plan import Plan
from .profiles import closed, logged, powered_profiles
from .residuals import Moments, Residuals, centred


@dataclass(frozen=True)
class CentredProfiles:
    """A table's profiles less their expected values and centres, ready for the solver."""

    plan: Plan
    residuals: Residuals
    moments: Moments
    centres: Centres
    mean_power: float
    ridge: float

    @property
    def scale(self) -> Floats:
        """The factor for each gene that turns the residuals into R."""
        root = np.sqrt(self.moments.mean + self.ridge)
        return np.asarray(1 / (self.mean_power * root))


def _centres(
    totals: Floats, means: Moments, survey: Survey, powers: Floats, flavor: Flavor
) -> Centres:
    """Return the centres, given each batch's weighted ``totals`` (batches × genes)."""
    pooled, centre = closed(totals), means.centre
    if len(pooled) > 1:
        tau, overall = closed(totals.sum(axis=0, keepdims=True)), means.mean
        if (depth := flavor.expected_depth(survey.depth)) is not None:
            expected, background = PoissonProfile.around(tau)
            average = expected.average(depth, powers, means.mass)
            overall = overall - background.loadings(0) @ average
        pooled, centre = np.vstack([pooled, tau]), np.vstack([centre, overall])
    return Centres(pooled, centre, survey.batches.names)


@contextmanager
def centred_profiles(
    table: Table, survey: Survey, powers: Floats, flavor: Flavor, plan: Plan
) -> Iterator[CentredProfiles]:
    """Yield the residuals of a table, whose profiles are kept until the block ends."""
    used = survey.used
    totals = weighted_totals(table, survey, flavor.pooling(survey.depth))[:, used]
    lazy, background = powered_profiles(
        table, survey, powers, flavor, positions_in(used), closed(totals), plan.dtype
    )
    with one_blas_thread(), plan.keeping(lazy) as profiles:
        residuals, means = centred(profiles, background, plan.dtype)
        centres = _centres(totals, means, survey, powers, flavor)
        mean_power = float(means.mass @ powers) or 1.0
        ridge = 1 / len(means.mean) if flavor.ridge else 0.0
        yield CentredProfiles(plan, residuals, means, centres, mean_power, ridge)


def _undamped_fit(
    axes: Axes, cell_mass: Floats, gene_mass: Floats, ridge: float, used: Mask
) -> Fit:
    """Return a fit over all genes, from axes over those in the mask ``used``."""

    def over_all_genes(values: Floats) -> Floats:
        spread = np.zeros((len(used), *values.shape[1:]))
        spread[used] = values
        return spread

    standard = axes.columns / np.sqrt(gene_mass + ridge)[:, None]
    mass, inertia = over_all_genes(gene_mass), over_all_genes(axes.column_inertia)
    standard = over_all_genes(standard)
    return Fit(
        kind="ca",
        flavor=Flavor(),
        inertia=axes.inertia,
        total_inertia=float(axes.column_inertia.sum()),
        noise_edge=noise_edge(axes, cell_mass),
        damping=np.ones(len(axes.inertia)),
        mean_power=1.0,
        ridge=ridge,
        cells=Cells(cell_mass, axes.row_inertia, axes.rows, axes.rows),
        genes=Genes(mass, inertia, standard, len(gene_mass)),
    )


def fit_ca(
    table: Table,
    survey: Survey,
    powers: Floats,
    flavor: Flavor,
    *,
    n_comps: int | None,
    denoise: bool,
    rng: np.random.Generator,
    rough: bool = False,
) -> Fit:
    """Return the correspondence analysis of a table, with one power for each cell.

    With ``rough``, a small table is solved only as precisely as a large one.
    """
    plan = Plan.choose(table, survey)
    plan = replace(plan, small=False) if rough else plan
    n_axes = count_axes(n_comps, survey, plan)
    with centred_profiles(table, survey, powers, flavor, plan) as profiles:
        means = profiles.moments
        residuals, scale = profiles.residuals, profiles.scale
        axes = decompose(residuals, means, scale, n_axes, plan, rng, damped=denoise)
        fit = _undamped_fit(axes, means.mass, means.mean, profiles.ridge, survey.used)
    factors = damping(fit.inertia, fit.noise_edge) if denoise else fit.damping
    undamped = coordinates = axes.rows
    if np.any(factors != 1):
        # Few programs read the undamped copy, so a large table's waits on disk.
        undamped = undamped.copy() if plan.resident else scratch.copy_on_disk(undamped)
        coordinates *= factors.astype(np.float32)
    cells = replace(fit.cells, undamped=undamped, powers=powers)
    fit = replace(fit, flavor=flavor, damping=factors, cells=cells)
    return replace(fit, mean_power=profiles.mean_power, centres=profiles.centres)


def fit_rarefied(
    counts: Matrix,
    *,
    n_comps: int | None,
    denoise: bool,
    rng: np.random.Generator,
    rough: bool = False,
) -> Fit:
    """Return the rarefied analysis of a matrix in memory whose counts have been checked."""
    table = open_table(counts)
    survey = survey_table(table, check=False)
    flavor = Rarefied().fitted_to(survey, None)
    rule = PowerRule("constant", Rarefied.common_power)
    powers = np.full(table.n_rows, Rarefied.common_power)
    fit = fit_ca(
        table,
        survey,
        powers,
        flavor,
        n_comps=n_comps,
        denoise=denoise,
        rng=rng,
        rough=rough,
    )
    return replace(fit, power_rule=rule)


def fit_log_ratios(
    table: Table,
    survey: Survey,
    pseudocount: float,
    *,
    n_comps: int | None,
    rng: np.random.Generator,
) -> Fit:
    """Return the unweighted log-ratio analysis: equal masses for rows and columns."""
    plan, used = Plan.choose(table, survey), survey.used
    n_axes, n_genes = count_axes(n_comps, survey, plan), int(used.sum())
    gene_mass = np.full(n_genes, 1 / n_genes)
    columns = positions_in(used)
    step = partial(logged, columns=columns, pseudocount=pseudocount, dtype=plan.dtype)
    background = Background.constant(n_genes, 1, rank=1)
    with one_blas_thread(), plan.keeping(table.map(step)) as profiles:
        residuals, means = centred(profiles, background, plan.dtype)
        axes = decompose(residuals, means, gene_mass**-0.5, n_axes, plan, rng)
        fit = _undamped_fit(axes, means.mass, gene_mass, 0.0, used)
        return replace(fit, kind="lra")


def _correlation(first: Floats, second: Floats) -> float:
    if not (first.any() and second.any()):  # a single point matches only another
        return float(first.any() == second.any())
    disparity = procrustes(first.astype(np.float64), second.astype(np.float64))[2]
    return float(np.sqrt(max(1 - disparity, 0)))


def procrustes_correlations(
    table: Table,
    survey: Survey,
    powers: Floats,
    pseudocount: float,
    n_comps: int | None,
) -> Floats:
    """Return the Procrustes correlation of the rows' coordinates, for each power."""
    rng, filled = np.random.default_rng(0), survey.depth > 0
    limit = fit_log_ratios(table, survey, pseudocount, n_comps=n_comps, rng=rng)
    result = np.empty(len(powers))
    for k, power in enumerate(powers):
        betas = np.full(table.n_rows, power)
        powered = fit_ca(
            table, survey, betas, Flavor(), n_comps=n_comps, denoise=False, rng=rng
        )
        rows = (each.cells.undamped[filled] for each in (limit, powered))
        result[k] = _correlation(*rows)
    return result
