"""Each sample's barcodes, by their verdicts."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullFormatter, PercentFormatter

from .._adata.core.objects import loaded, own_copy
from .._adata.quality.record import VERDICTS, read_quality
from .._utils.docs import documented
from . import _panels as panels
from ._canvas import ACCENT, EXPONENTIAL, MIXTURE, MUTED, finish
from ._panels import FONT
from ._results import legend_mark

_COLOURS = dict(zip(VERDICTS, [MIXTURE, MUTED, ACCENT, EXPONENTIAL], strict=True))
_N_BINS = 30
#: So many panels can be read side by side on a laptop's screen.
_MOST_COLUMNS = 5


@documented
def quality(
    adata: AnnData, *, ax: Axes | None = None, show: bool | None = None
) -> Axes | list[Axes] | None:
    """Plot depth against mitochondrial share for each sample, by verdict.

    It shows the barcodes that :func:`scexshrink.pp.quality` saw, also after the others are
    gone; of a large sample, a random part. A sample that may have failed is named in red.
    Without mitochondrial genes, each panel is a histogram of depth.

    Parameters
    ----------
    adata
        An object that went through that call.
    {ax/panels, show/panels}
    """
    record = read_quality(adata)
    table = own_copy(record["samples"])
    points = pd.DataFrame({k: loaded(values) for k, values in record["points"].items()})
    titles = [
        f"{name}{': may have failed' if row['failed'] else ''}\n"
        f"{row['cell']:,} cells of {row['barcodes']:,}"
        for name, row in table.iterrows()
    ]
    axes = panels.open_panels(
        titles,
        ax,
        size=panels.panel_size(len(table)),
        n_columns=min(panels.columns_for(len(table)), _MOST_COLUMNS),
        lines_below=3.5,
        legend={v: legend_mark("o", _COLOURS[v]) for v in VERDICTS if table[v].any()},
    )
    depths = points["depth"].min() / 1.3, points["depth"].max() * 1.3
    # A droplet with a count or two can have any share.
    most_mito = points["mito_share"][points["verdict"] != VERDICTS.index("empty")].max()
    for k, panel in enumerate(axes):
        own = points[points["sample"] == k]
        if np.isnan(most_mito):
            _draw_histogram(panel, own, depths)
        else:
            _draw_points(panel, own, most_mito)
        panel.set(xscale="log", xlim=depths)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.set_xlabel("counts", size=FONT)
        if table["failed"].iloc[k]:
            panel.title.set(color=ACCENT, weight="bold")
    return finish(axes[0] if len(axes) == 1 else axes, show, "quality")


def _draw_points(ax: Axes, points: pd.DataFrame, most_mito: float) -> None:
    for code, own in points.groupby("verdict"):
        colour = _COLOURS[VERDICTS[int(str(code))]]
        dots = ax.scatter(own["depth"], own["mito_share"], 5, color=colour, lw=0)
        dots.set(alpha=0.6, rasterized=True)
    top = max(1.05 * most_mito, 0.1)
    ax.set_ylim(-0.02 * top, top)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_ylabel("mitochondrial share", size=FONT)


def _draw_histogram(
    ax: Axes, points: pd.DataFrame, depths: tuple[float, float]
) -> None:
    by_verdict = [points["depth"][points["verdict"] == k] for k in range(len(VERDICTS))]
    edges = np.geomspace(*depths, _N_BINS + 1).tolist()
    colours = list(_COLOURS.values())
    ax.hist(by_verdict, edges, color=colours, histtype="stepfilled", stacked=True)
    ax.set_ylabel("barcodes", size=FONT)
