"""The geometry of compositions.

Every function takes dense arrays with the parts along the last axis, so one row or
many, and broadcasts over the other axes. Rows need not sum to 1.
"""

from ._geometry import (
    aitchison_distance,
    alr,
    alr_inverse,
    closure,
    clr,
    clr_inverse,
    e_geodesic,
    free_energy,
    kl_divergence,
    m_geodesic,
    negative_entropy,
    perturb,
    power,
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
