"""The volcano plot of genes or gene sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._utils.checks import require_count
from .._utils.docs import documented
from .._utils.types import Floats
from ._canvas import ACCENT, FALL, MUTED, finish, label_points
from ._panels import FONT, columns_for, n_lines, open_panels, panel_size, wrapped
from ._results import chosen_names, fold_label, read_results, remarks_legend

_LABELS_BY_DEFAULT = 6
#: To turn a panel's points into pixels, a PDF keeps a canvas of the whole figure. So the
#: points of more panels than this stay vectors.
_MOST_RASTERIZED = 6
#: A panel with fewer points, such as one of gene sets, has larger ones.
_FEW_POINTS = 300
_ROOM_FOR_SETS = 1.4


@documented
def volcano(
    table: pd.DataFrame,
    *,
    groups: str | Sequence[str] | None = None,
    genes: str | Sequence[str] | None = None,
    n_genes: int | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | list[Axes] | None:
    """Plot each gene's p-value against its fold change, in a panel for each type.

    Genes with an adjusted p-value below 0.05 are red if they rise, and blue if they fall.
    A gene that one condition lacks is a triangle, since its fold change has no bound. The
    caption lists untested types.

    Parameters
    ----------
    table
        What :func:`scexshrink.tl.compare_genes` or :func:`scexshrink.tl.compare_gene_sets`
        returned, or some of its rows.
    {groups}
    genes
        Genes or sets to name in each panel that has them.
    n_genes
        How many others to name, from the least p-value on. `None` is six, or none if
        `genes` is given.
    {ax/panels, show/panels}
    """
    require_count("n_genes", n_genes, or_none=True)
    rows, untested = read_results(table, groups)
    named = chosen_names("genes", genes, rows)
    if n_genes is None:
        n_genes = 0 if named else _LABELS_BY_DEFAULT

    panels = [own for _, own in rows.groupby(["group", "comparison"], sort=False)]
    width, height = panel_size(len(panels))
    if "leading_genes" in rows:  # the names of sets need more room
        width = _ROOM_FOR_SETS * width
        height = _ROOM_FOR_SETS * height
    axes = open_panels(
        [_title(own) for own in panels],
        ax,
        size=(width, height),
        n_columns=columns_for(len(panels)),
        lines_below=2.5 + n_lines([fold_label(rows)]),
        caption=f"Not tested: {'; '.join(untested)}." if untested else "",
        legend=remarks_legend(rows),
    )
    for panel, own in zip(axes, panels, strict=True):
        _draw_points(panel, own, rasterized=len(panels) <= _MOST_RASTERIZED)
        _name_points(panel, own, named, n_genes)
    return finish(axes[0] if len(axes) == 1 else axes, show, "volcano")


def _title(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    n_up = np.count_nonzero(rows["called"] & rows["rises"])
    tally = f"{n_up:,} up, {rows['called'].sum() - n_up:,} down"
    numbers = "; ".join(filter(None, [first["replicates"], tally]))
    of_type = "" if first["group"] == "all" else f"{first['group']}: "
    return f"{of_type}{first['comparison']}\n{numbers}"


def _points(rows: pd.DataFrame) -> Floats:
    surprise = -np.log10(np.maximum(rows["pvals"], 1e-300))
    return np.column_stack([rows["logfoldchanges"], surprise])


def _draw_points(ax: Axes, rows: pd.DataFrame, *, rasterized: bool) -> None:
    points = _points(rows)
    colours = np.where(rows["called"], np.where(rows["rises"], ACCENT, FALL), MUTED)
    styles = pd.DataFrame(
        {
            "called": rows["called"].to_numpy(),
            "colour": colours,
            "marker": rows["marker"].to_numpy(),
        }
    )
    area = 14 if len(rows) < _FEW_POINTS else 5
    for (_, colour, marker), some in styles.groupby(list(styles)):
        ax.scatter(
            points[some.index, 0],
            points[some.index, 1],
            s=14 if marker != "o" else area,
            marker=str(marker),
            color=str(colour),
            linewidths=0,
            rasterized=rasterized,
        )
    reach = 1.15 * np.nanmax(np.abs(points[:, 0])) or 1
    ax.set(xlim=(-reach, reach), ylim=(0, 1.2 * np.nanmax(points[:, 1], initial=2)))
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(fold_label(rows), size=FONT)
    ax.set_ylabel("−log$_{10}$ p", size=FONT)


def _name_points(
    ax: Axes, rows: pd.DataFrame, named: Sequence[str], n_more: int
) -> None:
    is_named = rows["names"].isin(named)
    others = rows[~is_named].sort_values("pvals", kind="stable")
    labelled = pd.concat([rows[is_named], others[:n_more]])
    room = 0.7 * ax.bbox.width / ax.figure.dpi
    names = [wrapped(name, room) for name in labelled["names"]]
    label_points(ax, _points(labelled), names, ["0.1"] * len(names))
