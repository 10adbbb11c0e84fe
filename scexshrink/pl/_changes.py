"""The changes of some genes or sets in all types at once."""

from collections.abc import Sequence
from typing import cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2DBase, ScaledTranslation

from .._utils.checks import require_count
from .._utils.docs import documented
from .._utils.log import warn
from . import _panels as panels
from ._canvas import finish, open_axes
from ._panels import FONT
from ._results import (
    chosen_names,
    fold_label,
    legend_mark,
    read_results,
    remarks_legend,
)

_N_NAMES = 5
#: In lines of text: the least side of a tile, and the most length of a name.
_TILE_LINES = 1.3
_NAME_LINES = 22
#: The colours span this share of the fold changes, so that one huge change hides no others.
_COLOURED = 0.95


@documented
def changes(
    table: pd.DataFrame,
    names: str | Sequence[str] | None = None,
    *,
    n_names: int = _N_NAMES,
    groups: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot the fold changes of genes or sets as colours, with a column for each type.

    A dot marks an adjusted p-value below 0.05. It is a triangle if one condition lacks the
    gene. What was not tested stays blank.

    Parameters
    ----------
    table
        What :func:`scexshrink.tl.compare_genes` or :func:`scexshrink.tl.compare_gene_sets`
        returned, or some of its types.
    names
        The genes or sets to draw. `None` takes the strongest calls of each type and
        comparison.
    n_names
        How many calls of each those are.
    {groups, ax, show}
    """
    require_count("n_names", n_names)
    if names is not None and n_names != _N_NAMES:
        warn(
            "`n_names` has no effect, because `names` is given. Leave one of them out."
        )
    rows, untested = read_results(table, groups)
    shown = chosen_names("names", names, rows) or _strongest(rows, n_names)
    title, labels, column_of = _columns(rows)
    labels += [f"{name} (not tested)" for name in untested]
    rows = rows.assign(
        column=column_of, row=pd.Index(shown).get_indexer(pd.Index(rows["names"]))
    )
    # Of genes that share a symbol, the one with the least p-value is drawn.
    rows = (
        rows[rows["row"] >= 0].sort_values("pvals").drop_duplicates(["row", "column"])
    )

    longest = _NAME_LINES * panels.line_height()
    shown, labels = (
        [panels.wrapped(s, longest) for s in texts] for texts in (shown, labels)
    )
    ax = open_axes(ax or _new_axes(shown, labels))
    _draw_tiles(ax, rows, (len(shown), len(labels)))
    _mark_calls(ax, rows)
    ax.set_xticks(
        np.arange(len(labels)), labels, size=FONT, rotation=90, parse_math=False
    )
    ax.set_yticks(np.arange(len(shown)), shown, size=FONT, parse_math=False)
    ax.set_title(panels.wrapped(title, longest), size=FONT, parse_math=False)
    return finish(ax, show, "changes")


def _strongest(rows: pd.DataFrame, n_names: int) -> list[str]:
    """Return each column's first calls; or if there is none at all, its least p-values."""
    calls = rows[rows["called"]]
    candidates = (rows if calls.empty else calls).sort_values("pvals", kind="stable")
    column = ["group", "comparison"]
    by_column = candidates.drop_duplicates([*column, "names"]).groupby(column)["names"]
    firsts = by_column.head(n_names).sort_index()
    return list(firsts.unique())


def _columns(rows: pd.DataFrame) -> tuple[str, list[str], "pd.Series[int]"]:
    """Return a title, each column's label, and each row's column."""
    keys = ["group", "comparison"]
    columns = rows.drop_duplicates(keys)
    several = columns["comparison"].nunique() > 1
    labels = []
    for group, comparison, replicates in columns[[*keys, "replicates"]].to_numpy():
        words = [group] * (group != "all" or not several) + [comparison] * several
        labels.append(": ".join(words) + f" ({replicates})" * bool(replicates))
    title = "" if several else columns["comparison"].iloc[0]
    return title, labels, rows.groupby(keys, sort=False).ngroup()


def _new_axes(names: Sequence[str], labels: Sequence[str]) -> Axes:
    line = panels.line_height()
    width = len(labels) * max(_TILE_LINES, panels.n_lines(labels) + 0.2) * line
    height = len(names) * max(_TILE_LINES, panels.n_lines(names)) * line
    # The legend and the colours' scale stand on the right.
    size = (
        panels.text_width(names) + max(width, 6 * line) + 17 * line,
        panels.text_width(labels) + max(height, 14 * line) + 4 * line,
    )
    return plt.subplots(figsize=size, layout="constrained")[1]


def _draw_tiles(ax: Axes, rows: pd.DataFrame, shape: tuple[int, int]) -> None:
    folds = np.full(shape, np.nan)
    folds[rows["row"], rows["column"]] = rows["logfoldchanges"]
    reach = np.nanquantile(np.abs(folds), _COLOURED) or 1
    # The middle of these colours is grey, which tells no change from a blank.
    tiles = ax.pcolormesh(
        np.arange(shape[1] + 1) - 0.5,
        np.arange(shape[0] + 1) - 0.5,
        np.ma.masked_invalid(folds),
        cmap="coolwarm",
        vmin=-reach,
        vmax=reach,
    )
    ax.set(ylim=(shape[0] - 0.5, -0.5), facecolor="white")
    # The scale has one size in lines of text, however many tiles there are.
    line = panels.line_height()
    from_corner = ax.figure.dpi_scale_trans + ScaledTranslation(
        1, 1, cast("Affine2DBase", ax.transAxes)
    )
    scale_axes = ax.inset_axes(
        (line, -13 * line, line, 7 * line), transform=from_corner
    )
    scale = ax.figure.colorbar(tiles, cax=scale_axes, extend="both")
    scale.set_label(fold_label(rows).replace(" of the", "\nof the"), size=FONT)
    scale.ax.tick_params(labelsize=FONT)


def _mark_calls(ax: Axes, rows: pd.DataFrame) -> None:
    calls = rows[rows["called"]]
    for marker, own in calls.groupby("marker"):
        ax.scatter(
            own["column"], own["row"], 12, color="0.1", marker=str(marker), lw=0.6
        )
    entries = {"adjusted p < 0.05": legend_mark("o"), **remarks_legend(calls)}
    entries["blank: not tested"] = legend_mark("")
    panels.plain_legend(
        ax, entries, loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0
    )
