import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.records import kind_of
from .._adata.core.sources import ShrinkageRecord
from .._adata.embedding.powers import Powers, choose_powers, tell_if_genes_cut
from .._utils.docs import documented
from .._utils.errors import OutOfDateError
from ._canvas import cell_colours, finish, open_axes, scatter_cells


@documented
def beta(
    adata: AnnData,
    *,
    key: str = "exshrink",
    color: str | None = None,
    layer: str | None = None,
    check_values: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot each cell's power against its depth. Empty cells are left out.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.pp.exshrink`.
    {key/added, color, layer/recorded, check_values, ax, show}
    """
    analysis = Analysis(adata)
    recorded = kind_of(adata, key) == "exshrink"
    if f"{key}_beta" not in adata.obs:
        msg = f"There is no `obs['{key}_beta']`. Run `pp.exshrink` first, or pass its key."
        raise OutOfDateError(msg)
    if arguments.column(adata, "obs", f"{key}_beta").hasnans:
        msg = (
            f"`obs['{key}_beta']` does not cover all cells, as happens when objects are "
            "concatenated. Run `pp.exshrink` again."
        )
        raise OutOfDateError(msg)
    betas = arguments.powers(adata, f"{key}_beta")
    cells = cell_colours(adata, color)
    name = key if layer is None and recorded else layer
    counts = analysis.counts(name, check=check_values)
    powers = Powers()
    if name == key and counts.shrunk and counts.shrunk.optimal_rule:
        powers = choose_powers(counts, None)
    survey = counts.survey("they are not drawn", shrinkage=powers.shrinkage)
    if powers.shrinkage:  # the recorded powers may be stale
        betas = powers.of_cells(counts, survey)
    depth = survey.depth
    tell_if_genes_cut(counts, "the depths drawn")

    filled = depth > 0
    rule = ShrinkageRecord.read(adata, key).power_rule if recorded else None
    optimal = rule and rule.kind == "optimal"
    ax = open_axes(ax)
    points = np.column_stack([depth, betas])[filled]
    scatter_cells(ax, cells[filled].copy(), points)
    ax.set(xscale="log", xlabel="counts per cell")
    ax.set_ylabel(r"optimal power $\beta^*$" if optimal else r"power $\beta$")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=8))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.xaxis.set_minor_formatter(NullFormatter())
    return finish(ax, show, "beta")
