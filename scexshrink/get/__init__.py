"""Results as tables."""

from ._batch_factors import batch_factors
from ._clusters import clusters
from ._contributions import contributions
from ._denoised import denoised
from ._mixing import mixing
from ._reference import reference

__all__ = [
    "batch_factors",
    "clusters",
    "contributions",
    "denoised",
    "mixing",
    "reference",
]
