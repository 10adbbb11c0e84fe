import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._adata.embedding.validity import tell_if_subset
from .._adata.integration.validity import read_unintegrated
from .._utils.docs import documented
from .._utils.types import Floats, Indices
from ._canvas import ACCENT, EXPONENTIAL, MIXTURE, MUTED, finish, open_axes


def _draw_damping(ax: Axes, numbers: Indices, damping: Floats) -> None:
    """Put bars with a scale of their own behind the points."""
    behind = ax.inset_axes((0, 0, 1, 1), sharex=ax, zorder=0)
    behind.bar(numbers, damping, width=0.8, color=EXPONENTIAL, alpha=0.3, lw=0)
    behind.set(ylim=(0, 1.05), frame_on=False, ylabel="factor after damping (bars)")
    behind.yaxis.set(ticks_position="right", label_position="right")
    behind.xaxis.set_visible(False)
    behind.grid(visible=False)


@documented
def inertia(
    adata: AnnData,
    *,
    key: str = "ca",
    log: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot each axis's share of the total inertia, and how far the axis is damped.

    Bars show the factor by which each axis was multiplied, if any was damped. It falls
    to 0 at the edge of the noise. The edge is not a significance test. It is estimated
    from what the computed axes leave unexplained, so most stand a little above it.

    Parameters
    ----------
    {adata/embedded, key/axes}
    log
        Use a log scale, unless some axis has no inertia.
    {ax, show}
    """
    fit = read_unintegrated(
        adata, key, "inertias describe the axes before it", genes=False
    )
    tell_if_subset(fit, "the inertias")
    percent = 100 * fit.inertia_ratio
    edge = 100 * fit.noise_edge / (fit.total_inertia or 1)
    numbers = np.arange(1, len(percent) + 1)
    damping = fit.damping

    ax = open_axes(ax)
    ax.plot(numbers, percent, color=MUTED, lw=0.8, zorder=1)
    ax.scatter(numbers, percent, s=14, color=MIXTURE, zorder=2)
    if edge > 0:
        ax.axhline(edge, color=ACCENT, ls="--", lw=1, label="noise edge")
        ax.legend(frameon=False, loc="upper right")
    if np.any(damping != 1):
        _draw_damping(ax, numbers, damping)
    if log and percent.all():
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, nbins=6))
    ax.set(xlabel="axis", ylabel="share of the total inertia (%)")
    return finish(ax, show, "inertia")
