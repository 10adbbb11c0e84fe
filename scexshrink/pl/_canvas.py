"""What all plots share: their axes, their colours, their cells and their labels."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from natsort import natsorted

from .._adata.core import arguments
from .._adata.core.objects import loaded
from .._utils.types import Floats

#: The two geodesics have the colours that they have in the paper.
MIXTURE = "#0072B2"
EXPONENTIAL = "#E69F00"
ACCENT = "#B2182B"
MUTED = "#9A9A9A"
#: The colour of a fall, where `ACCENT` is that of a rise.
FALL = "#2166AC"
#: scanpy's plots with matplotlib, also where its next defaults draw with HoloViews.
SCANPY_PLOTS = getattr(sc.pl, "legacy", sc.pl)
_Drawn = TypeVar("_Drawn", bound=Axes | list[Axes])
# All lengths are in points. Spots are tried ring by ring, outward from the point.
_GAPS = np.arange(3.0, 120, 5)
_TURNS = np.radians([0, *np.outer(np.arange(15, 180, 15), [1, -1]).ravel(), 180])
_CLEARANCE = 2.5
_LEADER_FROM = 6
#: The size of a point's label, relative to that of other text.
_LABEL_SIZE = 0.8


def open_axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is None:
        ax = plt.subplots(figsize=size)[1]
    ax.grid(visible=False)
    return ax


def finish(ax: _Drawn, show: bool | None, name: str) -> _Drawn | None:
    """Save the figure as ``name`` if scanpy would; then show it, or return the axes."""
    settings = sc.settings
    if settings.autosave:
        settings.figdir.mkdir(parents=True, exist_ok=True)
        path = (
            settings.figdir
            / f"{name}{settings.plot_suffix}.{settings.file_format_figs}"
        )
        np.ravel(np.array(ax))[0].get_figure().figure.savefig(path, bbox_inches="tight")
    if not (sc.settings.autoshow if show is None else show):
        return ax
    plt.show()
    return None


def cell_colours(adata: AnnData, color: str | None) -> AnnData:
    """Return a stand-in to draw from, since scanpy's plots write into their object."""
    cells = AnnData(obs=pd.DataFrame(index=np.arange(adata.n_obs).astype(str)))
    if color is not None:
        cells.obs["colour"] = arguments.column(adata, "obs", color).array.copy()
        palette = f"{color}_colors"
        if palette in adata.uns:
            cells.uns["colour_colors"] = list(loaded(adata.uns[palette]))
    return cells


def scatter_cells(
    ax: Axes, cells: AnnData, points: Floats, *, alpha: float = 1.0
) -> None:
    """Draw the result of ``cell_colours`` with scanpy's colours and legend."""
    cells.obsm["X_points"] = points
    first = len(ax.collections)
    titles = []
    for name in cells.obs:
        column = cells.obs[name]
        if column.dtype.kind in "OU" and column.notna().any():
            # A legend would typeset "$...$" and hide "_...", so it gets stand-ins first.
            labels = column.astype("category")
            if not isinstance(column.dtype, pd.CategoricalDtype):
                labels = labels.cat.reorder_categories(natsorted(labels.cat.categories))
            titles = [str(title) for title in labels.cat.categories]
            stand_ins = [f"#{k}" for k in range(len(titles))]
            cells.obs[name] = labels.cat.rename_categories(stand_ins)
    with warnings.catch_warnings():
        # matplotlib's notices to scanpy, on which our caller cannot act
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        SCANPY_PLOTS.embedding(
            cells,
            "points",
            color=next(iter(cells.obs.columns), None),
            size=float(np.clip(2500 / len(points) ** 0.5, 2, 120)),
            alpha=alpha,
            na_color=MUTED,
            frameon=True,
            colorbar_loc=None,  # scanpy would ask pyplot's current figure for it
            title="",
            ax=ax,
            show=False,
            save=False,  # under autosave, scanpy would save and close a half-drawn figure
        )
    dots = ax.collections[first]
    if dots.get_array() is not None:
        ax.figure.colorbar(dots, ax=ax, pad=0.01, fraction=0.08, aspect=30)
    legend = ax.get_legend()
    for text in legend.get_texts() if titles and legend else ():
        if text.get_text().startswith("#"):
            text.set(text=titles[int(text.get_text()[1:])], parse_math=False)
    ax.set_title("")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))


def write_beside(ax: Axes, text: str, point: Any, offset: Any, **style: Any) -> Text:
    """Write text as it is, with no typesetting, so many points away from a point."""
    style = {"ha": "center", "va": "center", "parse_math": False, **style}
    return ax.annotate(text, point, tuple(offset), textcoords="offset points", **style)


def _spots(point: Floats, half: Floats, heading: float) -> tuple[Floats, Floats]:
    """Return centres for a box around a point, best first, with their gaps."""
    angles = heading + _TURNS
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    to_rim = np.min(half / np.maximum(np.abs(directions), 1e-9), axis=1)
    centres = point + (to_rim + _GAPS[:, None])[:, :, None] * directions
    return centres.reshape(-1, 2), np.repeat(_GAPS, len(angles))


def label_points(
    ax: Axes, points: Floats, names: Sequence[str], colours: Sequence[str]
) -> None:
    """Name points, the first ones first. Call it once the limits are final."""
    ax.apply_aspect()
    per_pixel = 72 / ax.figure.dpi
    anchors = ax.transData.transform(points) * per_pixel
    origin = ax.transData.transform([0, 0]) * per_pixel
    low, high = ax.get_window_extent().get_points() * per_pixel
    size = _LABEL_SIZE * plt.rcParams["font.size"]
    taken = anchors
    sizes = np.full(anchors.shape, _CLEARANCE)

    labels = zip(points, anchors, names, colours, strict=True)
    for point, anchor, name, colour in labels:
        text = write_beside(ax, name, point, (0, 0), color=colour, size=size, zorder=5)
        text.set_path_effects([withStroke(linewidth=2, foreground="white")])
        half = np.array(text.get_window_extent().size) * per_pixel / 2 + 1
        centres, gaps = _spots(anchor, half, np.arctan2(*(anchor - origin)[::-1]))
        clashes = np.all(np.abs(centres[:, None] - taken) < half + sizes, axis=2)
        outside = np.any((centres - half < low) | (centres + half > high), axis=1)
        best = np.argmin(clashes.sum(axis=1) + outside)
        offset = tuple(centres[best] - anchor)
        text.set_position(offset)
        taken = np.vstack([taken, centres[best]])
        sizes = np.vstack([sizes, half])
        if gaps[best] > _LEADER_FROM:
            line = {"arrowstyle": "-", "lw": 0.4, "color": "0.35", "patchA": None}
            reach = np.array(offset) * (gaps[best] + 1) / np.hypot(*offset)
            arrow = {**line, "shrinkA": 0, "shrinkB": 1}
            write_beside(ax, "", point, reach, arrowprops=arrow, zorder=4)
