"""What the figures with a point for each sample share: its place, its pairs and a trend."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._adata.conditions.study import Study
from .._engine.groups import Groups
from .._utils.types import Floats, Indices, Mask
from ._canvas import MUTED


def treatments(study: Study) -> Groups:
    """Return the samples grouped by level and condition, with the references first."""
    samples = study.samples
    codes = np.zeros(len(samples), np.int64)
    names: list[str] = []
    for level in study.levels:
        for condition in study.conditions:
            codes[(samples.levels == level) & (samples.conditions == condition)] = len(
                names
            )
            names.append(f"{condition}, {level}" if study.level_key else condition)
    return Groups(codes, tuple(names)).limited_to(np.ones(len(samples), bool))


def _series(study: Study, order: Floats, shown: Mask) -> Iterator[Indices]:
    """Yield the samples of each replicate that has several at one level, in ``order``."""
    samples = study.samples
    levels = np.unique(samples.levels, return_inverse=True)[1]
    series = samples.replicates * (levels.max() + 1) + levels
    if len(np.unique(series)) == len(series):  # only the levels can be paired
        series = samples.replicates
    for members in Groups.numbered(np.where(shown, series, -1)).members():
        if len(members) > 1:
            yield members[np.argsort(order[members])]


def join_replicates(
    ax: Axes, study: Study, points: Floats, order: Floats, shown: Mask
) -> None:
    """Draw lines through each replicate's ``points``, which are samples × types × 2."""
    lines: list[Any] = [
        line
        for own in _series(study, order, shown)
        for line in points[own].swapaxes(0, 1)
    ]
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
