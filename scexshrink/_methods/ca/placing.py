"""New cells in the axes of a fit.

A new cell gets the fit's expected profile and centre, and so a row of residuals R as in
`fitting.py`. It lies at F = R V, with the fit's right singular vectors V (genes × axes).

If it measured only some genes m, its residuals in the others u are predicted. The model is
R = f Vᵀ + noise, in which the signal f_k is the share s_k = 1 − edge / S_k² of the inertia
of axis k. So f follows from a ridge regression of R_m on V_m, whose penalty on an axis is
its noise over its signal:

    f = R_m V_m (V_mᵀ V_m + diag((1 − s) / s))⁻¹
    F = R_m V_m + f V_uᵀ V_u                        V_uᵀ V_u = I − V_mᵀ V_m

That is linear in R_m V_m, so it becomes part of the measured genes' coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._engine.blocks.sources import open_table
from ..._engine.blocks.table import Table
from ..._engine.groups import positions_in
from ..._engine.survey import Survey, survey_table, weighted_totals
from ..._utils.log import info
from ..._utils.threads import one_blas_thread
from ..._utils.types import Floats, Indices, Mask, Matrix
from .background import Background
from .fit import Fit, Genes
from .plan import Plan
from .profiles import closed, powered_profiles
from .residuals import Moments, Residuals, moments

#: The least cosine between the covariance matrices of two like mixes of types.
_SAME_SHAPE = 0.95
#: The largest ratio of their sizes.
_SAME_SIZE = 2
#: No axis goes without a penalty, as the measured genes may hardly show it.
_MOST_SIGNAL = 0.99


def _spreads_like(fit: Fit, cells: Floats, mass: Floats) -> bool:
    """Return whether centred cells (× undamped axes) spread as the fit's own do.

    A shift between batches leaves the spread alone, and another mix of types does not.
    So the spread tells the two apart, which the mean cannot.
    """
    damped = cells * fit.damping
    wanted = fit.inertia * fit.damping**2
    covariance = (damped.T * mass) @ damped / mass.sum()
    overlap = np.diag(covariance) @ wanted
    size = wanted @ wanted
    same_shape = overlap > _SAME_SHAPE * np.linalg.norm(covariance) * np.sqrt(size)
    return bool(same_shape and size / _SAME_SIZE < overlap < size * _SAME_SIZE)


@dataclass(frozen=True)
class Query:
    """The counts of new cells, with the fit that they are to be placed in."""

    fit: Fit
    table: Table
    survey: Survey
    powers: Floats
    columns: Indices

    @property
    def dtype(self) -> np.dtype[np.floating]:
        """The precision of the profiles."""
        return Plan.choose(self.table, self.survey).dtype

    def _profiles(self, pooled: Floats) -> tuple[Table, Background]:
        return powered_profiles(
            self.table,
            self.survey,
            self.powers,
            self.fit.flavor,
            self.columns,
            pooled,
            self.dtype,
        )

    def around(self, pooled: Floats, centre: Floats) -> Floats:
        """Return cells × axes, given τ and the centre as query batches × genes."""
        residuals = Residuals(*self._profiles(pooled), centre, self.dtype)
        return np.ascontiguousarray(residuals.times(self.fit.loadings), np.float32)

    def self_centred(self) -> tuple[Floats, Floats, Moments]:
        """Return cells × axes with each batch centred on itself, its τ and its means."""
        weights = self.fit.flavor.pooling(self.survey.depth)
        shared = self.columns >= 0
        weighted = weighted_totals(self.table, self.survey, weights)
        totals = np.zeros((len(weighted), self.fit.genes.n_fitted))
        totals[:, self.columns[shared]] = weighted[:, shared]
        pooled = closed(totals)
        means = moments(*self._profiles(pooled))
        return self.around(pooled, means.centre), pooled, means

    def centre_if_alike(
        self, cells: Floats, self_centred: Floats, mass: Floats, members: Indices
    ) -> None:
        """Centre one batch's ``members`` on their mean, if they are the fit's mix."""
        members = members[mass[members] > 0]
        points = self_centred[members]
        weights = mass[members]
        if len(members) and _spreads_like(self.fit, points, weights):
            cells[members] = self_centred[members]
            info(f"    centred {len(members)} cells of like composition on their mean")


def around_centres(query: Query) -> tuple[Floats, Floats]:
    """Give a known batch its own centre, and any other the centre of all cells."""
    centres = query.fit.centres
    if centres is None:
        msg = "This fit has no centres to place new cells around."
        raise ValueError(msg)
    batches = query.survey.batches
    known = pd.Index(centres.batches).get_indexer(pd.Index(batches.names or [None]))
    cells = query.around(centres.pooled[known], centres.centre[known])
    if len(centres.pooled) == 1 or np.all(known >= 0):
        return cells, cells
    alone = cells.copy()
    self_centred, pooled, means = query.self_centred()
    # A batch of the reference under another name has the same τ, and so the same τ·probe.
    probe = np.random.default_rng(0).random(pooled.shape[1])
    marks = pooled @ probe
    known_marks = centres.pooled[:-1] @ probe
    for b, members in enumerate(batches.members()):
        if known[b] >= 0:
            continue
        twins = centres.pooled[:-1][np.abs(known_marks - marks[b]) <= 1e-6 * marks[b]]
        if np.isclose(pooled[b], twins, rtol=1e-6, atol=0).all(axis=1).any():
            cells[members] = self_centred[members]
        else:
            query.centre_if_alike(cells, self_centred, means.mass, members)
    return cells, alone


def _completion(fit: Fit, measured_vectors: Floats) -> Floats:
    """Return the axes × axes that take R_m V_m to F, given V_m (genes × axes)."""
    noise = fit.noise_edge / np.maximum(fit.inertia, 1e-300)
    signal = np.clip(1 - noise, 0, _MOST_SIGNAL)
    seen = measured_vectors.T @ measured_vectors
    identity = np.eye(len(signal))
    # The ridge's equations are multiplied by s, so that an axis of pure noise gets f = 0.
    system = signal[:, None] * seen + np.diag(1 - signal)
    ridge_inverse = np.linalg.solve(system, np.diag(signal))
    return np.asarray(identity + ridge_inverse @ (identity - seen))


def _on_measured_genes(fit: Fit, measured: Mask) -> Fit:
    """Return a fit that places cells which measured only some of the genes that took part.

    Profiles are closed over those genes, and so are the centres.
    """
    used = np.flatnonzero(fit.genes.used)[measured]
    mass = fit.genes.mass[used]
    completion = _completion(fit, fit.singular_vectors[used])
    standard = mass.sum() * fit.genes.standard[used] @ completion
    flavor = fit.flavor
    centres = fit.centres
    if centres:
        pooled = centres.pooled[:, measured]
        centre = centres.centre[:, measured]
        flavor = flavor.on_share_of_counts(float(pooled[-1].sum()))
        if flavor.expected_depth(mass) is None:
            centre = closed(centre)
        else:
            expected = mass - centre[-1]
            centre = closed(centre + expected) - expected / expected.sum()
        centres = replace(centres, pooled=closed(pooled), centre=centre)
    genes = Genes(mass / mass.sum(), None, standard, len(used))
    return replace(fit, flavor=flavor, centres=centres, genes=genes)


def place(
    fit: Fit,
    table: Table,
    survey: Survey,
    powers: Floats,
    positions: Indices,
    centring: Callable[[Query], tuple[Floats, Floats]] = around_centres,
) -> tuple[Floats, Floats]:
    """Return new cells × damped axes, and the same as each cell would lie on its own.

    The two differ where a new batch is centred on itself. ``positions[j]`` is the position
    of the table's column ``j`` among the fit's genes, or -1.
    """
    columns = fit.genes.columns_of(positions)
    measured = np.isin(np.arange(fit.genes.n_fitted), columns)
    if not measured.all():
        fit = _on_measured_genes(fit, measured)
        columns = np.append(positions_in(measured), np.int32(-1))[columns]
    query = Query(fit, table, survey, fit.flavor.power_factor * powers, columns)
    with one_blas_thread():
        cells, alone = centring(query)
    cells *= fit.damping.astype(np.float32)
    return cells, cells if alone is cells else alone * fit.damping.astype(np.float32)


def placed_counts(fit: Fit, counts: Matrix) -> Floats:
    """Return counts of the fit's own genes as cells × axes, at the fit's one power."""
    table = open_table(counts)
    survey = survey_table(table, check=False, keep=fit.genes.used)
    powers = np.full(table.n_rows, fit.power_rule.given, np.float64)
    return place(fit, table, survey, powers, np.arange(table.n_cols))[0]
