"""Results as tables."""

from ._batch_factors import batch_factors
from ._contributions import contributions
from ._denoised import denoised
from ._mixing import mixing
from ._reference import reference

__all__ = ["batch_factors", "contributions", "denoised", "mixing", "reference"]
