"""Labels that stay clear of each other, of their points and of the frame."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from .._utils.types import Floats

# All lengths are in points. Spots are tried ring by ring, outward from the point.
_GAPS = np.arange(3.0, 120, 5)
_TURNS = np.radians([0, *np.outer(np.arange(15, 180, 15), [1, -1]).ravel(), 180])
_CLEARANCE = 2.5
_LEADER_FROM = 6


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
    taken, sizes = anchors, np.full(anchors.shape, _CLEARANCE)

    for point, anchor, name, colour in zip(
        points, anchors, names, colours, strict=True
    ):
        text = ax.annotate(
            name,
            point,
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=colour,
            fontsize=8,
            parse_math=False,
            path_effects=[withStroke(linewidth=2, foreground="white")],
            zorder=5,
        )
        half = np.array(text.get_window_extent().size) * per_pixel / 2 + 1
        centres, gaps = _spots(anchor, half, np.arctan2(*(anchor - origin)[::-1]))
        clashes = np.all(np.abs(centres[:, None] - taken) < half + sizes, axis=2)
        outside = np.any((centres - half < low) | (centres + half > high), axis=1)
        best = np.argmin(clashes.sum(axis=1) + outside)
        offset = tuple(centres[best] - anchor)
        text.set_position(offset)
        taken, sizes = np.vstack([taken, centres[best]]), np.vstack([sizes, half])
        if gaps[best] > _LEADER_FROM:
            line = {"arrowstyle": "-", "lw": 0.4, "color": "0.35", "patchA": None}
            reach = np.array(offset) * (gaps[best] + 1) / np.hypot(*offset)
            ax.annotate(
                "",
                point,
                xytext=tuple(reach),
                textcoords="offset points",
                arrowprops={**line, "shrinkA": 0, "shrinkB": 1},
                zorder=4,
            )
