"""The two pictures of the types, which take any names and need no values in ``X``."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patheffects import withStroke

from .._engine.groups import Groups
from .._utils.types import Floats
from ..pl import _panels as panels
from ..pl._canvas import MUTED, SCANPY_PLOTS
from ..pl._panels import FONT
from ..pl._results import legend_mark
from .tables import Results

#: More points than these only lie on each other.
_MOST_POINTS = 30_000
#: In inches: the side of a map, and the most width of a name.
_SIDE = 4.6
_NAME_WIDTH = 2.2
#: The dot plot has about so many genes at most.
_MOST_MARKERS = 45


def _palette(n_colours: int) -> list[Any]:
    palettes = SCANPY_PLOTS.palettes
    colours = palettes.default_20 if n_colours <= 20 else palettes.default_102
    return [colours[k % len(colours)] for k in range(n_colours)]


def cell_map(places: Floats, groups: Groups, marks: Sequence[str] = ()) -> Axes:
    """Draw the cells by group, with a legend below; any ``marks`` stand in place too."""
    names = [panels.wrapped(name, _NAME_WIDTH) for name in groups.names]
    if marks:
        names = [f"{mark}: {name}" for mark, name in zip(marks, names, strict=True)]
    colours = _palette(len(groups))
    # Samples follow each other in the object, and the last would hide all others.
    shown = np.random.default_rng(0).permutation(len(places))[:_MOST_POINTS]
    ax = plt.subplots(figsize=(_SIDE, _SIDE))[1]
    ax.set_position((0, 0, 1, 1))
    inks = to_rgba_array([*colours, MUTED])[groups.codes[shown]]
    area = float(np.clip(25_000 / len(shown), 1.5, 20))
    ax.scatter(places[shown, 0], places[shown, 1], area, inks, lw=0, rasterized=True)
    ax.set(xticks=[], yticks=[], frame_on=False)
    for mark, cells in zip(marks, groups.members(), strict=False):
        own = places[cells]
        middle = own[np.square(own - np.median(own, axis=0)).sum(axis=1).argmin()]
        text = ax.text(middle[0], middle[1], mark, ha="center", va="center")
        text.set(weight="bold", path_effects=[withStroke(linewidth=3, foreground="w")])
    entries = {n: legend_mark("o", c) for n, c in zip(names, colours, strict=True)}
    n_columns = panels.legend_columns(names, 1.4 * _SIDE)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": n_columns}
    panels.plain_legend(ax, entries, **place, markerscale=1.6)
    return ax


def marker_dots(results: Results) -> Axes:
    """Draw each type's first markers in all types, from the ranking's table."""
    n_each = max(1, min(3, _MOST_MARKERS // len(results.markers)))
    first = pd.concat(own[:n_each] for own in results.markers.values())
    first = first.drop_duplicates("names")
    table = results.tables["markers"]
    rows = table[table["names"].isin(first["names"])]
    types: Sequence[str] = list(results.markers)
    titles = [panels.wrapped(results.titles[name], _NAME_WIDTH) for name in types]
    line = panels.line_height()
    size = (
        1.4 * line * len(first) + 1,
        max(1.6, panels.n_lines(titles)) * line * len(types) + 0.6,
    )
    ax = plt.subplots(figsize=size)[1]
    ax.set_position((0, 0, 1, 1))
    dots = ax.scatter(
        pd.Index(first["names"]).get_indexer(pd.Index(rows["names"])),
        pd.Index(types).get_indexer(pd.Index(rows["group"])),
        140 * rows["pct_nz_group"],
        rows["logfoldchanges"],
        cmap="Reds",
        vmin=0,
        vmax=5,
        edgecolors="0.4",
        lw=0.3,
    )
    style: dict[str, Any] = {"size": FONT, "parse_math": False}
    ax.set_xticks(range(len(first)), first["gene"], rotation=90, **style)
    ax.set_yticks(range(len(types)), titles, **style)
    ax.set(xlim=(-0.7, len(first) - 0.3), ylim=(len(types) - 0.4, -0.6))
    bar_axes = ax.inset_axes(
        (1 + line / size[0], 0, 0.7 * line / size[0], min(1, 2 / size[1]))
    )
    bar = ax.figure.colorbar(dots, cax=bar_axes, extend="both")
    bar.set_label("log$_2$ fold change\nover the other cells", size=FONT)
    bar.ax.tick_params(labelsize=FONT)
    return ax
