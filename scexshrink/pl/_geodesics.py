from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import estimators, simplex
from .._utils.docs import documented
from ._canvas import EXPONENTIAL, MIXTURE, finish, open_axes

_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])


@documented
def geodesics(
    counts: ArrayLike,
    *,
    target: ArrayLike | None = None,
    labels: Sequence[str] = ("1", "2", "3"),
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    r"""Plot both geodesics from an observed point to the target, in a ternary plot.

    Parameters
    ----------
    counts
        Three counts or proportions. If they are whole numbers, the James–Stein and the
        exponential estimate are marked on their paths.
    target
        Three parts, or `None` for the uniform composition.
    labels
        The names of the parts.
    {ax, show}
    """
    end = np.ones(3) if target is None else target
    for name, value in (("counts", counts), ("target", end), ("labels", labels)):
        if np.shape(value) != (3,):
            msg = (
                f"A ternary plot has three parts, but `{name}` has shape "
                f"{np.shape(value)}. Pick three, or sum the parts into three groups."
            )
            raise ValueError(msg)
    steps = np.linspace(0, 1, 200)
    paths = [
        simplex.m_geodesic(counts, end, steps) @ _CORNERS,
        simplex.e_geodesic(counts, end, steps) @ _CORNERS,
    ]
    estimates = []
    if not np.any(np.asarray(counts) % 1):
        estimates = [
            estimators.james_stein(counts, target=end) @ _CORNERS,
            estimators.exponential(counts, target=end) @ _CORNERS,
        ]

    ax = open_axes(ax)
    ax.fill(*_CORNERS.T, facecolor="none", edgecolor="0.2", lw=1)
    for corner, label, rise in zip(_CORNERS, labels, (-9, -9, 7), strict=True):
        ax.annotate(
            label,
            corner,
            (0, rise),
            textcoords="offset points",
            ha="center",
            va="center",
            parse_math=False,
        )
    styles = [
        (MIXTURE, "mixture geodesic", "James–Stein"),
        (EXPONENTIAL, "exponential geodesic", "exponential"),
    ]
    for path, (colour, name, _) in zip(paths, styles, strict=True):
        ax.plot(*path.T, color=colour, lw=1.8, label=name)
    ax.plot(*paths[0][0], "o", color="black", ms=5, label="observed")
    ax.plot(*paths[0][-1], "o", mec="black", mfc="white", ms=5, label="target")
    for estimate, (colour, _, name) in zip(estimates, styles, strict=False):
        ax.plot(
            *estimate, "D", color=colour, mec="white", ms=6, label=f"{name} estimate"
        )
    ax.legend(
        frameon=False, loc="upper left", bbox_to_anchor=(0.66, 1), fontsize="small"
    )
    ax.set_aspect("equal")
    ax.set_axis_off()
    return finish(ax, show)
