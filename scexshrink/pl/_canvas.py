"""What all plots share: their axes, their colours and their cells."""

import warnings
from typing import TypeVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from natsort import natsorted

from .._adata.inputs import arguments
from .._adata.objects import loaded
from .._utils.types import Floats

#: The two geodesics have the colours that they have in the paper.
MIXTURE = "#0072B2"
EXPONENTIAL = "#E69F00"
ACCENT = "#B2182B"
MUTED = "#9A9A9A"
#: The colour of a fall, where `ACCENT` is that of a rise.
FALL = "#2166AC"
#: A change with a smaller adjusted p-value is marked.
SIGNIFICANT = 0.05
#: scanpy's plots with matplotlib, also where its next defaults draw with HoloViews.
SCANPY_PLOTS = getattr(sc.pl, "legacy", sc.pl)
_Drawn = TypeVar("_Drawn", bound=Axes | list[Axes])


def open_axes(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return the caller's axes, or new ones."""
    if ax is None:
        ax = plt.subplots(figsize=size)[1]
    ax.grid(visible=False)
    return ax


def finish(ax: _Drawn, show: bool | None) -> _Drawn | None:
    """Show the figure, or hand the axes back."""
    if not (sc.settings.autoshow if show is None else show):
        return ax
    plt.show()
    return None


def cell_colours(adata: AnnData, color: str | None) -> AnnData:
    """Return a stand-in to draw from, since scanpy's plots write into their object."""
    cells = AnnData(obs=pd.DataFrame(index=np.arange(adata.n_obs).astype(str)))
    if color is not None:
        cells.obs["colour"] = arguments.column(adata, "obs", color).array.copy()
        if (palette := f"{color}_colors") in adata.uns:
            cells.uns["colour_colors"] = list(loaded(adata.uns[palette]))
    return cells


def scatter_cells(
    ax: Axes, cells: AnnData, points: Floats, *, alpha: float = 1.0
) -> None:
    """Draw the result of ``cell_colours`` with scanpy's colours and legend."""
    cells.obsm["X_points"] = points
    first, titles = len(ax.collections), []
    for name in cells.obs:
        column = cells.obs[name]
        if column.dtype.kind in "OU" and column.notna().any():
            # A legend would typeset "$...$" and hide "_...", so it gets stand-ins first.
            labels = column.astype("category")
            if not isinstance(column.dtype, pd.CategoricalDtype):
                labels = labels.cat.reorder_categories(natsorted(labels.cat.categories))
            titles = [str(title) for title in labels.cat.categories]
            cells.obs[name] = labels.cat.rename_categories(
                [f"#{k}" for k in range(len(titles))]
            )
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
        )
    if (dots := ax.collections[first]).get_array() is not None:
        ax.figure.colorbar(dots, ax=ax, pad=0.01, fraction=0.08, aspect=30)
    for text in legend.get_texts() if titles and (legend := ax.get_legend()) else ():
        if text.get_text().startswith("#"):
            text.set(text=titles[int(text.get_text()[1:])], parse_math=False)
    ax.set_title("")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
