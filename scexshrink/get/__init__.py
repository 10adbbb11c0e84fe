"""Results as tables."""

from ._clusters import clusters
from ._contributions import contributions
from ._denoised import batch_factors, denoised
from ._mixing import mixing
from ._reference import reference
from ._samples import samples

__all__ = [
    "batch_factors",
    "clusters",
    "contributions",
    "denoised",
    "mixing",
    "reference",
    "samples",
]
