import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._adata.analysis import Analysis
from .._adata.inputs import arguments
from .._methods.ca.diagnostics import associations, direction_of, distances_from_line
from .._utils.checks import require_choice, require_count
from .._utils.docs import documented
from ._canvas import ACCENT, MUTED, finish, open_axes
from ._labels import label_points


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
    adata
        An object that went through :func:`scexshrink.tl.ca` or :func:`scexshrink.tl.lra`.
    groupby
        The `obs` column with the groups.
    group
        The group to show.
    key
        `"ca"`, `"ca_integrated"`, `"lra"`, or the `key_added` of that call.
    n_genes
        How many of the best-scoring genes to name.
    {gene_symbols, ax, show}
    """
    fit = Analysis(adata).embedding(key).fit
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
    ax.set(
        xlabel="along the group's direction",
        ylabel="distance from that direction",
    )
    ax.margins(x=0.1)
    ax.set_ylim(bottom=0)
    label_points(ax, points[top], list(names[top]), [ACCENT] * len(top))
    return finish(ax, show)
