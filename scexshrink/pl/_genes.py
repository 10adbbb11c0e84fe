"""Maps of the genes in the axes of an embedding."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._adata.core import arguments
from .._adata.integration.validity import read_embedding
from .._methods.ca.diagnostics import associations, direction_of, distances_from_line
from .._utils.checks import require_choice, require_count
from .._utils.docs import documented
from .._utils.types import Floats, Indices
from ._canvas import (
    ACCENT,
    MUTED,
    cell_colours,
    finish,
    label_points,
    open_axes,
    scatter_cells,
)

_MOST_NAMED_ROWS = 30


def _plane(components: Sequence[int], n_axes: int) -> list[int]:
    pair = list(components) if np.shape(components) == (2,) else []
    valid = {int(k) for k in pair if isinstance(k, Integral) and 1 <= int(k) <= n_axes}
    if len(valid) != 2:
        msg = (
            f"`components` must be two different axes from 1 to {n_axes}, not "
            f"{components!r}."
        )
        raise ValueError(msg)
    return [k - 1 for k in pair]


def _top_genes(genes: Floats) -> Indices:
    """Rank genes by their best rank toward any of the four ends of the two axes."""
    ends = np.hstack([genes, -genes])
    ranks = np.argsort(np.argsort(-ends, axis=0, kind="stable"), axis=0)
    order = np.lexsort([-ends.max(axis=1), ranks.min(axis=1)])
    return order[genes[order].any(axis=1)]


@documented
def biplot(
    adata: AnnData,
    *,
    key: str = "ca",
    color: str | None = None,
    components: Sequence[int] = (1, 2),
    n_genes: int = 20,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot the cells on two axes, with the genes that contribute most to them.

    This is a contribution biplot. Cells are at their undamped principal coordinates, on
    equal scales. A gene's squared coordinate is proportional to its contribution to that
    axis, and it points toward the cells that have more of it. The cells of a table with
    up to 30 are named.

    Parameters
    ----------
    {adata/embedded, key, color}
    components
        The two axes, counted from 1.
    n_genes
        How many genes to draw. Both ends of both axes take turns in picking them.
    {gene_symbols, ax, show}
    """
    fit = read_embedding(adata, key).fit
    require_count("n_genes", n_genes)
    plane = _plane(components, len(fit.inertia))
    names = arguments.gene_labels(adata, gene_symbols)
    colours = cell_colours(adata, color)
    cells = fit.cells.undamped[:, plane]
    genes = fit.singular_vectors[:, plane]
    top = _top_genes(genes)[:n_genes]
    reach = np.linalg.norm(genes, axis=1).max() or 1
    tips = genes[top] * np.linalg.norm(cells, axis=1).max() / reach

    named = adata.n_obs <= _MOST_NAMED_ROWS
    ax = open_axes(ax, (7.5, 6.5))
    scatter_cells(ax, colours, cells, alpha=1.0 if named else 0.85)
    rays = [np.array([[0, 0], tip]) for tip in tips]
    ax.add_collection(LineCollection(rays, colors=ACCENT, linewidths=0.7, alpha=0.7))
    ax.plot(*tips.T, "o", ms=2.5, color=ACCENT, zorder=3)
    for draw_line in (ax.axhline, ax.axvline):
        draw_line(0, color="0.85", lw=0.6, zorder=0)
    for axis, k in zip((ax.xaxis, ax.yaxis), plane, strict=True):
        note = f"{fit.inertia_ratio[k]:.1%}" if key == fit.keys.key else "integrated"
        axis.set_label_text(f"{fit.kind.upper()} {k + 1} ({note})")
    ax.margins(0.12)
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")

    rows = list(adata.obs_names) if named else []
    inks = [ACCENT] * len(top) + ["0.15"] * len(rows)
    label_points(ax, np.vstack([tips, cells[: len(rows)]]), [*names[top], *rows], inks)
    return finish(ax, show, "biplot")


@documented
def association(
    adata: AnnData,
    groupby: str,
    group: str | int,
    *,
    key: str = "ca",
    n_genes: int = 15,
    gene_symbols: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot the genes along one group's direction, and across it, over all axes.

    To the right is the score of :func:`scexshrink.tl.markers`. Upward is the distance from
    the group's direction, which a gene gets from also marking other cells. So the most
    specific genes lie right and low.

    Parameters
    ----------
    {adata/embedded}
    groupby
        The `obs` column with the groups.
    group
        The group to show.
    {key}
    n_genes
        How many of the best-scoring genes to name.
    {gene_symbols, ax, show}
    """
    fit = read_embedding(adata, key).fit
    require_count("n_genes", n_genes)
    groups = arguments.groups(adata, groupby)
    require_choice("group", str(group), groups.names)
    members = np.flatnonzero(groups.codes == groups.names.index(str(group)))
    names = arguments.gene_labels(adata, gene_symbols)[fit.genes.used]
    genes = fit.principal_genes[fit.genes.used]
    along = associations(direction_of(fit.cells, members), genes)
    points = np.column_stack([along, distances_from_line(genes, along)])
    top = np.argsort(-along, kind="stable")[:n_genes]

    ax = open_axes(ax, (7, 5))
    ax.axvline(0, color="0.85", lw=0.6, zorder=0)
    ax.plot(*points.T, "o", ms=2.5, mew=0, color=MUTED, rasterized=True)
    ax.plot(*points[top].T, "o", ms=4, mew=0, color=ACCENT)
    ax.set_title(str(group), parse_math=False)
    ax.set(xlabel="along the group's direction", ylabel="distance from that direction")
    ax.margins(x=0.1)
    ax.set_ylim(bottom=0)
    label_points(ax, points[top], list(names[top]), [ACCENT] * len(top))
    return finish(ax, show, "association")
