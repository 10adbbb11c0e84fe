"""Correspondence analysis of powered profiles, and its limit, log-ratio analysis.

Cell i has the profile p_i, its counts to the power β_i and closed, and the mass w_i. Its
expected profile e_i is what an average cell of its depth would show. With a ridge r:

    c    = Σ_i w_i p_i                  the genes' masses;  β̄ = Σ_i w_i β_i
    R_ij = (p_ij − e_ij − Σ_i w_i (p_ij − e_ij)) / (β̄ √(c_j + r))

    diag(√w) R = U S Vᵀ                 the inertias are S²
    F = R V                             the cells' principal coordinates
    G_jk = V_jk / √(c_j + r)            the genes' standard coordinates

With e = 0, r = 0, β = 1 and the depths as masses, this is the textbook's (Greenacre 2007).
Damping multiplies axis k of F by √max(0, 1 − edge / S_k²), where noise reaches the edge.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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
    pooled = closed(totals)
    centre = means.centre
    if len(pooled) > 1:
        tau = closed(totals.sum(axis=0, keepdims=True))
        overall = means.mean
        depth = flavor.expected_depth(survey.depth)
        if depth is not None:
            expected, background = PoissonProfile.around(tau)
            average = expected.average(depth, powers, means.mass)
            overall = overall - background.loadings(0) @ average
        pooled = np.vstack([pooled, tau])
        centre = np.vstack([centre, overall])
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
        yield CentredProfiles(
            residuals=residuals,
            moments=means,
            centres=centres,
            mean_power=mean_power,
            ridge=ridge,
        )


def _genes(axes: Axes, mass: Floats, ridge: float, used: Mask) -> Genes:
    """Return all genes, from the axes and the masses of those in the mask ``used``."""

    def over_all_genes(values: Floats) -> Floats:
        spread = np.zeros((len(used), *values.shape[1:]))
        spread[used] = values
        return spread

    return Genes(
        mass=over_all_genes(mass),
        inertia=over_all_genes(axes.column_inertia),
        standard=over_all_genes(axes.columns / np.sqrt(mass + ridge)[:, None]),
        n_fitted=len(mass),
    )


def _damped_cells(
    axes: Axes, mass: Floats, powers: Floats | None, factors: Floats, plan: Plan
) -> Cells:
    """Return the cells; the axes' rows are multiplied by the ``factors`` in place."""
    coordinates = axes.rows
    undamped = coordinates
    if np.any(factors != 1):
        # Few programs read the undamped copy, so a large table's waits on disk.
        undamped = undamped.copy() if plan.resident else scratch.copy_on_disk(undamped)
        coordinates *= factors.astype(np.float32)
    return Cells(
        mass=mass,
        inertia=axes.row_inertia,
        undamped=undamped,
        coordinates=coordinates,
        powers=powers,
    )


def fit_ca(
    table: Table,
    survey: Survey,
    powers: Floats,
    rule: PowerRule,
    flavor: Flavor,
    *,
    n_comps: int | None,
    denoise: bool,
    rng: np.random.Generator,
    plan: Plan | None = None,
) -> Fit:
    """Return the correspondence analysis of a table, with the ``powers`` of a ``rule``."""
    plan = plan or Plan.choose(table, survey)
    n_axes = count_axes(n_comps, survey, plan)
    with centred_profiles(table, survey, powers, flavor, plan) as profiles:
        means = profiles.moments
        axes = decompose(
            profiles.residuals, means, profiles.scale, n_axes, plan, rng, damped=denoise
        )
        edge = noise_edge(axes, means.mass)
    factors = damping(axes.inertia, edge) if denoise else np.ones(n_axes)
    return Fit(
        kind="ca",
        flavor=flavor,
        inertia=axes.inertia,
        total_inertia=float(axes.column_inertia.sum()),
        noise_edge=edge,
        damping=factors,
        mean_power=profiles.mean_power,
        ridge=profiles.ridge,
        cells=_damped_cells(axes, means.mass, powers, factors, plan),
        genes=_genes(axes, means.mean, profiles.ridge, survey.used),
        centres=profiles.centres,
        power_rule=rule,
    )


def fit_rarefied(
    counts: Matrix,
    *,
    n_comps: int | None,
    denoise: bool,
    rng: np.random.Generator,
    most_small_rows: float = np.inf,
) -> Fit:
    """Return the rarefied analysis of a matrix in memory whose counts have been checked.

    A matrix with over ``most_small_rows`` is solved as a large table is.
    """
    table = open_table(counts)
    survey = survey_table(table, check=False)
    power = Rarefied.common_power
    return fit_ca(
        table,
        survey,
        np.full(table.n_rows, power),
        PowerRule("constant", power),
        Rarefied().fitted_to(survey, None),
        n_comps=n_comps,
        denoise=denoise,
        rng=rng,
        plan=Plan.choose(table, survey, most_small_rows),
    )


def fit_log_ratios(
    table: Table,
    survey: Survey,
    pseudocount: float,
    *,
    n_comps: int | None,
    rng: np.random.Generator,
) -> Fit:
    """Return the unweighted log-ratio analysis: equal masses for rows and columns."""
    plan = Plan.choose(table, survey)
    n_axes = count_axes(n_comps, survey, plan)
    n_genes = int(survey.used.sum())
    gene_mass = np.full(n_genes, 1 / n_genes)
    columns = positions_in(survey.used)
    step = partial(logged, columns=columns, pseudocount=pseudocount, dtype=plan.dtype)
    background = Background.constant(n_genes, 1, rank=1)
    with one_blas_thread(), plan.keeping(table.map(step)) as profiles:
        residuals, means = centred(profiles, background, plan.dtype)
        axes = decompose(residuals, means, gene_mass**-0.5, n_axes, plan, rng)
        edge = noise_edge(axes, means.mass)
    no_damping = np.ones(n_axes)
    return Fit(
        kind="lra",
        flavor=Flavor(),
        inertia=axes.inertia,
        total_inertia=float(axes.column_inertia.sum()),
        noise_edge=edge,
        damping=no_damping,
        mean_power=1.0,
        ridge=0.0,
        cells=_damped_cells(axes, means.mass, None, no_damping, plan),
        genes=_genes(axes, gene_mass, 0.0, survey.used),
        centres=None,
        power_rule=PowerRule(),
    )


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
    rng = np.random.default_rng(0)
    filled = survey.depth > 0
    limit = fit_log_ratios(table, survey, pseudocount, n_comps=n_comps, rng=rng)
    result = np.empty(len(powers))
    for k, power in enumerate(powers):
        betas = np.full(table.n_rows, power)
        rule = PowerRule("constant", float(power))
        powered = fit_ca(
            table,
            survey,
            betas,
            rule,
            Flavor(),
            n_comps=n_comps,
            denoise=False,
            rng=rng,
        )
        rows = (each.cells.undamped[filled] for each in (limit, powered))
        result[k] = _correlation(*rows)
    return result
