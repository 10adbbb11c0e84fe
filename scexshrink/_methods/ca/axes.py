"""The principal axes of a residual matrix, and how far they stand above its noise.

Let a and b be the row and column sums of squares that the computed axes leave unexplained.
Noise of that shape would reach the inertia

    edge = (‖a‖ + ‖b‖)² / Σ a

which is the edge of Marchenko and Pastur's law, for rows and columns of unlike variance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from ..._engine.kernels.vector import LANES
from ..._engine.survey import Survey
from ..._utils.log import warn
from ..._utils.memory import require_memory
from ..._utils.messages import Argument, Message
from ..._utils.threads import spans
from ..._utils.types import Floats
from .plan import Plan
from .residuals import Moments, Residuals
from .solver import basis_size, leading_eigenvectors

DEFAULT_AXES = 50
#: The relative error of a small table's inertias, at which the axes themselves have
#: settled.
_TOLERANCE_SMALL = 1e-8
#: For a large table. The solver's estimate of a small error is at least 1.5 times the true
#: one on real tables, and mostly 3 times; so this keeps inertias within 1e-3.
_TOLERANCE = 1.5e-3
#: In a damped fit, an inertia may be off by this share of the squared distances.
_ERROR_IN_DISTANCES = 5e-5
#: The largest relative error of such an inertia.
_LOOSEST = 2e-2
#: The most vectors in one pass, which bounds its memory.
_MOST_VECTORS = 8 * LANES
#: Coordinates are worked on in parts of this size, so that none needs a second copy.
_CELLS_AT_ONCE = 2**13
_FEWER_AXES = Message("Pass a smaller ", Argument("n_comps"), ".")


@dataclass(frozen=True)
class Axes:
    """The truncated SVD of diag(√w) R, and the sums of squares of the whole."""

    inertia: Floats
    #: F = R V; cells × axes.
    rows: Floats
    #: V; genes × axes.
    columns: Floats
    row_inertia: Floats
    column_inertia: Floats


def count_axes(n_comps: int | None, survey: Survey, plan: Plan) -> int:
    """Return the number of axes to compute, or refuse a number that cannot be had."""
    filled = survey.depth > 0
    n_genes = int(survey.used.sum())
    n_cells = int(filled.sum())
    n_batches = len(np.unique(survey.batches.codes[filled]))
    most = min(n_cells - n_batches, n_genes - 1)
    table = f"A table of {n_cells} cells and {n_genes} genes with counts"
    table += f", in {n_batches} batches," if n_batches > 1 else ""
    if most < 1:
        msg = f"{table} has no axis. It takes two genes, and two cells in one batch."
        raise ValueError(msg)
    if n_comps is not None and n_comps > most:
        cause = f"{table} has at most {most} axes. Pass "
        raise ValueError(Message(cause, Argument("n_comps", most), " or fewer."))
    k = min(DEFAULT_AXES, most) if n_comps is None else n_comps
    side = min(len(filled), n_genes) if plan.small else n_genes
    basis = basis_size(side, k, plan.width)
    size = 8 * (2 * k * len(filled) + 4 * k * n_genes + 3 * basis**2)
    size += plan.dtype.itemsize * basis * side
    require_memory(size, f"Computing {k} axes of {len(filled):,} cells", _FEWER_AXES)
    return k


def _edge(row_norm: float, unexplained_columns: Floats, total: float) -> float:
    return float((row_norm + np.linalg.norm(unexplained_columns)) ** 2 / total)


def _slack(
    column_inertia: Floats, n_cells: int, inertia: Floats, columns: Floats
) -> Floats:
    """Return how many times the tolerance each axis may be off, by what it is worth.

    After damping, an axis adds its inertia above the noise edge to the squared distances.
    The edge here takes the noise to spread evenly over the cells, which needs no pass.
    """
    b = np.maximum(column_inertia - columns**2 @ inertia, 1e-300)
    worth = np.maximum(inertia - _edge(b.sum() / np.sqrt(n_cells), b, b.sum()), 1e-100)
    allowed = np.clip(_ERROR_IN_DISTANCES * worth.sum() / worth, _TOLERANCE, _LOOSEST)
    return np.asarray(allowed / _TOLERANCE)


def _solve(
    matrix: Residuals,
    moments: Moments,
    scale: Floats,
    k: int,
    plan: Plan,
    rng: np.random.Generator,
    slack: Callable[[Floats, Floats], Floats] | None,
) -> Floats:
    """Return V, from the Gram matrix of the genes or, if that is smaller, the cells."""
    root = np.sqrt(moments.mass)[:, None]
    by_cells = plan.small and len(root) < len(scale)

    def to_genes(cells: Floats) -> Floats:
        return scale[:, None] * matrix.transposed_times(root * cells)

    def once(vectors: Floats) -> Floats:
        if by_cells:
            return root * matrix.times(scale[:, None] * to_genes(vectors))
        return scale[:, None] * matrix.gram_times(scale[:, None] * vectors)

    def gram(vectors: Floats) -> Floats:
        parts = spans(vectors.shape[1], _MOST_VECTORS)
        return np.hstack([once(vectors[:, part]) for part in parts])

    tolerance = _TOLERANCE_SMALL if plan.small else _TOLERANCE
    dimension = len(root) if by_cells else len(scale)
    solve = partial(leading_eigenvectors, gram, dimension, k, width=plan.width)
    solution = solve(
        tolerance=tolerance, pace=2.5, dtype=plan.dtype, rng=rng, slack=slack
    )
    if solution.error > _TOLERANCE:
        cause = (
            "The solver did not converge: the last inertias may be off by "
            f"{solution.error:.1%}, and their axes mixed. "
        )
        warn(Message(cause, _FEWER_AXES))
    if not by_cells:
        return solution.vectors
    return linalg.qr(to_genes(solution.vectors), mode="economic")[0]


def _signs(rows: Floats, mass: Floats) -> Floats:
    """Return the signs that make the largest entry of each column of U positive.

    That is the rule of scikit-learn's ``svd_flip``.
    """
    root = np.sqrt(mass)
    n_axes = rows.shape[1]
    peaks = np.zeros(n_axes)
    for part in spans(len(rows), _CELLS_AT_ONCE):
        weighted = root[part, None] * rows[part]
        local = weighted[np.abs(weighted).argmax(axis=0), range(n_axes)]
        peaks = np.where(np.abs(local) > np.abs(peaks), local, peaks)
    return np.sign(peaks)


def decompose(
    residuals: Residuals,
    moments: Moments,
    scale: Floats,
    k: int,
    plan: Plan,
    rng: np.random.Generator,
    *,
    damped: bool = False,
) -> Axes:
    """Return ``k`` axes of the residuals, with column ``j`` multiplied by ``scale[j]``."""
    row_squares, column_squares = residuals.squares(scale**2)
    row_inertia = moments.mass * row_squares
    column_inertia = scale**2 * column_squares
    slack = partial(_slack, column_inertia, int(np.count_nonzero(moments.mass)))
    eased = slack if damped and not plan.small else None
    columns = _solve(residuals, moments, scale, k, plan, rng, eased)
    rows = residuals.times(scale[:, None] * columns)
    inertia = np.einsum("i,ik,ik->k", moments.mass, rows, rows)

    # Axes beyond the table's rank hold rounding errors, and point anywhere.
    uncentred = np.sum((scale * moments.mean) ** 2) + column_inertia.sum()
    real = inertia > uncentred * (100 * np.finfo(plan.dtype).eps) ** 2
    inertia[~real] = 0
    if not real.any():
        row_inertia[:] = 0
        column_inertia[:] = 0

    signs = np.where(real, _signs(rows, moments.mass), 0)
    order = np.argsort(-inertia, kind="stable")
    for part in spans(len(rows), _CELLS_AT_ONCE):
        rows[part] = (rows[part] * signs.astype(rows.dtype)).take(order, axis=1)
    rows = rows.astype(np.float32, copy=False)
    columns = (columns * signs).take(order, axis=1)
    return Axes(
        inertia=inertia[order],
        rows=rows,
        columns=columns,
        row_inertia=row_inertia,
        column_inertia=column_inertia,
    )


def noise_edge(axes: Axes, mass: Floats) -> float:
    """Return the inertia that noise shaped like the unexplained squares would reach."""
    explained = mass * np.einsum("ik,ik->i", axes.rows, axes.rows, dtype=np.float64)
    a = np.maximum(axes.row_inertia - explained, 0)
    b = np.maximum(axes.column_inertia - axes.columns**2 @ axes.inertia, 0)
    if a.sum() <= 1e-6 * axes.row_inertia.sum():  # only the rounding of F is left
        return 0.0
    return _edge(float(np.linalg.norm(a)), b, a.sum())


def damping(inertia: Floats, edge: float) -> Floats:
    """Return each axis's factor: the root of the share of its inertia above the edge."""
    if inertia[0] <= edge:
        return np.ones_like(inertia)
    above = np.maximum(inertia - edge, 0)
    factors: Floats = np.sqrt(above / np.where(above > 0, inertia, 1))
    return factors
