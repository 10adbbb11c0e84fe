"""What the figures with a point for each sample share: its place, its pairs and a trend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._adata.conditions.study import Study
from .._engine.groups import Groups
from .._utils.types import Array, Floats, Indices
from ._canvas import MUTED
from ._results import with_column


def treatments(study: Study) -> Groups:
    """Return the samples grouped by level and condition, with the references first."""
    samples = study.samples
    codes = np.zeros(len(samples), np.int64)
    names: list[str] = []
    for level in study.levels:
        for condition in study.conditions:
            members = (samples.levels == level) & (samples.conditions == condition)
            codes[members] = len(names)
            name = with_column(condition, study.request.condition_key)
            if study.level_key:
                name += f", {with_column(level, study.level_key)}"
            names.append(name)
    return Groups(codes, tuple(names)).limited_to(np.ones(len(samples), bool))


def join_replicates(
    ax: Axes, study: Study, shown: Indices, points: Floats, order: Array
) -> None:
    """Draw a line through each replicate's samples at one level, in their ``order``.

    ``points`` is the ``shown`` samples × sets of points × 2, with a line in each set.
    """
    samples = study.samples
    levels = np.unique(samples.levels, return_inverse=True)[1]
    series = samples.replicates * (levels.max() + 1) + levels
    if len(np.unique(series)) == len(series):  # only the levels can be paired
        series = samples.replicates
    lines: list[Any] = []
    for own in Groups.numbered(series[shown]).members():
        if len(own) > 1:
            lines += list(points[own[np.argsort(order[own])]].swapaxes(0, 1))
    if lines:
        ax.add_collection(LineCollection(lines, colors=MUTED, linewidths=0.5, zorder=1))


def trend_line(
    doses: Floats, values: Floats, one_count: float
) -> tuple[Floats, Floats]:
    """Return doses and values along the least-squares line of the values' logs.

    ``one_count`` is the value that one count has. Half of it is added, for the zeros.
    """
    line = np.polynomial.Polynomial.fit(doses, np.log(values + one_count / 2), 1)
    along, logs = line.linspace(50)
    return np.real(along), np.maximum(np.exp(logs) - one_count / 2, 0)
