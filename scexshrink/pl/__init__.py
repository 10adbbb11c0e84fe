"""Plots.

As in scanpy, each draws into `ax` if given one. With `show=False` it returns the axes;
`show=None` follows `sc.settings.autoshow`.
"""

from ._beta import beta
from ._conditions import shares, volcano
from ._genes import association, biplot
from ._inertia import inertia
from ._shrinkage import geodesics, risk
from ._tree import tree

__all__ = [
    "association",
    "beta",
    "biplot",
    "geodesics",
    "inertia",
    "risk",
    "shares",
    "tree",
    "volcano",
]
