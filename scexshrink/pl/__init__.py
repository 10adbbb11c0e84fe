"""Plots.

As in scanpy, each draws into `ax` if given one. With `show=False` it returns the axes;
`show=None` follows `sc.settings.autoshow`.
"""

from ._association import association
from ._beta import beta
from ._biplot import biplot
from ._geodesics import geodesics
from ._inertia import inertia
from ._risk import risk
from ._shares import shares
from ._tree import tree
from ._volcano import volcano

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
