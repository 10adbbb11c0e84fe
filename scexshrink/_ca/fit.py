"""Correspondence analysis of powered profiles, and its limit, log-ratio analysis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from .._blocks.table import Table
from .._counts.survey import Survey, weighted_totals
from .._types import Array
from .axes import Axes, Plan, count_axes, damping, decompose, noise_edge
from .background import Background, PoissonProfile
from .flavors import Flavor
from .profiles import logged, powered
from .residuals import Residuals, moments

# BLAS threads spin between calls and would take the cores from the kernels. One BLAS
# thread also keeps the rounding independent of the machine's size.
_one_blas_thread = partial(threadpool_limits, limits=1, user_api="blas")


@dataclass(frozen=True)
class Model:
    """What it takes to place a cell. The arrays run over the genes that took part."""

    #: τ and the centre; None where each batch has its own.
    pooled: Array | None
    centre: Array | None
    mean_power: float
    #: G
    standard: Array


@dataclass(frozen=True)
class Analysis:
    """A fitted table."""

    axes: Axes
    model: Model
    row_mass: Array
    column_mass: Array
    ridge: float
    edge: float
    damping: Array


def places(used: Array) -> Array:
    """Return each column's position among those in the mask ``used``, or -1."""
    return np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)


def _closed(totals: Array) -> Array:
    sums = totals.sum(axis=1, keepdims=True)
    return np.asarray(totals / np.where(sums > 0, sums, 1))


def _powered_profiles(
    table: Table,
    survey: Survey,
    betas: Array,
    flavor: Flavor,
    columns: Array,
    pooled: Array,
    plan: Plan,
) -> tuple[Table, Background]:
    expected, background = None, Background.constant(*pooled.T.shape, rank=0)
    if flavor.expected_depth(survey.depth) is not None:
        expected, background = PoissonProfile.around(pooled)
    step = partial(
        powered, columns=columns, flavor=flavor, expected=expected, dtype=plan.dtype
    )
    return table.map(step, betas, survey.batch), background


def fit(
    table: Table,
    survey: Survey,
    betas: Array,
    flavor: Flavor,
    *,
    n_comps: int | None,
    denoise: bool,
    rng: np.random.Generator,
) -> Analysis:
    """Return the correspondence analysis of the table's rows, raised to ``betas``."""
    plan = Plan.choose(table, survey)
    k = count_axes(n_comps, survey, plan)
    totals = weighted_totals(table, survey, flavor.pooling(survey.depth))
    pooled = _closed(totals[:, survey.used])
    with _one_blas_thread():
        profiles, background = _powered_profiles(
            table, survey, betas, flavor, places(survey.used), pooled, plan
        )
        profiles = profiles.keep() if plan.resident else profiles
        means = moments(profiles, background)
        mean_power = float(means.mass @ betas) or 1.0
        ridge = 1 / len(means.mean) if flavor.ridge else 0.0
        root = np.sqrt(means.mean + ridge)
        residuals = Residuals(profiles, background, means.centre, plan.dtype)
        axes = decompose(residuals, means, 1 / (mean_power * root), k, plan, rng)
        edge = noise_edge(axes, means.mass)

    tau, centre = (pooled[0], means.centre[0]) if len(pooled) == 1 else (None, None)
    model = Model(tau, centre, mean_power, axes.columns / root[:, None])
    factors = damping(axes.inertia, edge) if denoise else np.ones(k)
    return Analysis(axes, model, means.mass, means.mean, ridge, edge, factors)


def fit_log_ratios(
    table: Table,
    survey: Survey,
    pseudocount: float,
    *,
    n_comps: int | None,
    rng: np.random.Generator,
) -> Analysis:
    """Return the unweighted log-ratio analysis: equal masses for rows and columns."""
    plan = Plan.choose(table, survey)
    k = count_axes(n_comps, survey, plan)
    n_genes = int(survey.used.sum())
    root = np.full(n_genes, n_genes**-0.5)
    step = partial(
        logged, columns=places(survey.used), pseudocount=pseudocount, dtype=plan.dtype
    )
    background = Background.constant(n_genes, 1, rank=1)
    with _one_blas_thread():
        profiles = table.map(step).keep() if plan.resident else table.map(step)
        means = moments(profiles, background)
        residuals = Residuals(profiles, background, means.centre, plan.dtype)
        axes = decompose(residuals, means, 1 / root, k, plan, rng)
        edge = noise_edge(axes, means.mass)
    model = Model(None, None, 1.0, axes.columns / root[:, None])
    return Analysis(axes, model, means.mass, root**2, 0.0, edge, np.ones(k))


def place(
    table: Table,
    survey: Survey,
    betas: Array,
    flavor: Flavor,
    model: Model,
    columns: Array,
) -> Array:
    """Return new rows' undamped coordinates; column ``j`` is the gene ``columns[j]``."""
    plan = Plan.choose(table, survey)
    if model.pooled is None:
        totals = np.zeros((len(survey.totals), len(model.standard)))
        own = weighted_totals(table, survey, flavor.pooling(survey.depth))
        totals[:, columns[columns >= 0]] = own[:, columns >= 0]
    else:
        totals = model.pooled[None]
    with _one_blas_thread():
        profiles, background = _powered_profiles(
            table, survey, betas, flavor, columns, _closed(totals), plan
        )
        if model.centre is None:
            centre = moments(profiles, background).centre
        else:
            centre = model.centre[None]
        residuals = Residuals(profiles, background, centre, plan.dtype)
        rows = residuals.operator.times(model.standard / model.mean_power)
    return np.ascontiguousarray(rows, np.float32)
