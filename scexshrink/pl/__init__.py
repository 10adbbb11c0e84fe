"""Plots.

As in scanpy, each draws into `ax` if given one. With `show=False` it returns the axes;
`show=None` follows `sc.settings.autoshow`. Under `sc.settings.autosave`, a figure is also
saved in `sc.settings.figdir`.
"""

from ._beta import beta
from ._changes import changes
from ._expression import expression
from ._genes import association, biplot
from ._inertia import inertia
from ._quality import quality
from ._samples import samples
from ._shares import shares
from ._shrinkage import geodesics, risk
from ._tree import tree
from ._volcano import volcano

__all__ = [
    "association",
    "beta",
    "biplot",
    "changes",
    "expression",
    "geodesics",
    "inertia",
    "quality",
    "risk",
    "samples",
    "shares",
    "tree",
    "volcano",
]
