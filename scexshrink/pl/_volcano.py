import math
import textwrap
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._adata.inputs import arguments
from .._utils.checks import listing, require_choice, require_count
from .._utils.docs import documented
from ._canvas import ACCENT, FALL, MUTED, SIGNIFICANT, finish
from ._labels import label_points

_COLUMNS = (
    "group",
    "condition",
    "reference",
    "names",
    "logfoldchanges",
    "pvals",
    "pvals_adj",
)
#: In inches: a panel's width and height, and the room for its title and its axes' labels.
_PANEL = (2.7, 2.2)
_GAP = (0.7, 1.05)


def _grid(n_panels: int) -> list[Axes]:
    """Return new panels whose places are final, as their labels need them to be."""
    n_columns = n_panels if n_panels < 4 else min(math.ceil(1.2 * n_panels**0.5), 6)
    shape = np.array([n_columns, math.ceil(n_panels / n_columns)])
    step = np.add(_PANEL, _GAP)
    figure = plt.figure(figsize=tuple(size := shape * step + 0.1))
    corners = ((k % n_columns, shape[1] - 1 - k // n_columns) for k in range(n_panels))
    return [
        figure.add_axes((*(corner * step + (0.65, 0.5)) / size, *_PANEL / size))
        for corner in corners
    ]


def _draw(ax: Axes, genes: pd.DataFrame, title: str, n_genes: int) -> None:
    genes = genes.sort_values("pvals", kind="stable")
    points = np.c_[
        genes["logfoldchanges"], -np.log10(np.maximum(genes["pvals"], 1e-300))
    ]
    found = (genes["pvals_adj"] < SIGNIFICANT).to_numpy()
    up, down = found & (points[:, 0] > 0), found & (points[:, 0] <= 0)
    for some, colour in ((~found, MUTED), (up, ACCENT), (down, FALL)):
        ax.scatter(
            points[some, 0],
            points[some, 1],
            s=5,
            c=colour,
            linewidths=0,
            rasterized=True,
        )
    reach = 1.15 * max(np.abs(points[:, 0]).max(), 1)
    ax.set(xlim=(-reach, reach), ylim=(0, 1.2 * max(points[:, 1].max(), 2)))
    ax.set_xlabel("log₂ fold change", fontsize=8)
    ax.set_ylabel("−log₁₀ p", fontsize=8)
    ax.set_title(
        f"{title}\n{up.sum():,} up, {down.sum():,} down", fontsize=9, parse_math=False
    )
    ax.tick_params(labelsize=8)
    ax.grid(visible=False)
    names = list(map(str, genes["names"][:n_genes]))
    label_points(ax, points[: len(names)], names, ["0.1"] * len(names))


@documented
def volcano(
    table: pd.DataFrame,
    *,
    groups: str | Sequence[str] | None = None,
    n_genes: int = 6,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Plot each gene's p-value against its fold change, in a panel for each type.

    Genes with an adjusted p-value below 0.05 are red if they rise, and blue if they fall.

    Parameters
    ----------
    table
        What :func:`scexshrink.tl.compare_genes` returned, or some of its rows.
    groups
        The types to draw. `None` is all.
    n_genes
        How many genes to name in each panel, from the least p-value on.
    ax
        The axes to draw into, if there is only one panel.
    show
        Show the figure; if not, return the axes, or a list of them for several panels.
    """
    require_count("n_genes", n_genes)
    if (
        not isinstance(table, pd.DataFrame)
        or not set(_COLUMNS) <= set(table)
        or table.empty
    ):
        msg = (
            "Pass rows of the table of `tl.compare_genes`, with its columns "
            f"{listing(_COLUMNS)}."
        )
        raise ValueError(msg)
    for name in (chosen := arguments.names("groups", groups)):
        require_choice("group", name, table["group"].astype(str).unique())
    table = table[table["group"].astype(str).isin(chosen)] if chosen else table
    panels = table.groupby(
        ["group", "condition", "reference"], observed=True, sort=False
    )
    if ax is not None and len(panels) > 1:
        msg = (
            f"`ax` takes one panel, and these rows need {len(panels)}. Pass one type "
            "and condition."
        )
        raise ValueError(msg)
    axes = _grid(len(panels)) if ax is None else [ax]
    for panel, ((group, condition, reference), genes) in zip(axes, panels, strict=True):
        title = f"{group}: {condition} against {reference}"
        _draw(
            panel,
            genes,
            textwrap.fill(title, 40, max_lines=2, placeholder="…"),
            n_genes,
        )
    return finish(axes[0] if len(axes) == 1 else axes, show)
