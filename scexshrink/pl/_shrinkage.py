"""The paper's pictures of shrinkage: its risks and its paths."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import estimators, simplex
from .._adata.core.analysis import Analysis
from .._adata.core.features import warn_of_mixed_features
from .._adata.embedding.powers import shrinkage_target, tell_if_genes_cut
from .._engine.blocks.sources import read_rows
from .._engine.values import check_block
from .._utils.docs import documented
from .._utils.types import Formula
from ._canvas import EXPONENTIAL, MIXTURE, finish, open_axes, write_beside

_TOP = 1.5
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])


def _position(adata: AnnData, cell: str | int) -> int:
    if isinstance(cell, Integral) and -adata.n_obs <= int(cell) < adata.n_obs:
        return int(cell) % adata.n_obs
    matches = np.flatnonzero(adata.obs_names == cell)
    if len(matches) != 1:
        msg = (
            f"{len(matches)} cells are named {cell!r}. Pass a unique one of `obs_names`, "
            f"or a position below {adata.n_obs}."
        )
        raise ValueError(msg)
    return int(matches[0])


@documented
def risk(
    adata: AnnData,
    cell: str | int = 0,
    *,
    layer: str | None = None,
    target: str | ArrayLike = "uniform",
    formula: Formula = "published",
    check_values: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    r"""Plot one cell's two estimated risks against the weight on the target.

    The curves are :func:`~scexshrink.estimators.james_stein_risk` and
    :func:`~scexshrink.estimators.exponential_risk`, each over its value without shrinkage.
    They measure different losses, so their heights do not say which estimator is better.

    Parameters
    ----------
    {adata}
    cell
        The cell's name or position.
    {layer}
    target
        The profile to shrink toward, as for :func:`scexshrink.pp.exshrink`.
    formula
        The formula for :math:`\beta^*`.
    {check_values, ax, show}
    """
    counts = Analysis(adata).counts(layer, check=check_values)
    row = _position(adata, cell)
    tell_if_genes_cut(counts, "these risks")
    closed = shrinkage_target(counts, target)
    with counts.naming_the_cure():
        near = max(row - 32, 0)  # normalisation shows only across cells
        block = read_rows(counts.matrix, slice(near, row + 32))
        fractional = check_block(block, refuse_normalised=check_values)
    n = block.to_csr()[[row - near]]
    tau = closed if len(closed) else None
    if n.count_nonzero() < 2 or n.sum() <= 1:
        msg = f"Cell {cell!r} has too few counts for a risk. Pass one with two genes."
        raise ValueError(msg)
    warn_of_mixed_features(adata, None)
    if fractional:
        counts.warn_of_fractions()

    best_lambda = estimators.optimal_lambda(n, target=tau)[0]
    best_beta = estimators.optimal_beta(n, target=tau, formula=formula)[0]
    weights = np.r_[np.linspace(0, 1, 501), best_lambda, 1 - best_beta]
    mixture = estimators.james_stein_risk(n, weights, target=tau)[0]
    betas = 1 - weights
    exponential = estimators.exponential_risk(n, betas, target=tau, formula=formula)
    curves = [
        (mixture, -2, MIXTURE, rf"James–Stein, $\lambda^*$ = {best_lambda:.2f}"),
        (exponential[0], -1, EXPONENTIAL, rf"exponential, $\beta^*$ = {best_beta:.2f}"),
    ]

    ax = open_axes(ax)
    ax.axhline(1, color="0.8", lw=0.8, ls=":")
    lowest = 0.0
    for values, best, colour, label in curves:
        relative = values / (abs(values[0]) or 1)
        ax.plot(weights[:-2], relative[:-2], color=colour, label=label)
        ax.plot(weights[best], relative[best], "o", color=colour, clip_on=False)
        lowest = min(lowest, 1.1 * relative[best])
    ax.set(xlim=(0, 1), xlabel=r"weight on the target: $\lambda$, or $1 - \beta$")
    ax.set(ylim=(lowest, _TOP), ylabel="risk, over that of no shrinkage")
    ax.set_title(f"{adata.obs_names[row]} ({n.sum():,.0f} counts)", parse_math=False)
    ax.legend(frameon=False)
    return finish(ax, show, "risk")


@documented
def geodesics(
    counts: ArrayLike,
    *,
    target: ArrayLike | None = None,
    labels: Sequence[str] = ("1", "2", "3"),
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    r"""Plot both geodesics from an observed point to the target, in a ternary plot.

    Parameters
    ----------
    counts
        Three counts or proportions. If they are whole numbers, the James–Stein and the
        exponential estimate are marked on their paths.
    target
        Three parts, or `None` for the uniform composition.
    labels
        The names of the parts.
    {ax, show}
    """
    end = np.ones(3) if target is None else target
    for name, value in (("counts", counts), ("target", end), ("labels", labels)):
        if np.shape(value) != (3,):
            msg = (
                f"A ternary plot has three parts, but `{name}` has shape "
                f"{np.shape(value)}. Pick three, or sum the parts into three groups."
            )
            raise ValueError(msg)
    steps = np.linspace(0, 1, 200)
    walks = simplex.m_geodesic, simplex.e_geodesic
    paths = [walk(counts, end, steps) @ _CORNERS for walk in walks]
    estimates = []
    if not np.any(np.asarray(counts) % 1):
        both = estimators.james_stein, estimators.exponential
        estimates = [estimator(counts, target=end) @ _CORNERS for estimator in both]

    ax = open_axes(ax)
    ax.fill(*_CORNERS.T, facecolor="none", edgecolor="0.2", lw=1)
    for corner, label, rise in zip(_CORNERS, labels, (-9, -9, 7), strict=True):
        write_beside(ax, label, corner, (0, rise))
    styles = [
        (MIXTURE, "mixture geodesic", "James–Stein"),
        (EXPONENTIAL, "exponential geodesic", "exponential"),
    ]
    for path, (colour, name, _) in zip(paths, styles, strict=True):
        ax.plot(*path.T, color=colour, lw=1.8, label=name)
    ax.plot(*paths[0][0], "o", color="black", ms=5, label="observed")
    ax.plot(*paths[0][-1], "o", mec="black", mfc="white", ms=5, label="target")
    for estimate, (colour, _, name) in zip(estimates, styles, strict=False):
        ax.plot(*estimate, "D", c=colour, mec="white", ms=6, label=f"{name} estimate")
    legend = ax.legend(frameon=False, loc="upper left", fontsize="small")
    legend.set_bbox_to_anchor((0.66, 1))
    ax.set_aspect("equal")
    ax.set_axis_off()
    return finish(ax, show, "geodesics")
