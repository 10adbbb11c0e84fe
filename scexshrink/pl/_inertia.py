from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from .._adata.embedding import Embedding
from .._ca.diagnostics import share
from ._canvas import ACCENT, MIXTURE, MUTED, finish, open_axes

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes


def inertia(
    adata: AnnData,
    *,
    key: str = "ca",
    log: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot each axis's share of the total inertia, with the edge of the noise.

    The edge is estimated from what the computed axes leave unexplained, so there is
    none if they explain everything.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.tl.ca` or :func:`scexshrink.tl.lra`.
    key
        `"ca"`, `"lra"`, or the `key_added` of that call.
    log
        Use a log scale, unless some axis has no inertia.
    ax
        The axes to draw into.
    show
        Show the figure; if not, return the axes.
    """
    stored = Embedding.read(adata, key)
    stored.warn_if_subset("the inertias")
    record = stored.record
    percent = 100 * np.asarray(record["inertia_ratio"])
    edge = float(100 * share(record["noise_edge"], record["total_inertia"]))
    numbers, above = np.arange(1, len(percent) + 1), percent > edge

    ax = open_axes(ax)
    ax.plot(numbers, percent, color=MUTED, lw=0.8, zorder=1)
    ax.scatter(numbers, percent, s=14, c=np.where(above, MIXTURE, MUTED), zorder=2)
    if edge > 0:
        label = f"noise edge ({above.sum()} of {len(above)} axes above)"
        ax.axhline(edge, color=ACCENT, ls="--", lw=1, label=label)
        ax.legend(frameon=False, loc="upper right")
    if log and percent.all():
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=10))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, nbins=6))
    ax.set(xlabel="axis", ylabel="share of the total inertia (%)")
    return finish(ax, show)
