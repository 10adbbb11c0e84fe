"""What changed between conditions: the genes, and the shares of the types."""

import math
import textwrap
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import NullLocator

from .._adata.inputs import arguments
from .._adata.inputs.study import Study
from .._adata.objects import require_anndata
from .._adata.steps.conditions import percentages, share_changes
from .._utils.checks import listing, require_choice, require_count
from .._utils.docs import documented
from ._canvas import ACCENT, FALL, MUTED, SIGNIFICANT, finish, label_points, open_axes

_OF_A_PANEL = ["group", "condition", "reference"]
_COLUMNS = *_OF_A_PANEL, "names", "logfoldchanges", "pvals", "pvals_adj"
#: In inches: a panel's width and height, and the room for its title and its axes' labels.
_PANEL = (2.7, 2.2)
_GAP = (0.7, 1.05)
#: The share of a type's row that its conditions spread over.
_BAND = 0.7
#: Where the axis turns from linear, which can show a zero, to logarithmic; in percent.
_LINEAR_UP_TO = 0.5


def _grid(n_panels: int) -> list[Axes]:
    """Return new panels whose places are final, as their labels need them to be."""
    n_columns = n_panels if n_panels < 4 else min(math.ceil(1.2 * n_panels**0.5), 6)
    shape = np.array([n_columns, math.ceil(n_panels / n_columns)])
    step = np.add(_PANEL, _GAP)
    figure = plt.figure(figsize=tuple(size := shape * step + 0.1))
    corners = ((k % n_columns, shape[1] - 1 - k // n_columns) for k in range(n_panels))
    origins = ((corner * step + (0.65, 0.5)) / size for corner in corners)
    return [figure.add_axes((*origin, *_PANEL / size)) for origin in origins]


def _draw(ax: Axes, genes: pd.DataFrame, title: str, n_genes: int) -> None:
    genes = genes.sort_values("pvals", kind="stable")
    surprise = -np.log10(np.maximum(genes["pvals"], 1e-300))
    points = np.c_[genes["logfoldchanges"], surprise]
    found = (genes["pvals_adj"] < SIGNIFICANT).to_numpy()
    up, down = found & (points[:, 0] > 0), found & (points[:, 0] <= 0)
    for some, colour in ((~found, MUTED), (up, ACCENT), (down, FALL)):
        x, y = points[some].T
        ax.scatter(x, y, s=5, c=colour, linewidths=0, rasterized=True)
    reach = 1.15 * max(np.abs(points[:, 0]).max(), 1)
    ax.set(xlim=(-reach, reach), ylim=(0, 1.2 * max(points[:, 1].max(), 2)))
    ax.set_xlabel("log₂ fold change", fontsize=8)
    ax.set_ylabel("−log₁₀ p", fontsize=8)
    tally = f"{up.sum():,} up, {down.sum():,} down"
    ax.set_title(f"{title}\n{tally}", fontsize=9, parse_math=False)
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
    is_ours = isinstance(table, pd.DataFrame) and set(_COLUMNS) <= set(table)
    if not is_ours or table.empty:
        msg = (
            "Pass rows of the table of `tl.compare_genes`, with its columns "
            f"{listing(_COLUMNS)}."
        )
        raise ValueError(msg)
    for name in (chosen := arguments.names("groups", groups)):
        require_choice("group", name, table["group"].astype(str).unique())
    table = table[table["group"].astype(str).isin(chosen)] if chosen else table
    panels = table.groupby(_OF_A_PANEL, observed=True, sort=False)
    if ax is not None and len(panels) > 1:
        msg = (
            f"`ax` takes one panel, and these rows need {len(panels)}. Pass one type "
            "and condition."
        )
        raise ValueError(msg)
    axes = _grid(len(panels)) if ax is None else [ax]
    for panel, ((group, condition, reference), genes) in zip(axes, panels, strict=True):
        title = f"{group}: {condition} against {reference}"
        title = textwrap.fill(title, 40, max_lines=2, placeholder="…")
        _draw(panel, genes, title, n_genes)
    return finish(axes[0] if len(axes) == 1 else axes, show)


@documented
def shares(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str = "cluster",
    reference: str | int | None = None,
    covariates: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot each sample's share of each type, with what the test of shares found.

    Each type has a row, in which a sample is a point, and a line joins a pair. A change
    whose adjusted p-value in :func:`scexshrink.tl.compare_shares` is below 0.05 is marked
    on the right, with its fold change against the types that hold steady.

    Parameters
    ----------
    adata
        An object whose rows are cells. Only `obs` is read.
    {condition_key, replicate_key}
    groupby
        The `obs` column with the types.
    {reference, covariates, ax, show}
    """
    require_anndata(adata)
    keys = condition_key, replicate_key, groupby
    study = Study(adata, *keys, reference, covariates, of_cells=True)
    table = share_changes(study, designs := study.designs())
    percent = percentages(study)
    conditions, types = study.samples.conditions, study.strata.groups.names
    order = [study.reference, *designs]
    offsets = _BAND * ((np.argsort(order) + 0.5) / len(order) - 0.5)
    heights = np.arange(len(types)) + offsets[conditions.codes, None]
    size = 7.5, 1.3 + 0.17 * len(types) * len(order)
    ax = open_axes(ax or plt.subplots(figsize=size, layout="constrained")[1])

    for design in (design for design in designs.values() if design.paired):
        ends = np.stack([percent, heights], axis=2)[np.c_[design.first, design.second]]
        lines = list(ends.swapaxes(1, 2).reshape(-1, 2, 2))
        ax.add_collection(LineCollection(lines, colors=MUTED, linewidths=0.5, zorder=1))
    own = [conditions.codes == k for k in order]
    dots = [ax.scatter(percent[i], heights[i], 14, lw=0, alpha=0.8) for i in own]
    legend = ax.legend(
        dots, ["#"] * len(dots), loc="lower center", ncols=3, frameon=False
    )
    legend.set_bbox_to_anchor((0.5, 1))
    for text, k in zip(legend.get_texts(), order, strict=True):
        text.set(text=conditions.names[k], parse_math=False)  # a legend would hide "_x"
    for _, row in table[table["pvals_adj"] < SIGNIFICANT].iterrows():
        rose = row["logfoldchanges"] > 0
        offset = offsets[conditions.names.index(row["condition"])]
        height = types.index(row["group"]) + offset
        verdict = (
            f"{'▲' if rose else '▼'} {2 ** abs(row['logfoldchanges']):,.1f}-fold, "
            f"adjusted p = {row['pvals_adj']:.1g}"
        )
        mark = ax.text(1.01, height, verdict, fontsize=8, va="center")
        mark.set(transform=ax.get_yaxis_transform(), color=ACCENT if rose else FALL)
    for k in range(0, len(types), 2):
        ax.axhspan(k - 0.5, k + 0.5, color="0.95", lw=0, zorder=0)
    ax.set_xscale("symlog", linthresh=_LINEAR_UP_TO, linscale=0.4)
    ax.set_xticks(ticks := [0, 0.5, 1, 2, 5, 10, 20, 50, 100], map(str, ticks))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_yticks(range(len(types)), types, fontsize=9, parse_math=False)
    ax.set_xlim(0.8 * percent.min() - 0.05, 1.2 * percent.max())
    ax.set(ylim=(len(types) - 0.5, -0.5), xlabel="percent of the sample's cells")
    return finish(ax, show)
