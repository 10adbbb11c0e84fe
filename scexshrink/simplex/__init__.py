"""The geometry of compositions.

Every function takes dense arrays with the parts along the last axis, so one row or
many, and broadcasts over the other axes. Rows need not sum to 1.
"""

from ._algebra import closure, e_geodesic, m_geodesic, perturb, power
from ._coordinates import (
    aitchison_distance,
    alr,
    alr_inverse,
    clr,
    clr_inverse,
    free_energy,
    kl_divergence,
    negative_entropy,
)

__all__ = [
    "aitchison_distance",
    "alr",
    "alr_inverse",
    "closure",
    "clr",
    "clr_inverse",
    "e_geodesic",
    "free_energy",
    "kl_divergence",
    "m_geodesic",
    "negative_entropy",
    "perturb",
    "power",
]
