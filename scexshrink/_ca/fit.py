"""Correspondence analysis of powered profiles, and its limit, log-ratio analysis."""

from __future__ import annotations

from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._blocks import scratch
from .._blocks.table import Table
from .._counts.survey import Survey, weighted_totals
from .._threads import one_blas_thread
from .._types import Array
from .axes import Axes, count_axes, damping, decompose, noise_edge
from .background import Background, PoissonProfile
from .flavors import Flavor
from .plan import Plan
from .profiles import logged, powered
from .residuals import Moments, Residuals, moments

if TYPE_CHECKING:
    from collections.abc import Iterator


@dataclass(frozen=True)
class Model:
    """What it takes to place a cell. The arrays run over the genes that took part."""

    #: τ and the centre of each batch; with several, a last row is for all cells as one.
    #: None for an analysis that stored none.
    pooled: Array | None
    centre: Array | None
    #: c
    mean: Array
    mean_power: float
    #: G
    standard: Array


@dataclass(frozen=True)
class Analysis:
    """A fitted table."""

    axes: Axes
    model: Model
    row_mass: Array
    ridge: float
    edge: float
    damping: Array
    #: The cells' coordinates after damping; ``axes.rows`` itself if there was none.
    points: Array


def places(used: Array) -> Array:
    """Return each column's position among those in the mask ``used``, or -1."""
    return np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)


def closed(totals: Array) -> Array:
    """Return rows that sum to 1, or else are zero."""
    sums = totals.sum(axis=1, keepdims=True)
    return np.asarray(totals / np.where(sums > 0, sums, 1))


def powered_profiles(
    table: Table,
    survey: Survey,
    betas: Array,
    flavor: Flavor,
    columns: Array,
    pooled: Array,
    plan: Plan,
) -> tuple[Table, Background]:
    """Return the lazy profiles, and the background for each batch's ``pooled``."""
    expected, background = None, Background.constant(*pooled.T.shape, rank=0)
    if flavor.expected_depth(survey.depth) is not None:
        expected, background = PoissonProfile.around(pooled)
    step = partial(
        powered, columns=columns, flavor=flavor, expected=expected, dtype=plan.dtype
    )
    return table.map(step, betas, survey.batch), background


@dataclass(frozen=True)
class Problem:
    """A table's residuals, ready for the solver."""

    plan: Plan
    residuals: Residuals
    moments: Moments
    #: Each batch's totals, of which τ is the closure.
    totals: Array
    mean_power: float
    ridge: float

    @property
    def scale(self) -> Array:
        """What each column is multiplied by."""
        return np.asarray(
            1 / (self.mean_power * np.sqrt(self.moments.mean + self.ridge))
        )


@contextmanager
def pose(
    table: Table, survey: Survey, betas: Array, flavor: Flavor
) -> Iterator[Problem]:
    """Make the profiles of the table's rows and take their means, for many passes."""
    plan = Plan.choose(table, survey)
    totals = weighted_totals(table, survey, flavor.pooling(survey.depth))[
        :, survey.used
    ]
    lazy, background = powered_profiles(
        table, survey, betas, flavor, places(survey.used), closed(totals), plan
    )
    with one_blas_thread(), plan.keeping(lazy) as profiles:
        means = moments(profiles, background)
        residuals = Residuals(
            profiles, background, means.centre, plan.dtype, means.total_mass
        )
        ridge = 1 / len(means.mean) if flavor.ridge else 0.0
        yield Problem(
            plan, residuals, means, totals, float(means.mass @ betas) or 1.0, ridge
        )


def centres_of(
    problem: Problem, depth: Array, betas: Array, flavor: Flavor
) -> tuple[Array, Array]:
    """Return τ and the centres, as a ``Model`` has them."""
    pooled, means = closed(problem.totals), problem.moments
    if len(pooled) == 1:
        return pooled, means.centre
    tau, centre = closed(problem.totals.sum(axis=0, keepdims=True)), means.mean
    if (reached := flavor.expected_depth(depth)) is not None:
        expected, background = PoissonProfile.around(tau)
        average = expected.average(reached, betas, means.mass)
        centre = centre - background.loadings(0) @ average
    return np.vstack([pooled, tau]), np.vstack([means.centre, centre])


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
    k = count_axes(n_comps, survey, Plan.choose(table, survey))
    with pose(table, survey, betas, flavor) as problem:
        means = problem.moments
        axes = decompose(problem.residuals, means, problem.scale, k, problem.plan, rng)
        edge = noise_edge(axes, means.mass)
        pooled, centre = centres_of(problem, survey.depth, betas, flavor)
    standard = axes.columns * (problem.mean_power * problem.scale)[:, None]
    model = Model(pooled, centre, means.mean, problem.mean_power, standard)
    factors = damping(axes.inertia, edge) if denoise else np.ones(k)
    points = axes.rows
    if np.any(
        factors != 1
    ):  # few programs read the undamped copy, so it may wait on disk
        copy = points.copy() if problem.plan.resident else scratch.copy_on_disk(points)
        axes = replace(axes, rows=copy)
        points *= factors.astype(np.float32)
    return Analysis(axes, model, means.mass, problem.ridge, edge, factors, points)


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
    with one_blas_thread(), plan.keeping(table.map(step)) as profiles:
        means = moments(profiles, background)
        residuals = Residuals(
            profiles, background, means.centre, plan.dtype, means.total_mass
        )
        axes = decompose(residuals, means, 1 / root, k, plan, rng)
        edge = noise_edge(axes, means.mass)
    model = Model(None, None, root**2, 1.0, axes.columns / root[:, None])
    return Analysis(axes, model, means.mass, 0.0, edge, np.ones(k), axes.rows)
