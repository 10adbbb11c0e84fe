"""Figures of many panels, whose room for text follows matplotlib's settings.

The places of the panels are worked out from the lines of text around them. That is final
at once, as the labels of points need it to be, and takes no time for hundreds of panels.
"""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend

from .._adata.core.objects import loaded

#: The size of all text, relative to ``rcParams["font.size"]``.
FONT = "small"
#: The height of a line and the width of an average letter, relative to the font's size.
_LINE_SPACING = 1.25
_LETTER_WIDTH = 0.58
#: A panel is this share of ``rcParams["figure.figsize"]``, and at least so many lines.
_SHARE_OF_A_FIGURE = 0.45
_FEWEST_LINES = (17, 13)
#: In lines: the room for the y axis, and between a panel and the next one's text.
_LEFT_LINES = 5.7
_GAP_LINES = 1.2
MOST_COLUMNS = 6


def line_height() -> float:
    """Return the inches of one line of text."""
    return _LINE_SPACING * FontProperties(size=FONT).get_size_in_points() / 72


def text_width(texts: Iterable[str]) -> float:
    """Return about the inches of the longest line among some texts."""
    longest = max((len(line) for text in texts for line in text.split("\n")), default=0)
    return longest * line_height() * _LETTER_WIDTH / _LINE_SPACING


def n_lines(texts: Iterable[str]) -> int:
    """Return the most lines that one of the texts has."""
    return max(text.count("\n") + 1 for text in texts)


def wrapped(text: str, inches: float) -> str:
    """Return a text whose lines fit a width, with nothing left out."""
    n_letters = max(int(inches / text_width(["x"])), 8)
    lines = text.split("\n")
    return "\n".join(textwrap.fill(s, n_letters, break_on_hyphens=False) for s in lines)


def panel_size(n_panels: int) -> tuple[float, float]:
    """Return a panel's width and height in inches. A lone one may be larger."""
    share = _SHARE_OF_A_FIGURE * (1.5 if n_panels == 1 else 1)
    wanted = share * np.array(mpl.rcParams["figure.figsize"])
    width, height = np.maximum(wanted, line_height() * np.array(_FEWEST_LINES))
    return float(width), float(height)


def columns_for(n_panels: int) -> int:
    """Return the number of columns for a figure that is a little wider than tall."""
    if n_panels < 4:
        return n_panels
    n_rows = math.ceil(n_panels / min(math.ceil(1.2 * n_panels**0.5), MOST_COLUMNS))
    return math.ceil(n_panels / n_rows)


def open_panels(
    titles: Sequence[str | None],
    ax: Axes | None,
    *,
    size: tuple[float, float],
    n_columns: int,
    lines_below: float,
    caption: str = "",
    legend: Mapping[str, Artist] | None = None,
) -> list[Axes]:
    """Return a titled panel for each title; a title of None leaves its place empty.

    The ``caption`` stands below all panels, and a legend can stand above them.
    """
    width, height = size
    line = line_height()
    shown = [wrapped(t, width + 2 * line) for t in titles if t is not None]
    if ax is None:
        above = (n_lines(shown) + _GAP_LINES) * line
        step = np.array(
            [width + (_LEFT_LINES + 0.5) * line, height + lines_below * line + above]
        )
        n_rows = math.ceil(len(titles) / n_columns)
        n_in_a_row = legend_columns(legend or (), n_columns * width)
        n_legend_rows = math.ceil(len(legend or ()) / n_in_a_row)
        caption = wrapped(caption, n_columns * step[0] - 2 * line)
        footer = (n_lines([caption]) + 1) * line if caption else 0
        whole = step * (n_columns, n_rows) + (line, footer + 1.5 * n_legend_rows * line)
        figure = plt.figure(figsize=tuple(whole), layout="none")
        if caption:
            figure.text(
                line / whole[0],
                line / 2 / whole[1],
                caption,
                size=FONT,
                parse_math=False,
            )
        if legend:
            plain_legend(figure, legend, loc="upper center", ncols=n_in_a_row)
        axes = []
        for place in (k for k, title in enumerate(titles) if title is not None):
            row, column = divmod(place, n_columns)
            corner = step * (column, n_rows - 1 - row)
            corner += (_LEFT_LINES * line, footer + lines_below * line)
            axes.append(figure.add_axes((*corner / whole, *size / whole)))
    elif len(shown) == 1:
        axes = [ax]
        if legend:
            plain_legend(ax, legend, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        msg = (
            f"`ax` takes one panel, and this figure needs {len(shown)}. Pass one type, "
            "gene and comparison, or leave out `ax`."
        )
        raise ValueError(msg)
    for panel, title in zip(axes, shown, strict=True):
        # With a given height, matplotlib does not measure the axes at each drawing.
        panel.set_title(title, y=1, size=FONT, parse_math=False)
        panel.tick_params(labelsize=FONT)
        panel.grid(visible=False)
    return axes


def say_instead(ax: Axes, text: str) -> None:
    """Fill a panel that has nothing to show with the reason."""
    note = ax.text(0.5, 0.5, text, transform=ax.transAxes, parse_math=False)
    note.set(ha="center", va="center", color="0.4", size=FONT)


def plain_legend(
    owner: Axes | Figure | SubFigure, entries: Mapping[str, Artist], **place: Any
) -> Legend:
    """Add a legend with its names as they are: it would hide "_x", and typeset "$x$"."""
    stand_ins = ["#"] * len(entries)
    style: dict[str, Any] = {"frameon": False, "fontsize": FONT, "handletextpad": 0.2}
    legend = owner.legend(list(entries.values()), stand_ins, **style, **place)
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
    return legend


def marker_of(level: int) -> str:
    """Return the shape of the points at an interaction's level."""
    shapes = "os^DvPX*ph"
    return shapes[level % len(shapes)]


def legend_columns(names: Iterable[str], inches: float) -> int:
    """Return how many of a legend's entries fit side by side."""
    return max(int(inches / (text_width(names) + 4 * line_height())), 1)


def colours_of(adata: AnnData, key: str, names: Sequence[str]) -> dict[str, Any]:
    """Return a colour for each name: those that scanpy has stored, or else unlike ones."""
    column = adata.obs[key]
    stored = list(loaded(adata.uns.get(f"{key}_colors", [])))
    categories = list(map(str, getattr(column.dtype, "categories", [])))
    if len(stored) >= len(categories) and set(names) <= set(categories):
        return {name: stored[categories.index(name)] for name in names}
    palette = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if len(names) > len(palette):
        palette = list(mpl.colormaps["turbo"](np.linspace(0.05, 0.95, len(names))))
    return dict(zip(names, palette, strict=False))
