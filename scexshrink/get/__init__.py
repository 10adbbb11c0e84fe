"""Results as tables."""

from ._contributions import contributions
from ._denoised import denoised

__all__ = ["contributions", "denoised"]
