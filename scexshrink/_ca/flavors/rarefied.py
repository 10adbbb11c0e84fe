"""Every cell taken, in expectation, to one common depth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._counts.survey import Survey
from ..._kernels.thinning import rarefy_packed
from ..._messages import Argument, Message
from ..._runtime import info
from ..._types import Array
from .base import Flavor

_QUANTILE = 0.15
#: A row weighs at most as much as one of this many times the common depth.
_HEAVIEST = 10


@dataclass(frozen=True)
class Rarefied(Flavor):
    """A count becomes the mean of its power over all thinnings to ``target_depth``."""

    #: The common depth N₀; zero if it is yet to be fitted.
    target_depth: float = 0.0

    ridge = denoise = True
    common_power = 0.5
    cure_for_mass = Message(
        "Pass a ", Argument("target_depth"), " near the depth of the other cells"
    )

    def fitted_to(self, survey: Survey, optimal_powers: Array | None) -> Self:
        target = self.target_depth or survey.depth_quantile(_QUANTILE)
        info(f"    taking every cell to a depth of {target:.10g} counts")
        return replace(self, target_depth=target)

    def on_share_of_counts(self, share: float) -> Self:
        return replace(self, target_depth=share * self.target_depth)

    def transform(
        self, value_ptr: Array, values: Array, depth: Array, betas: Array
    ) -> Array:
        shares = self.target_depth / np.maximum(depth, self.target_depth)
        power = float(betas.max(initial=0))  # they are all the same
        return rarefy_packed(value_ptr, shares, power, values=values)

    def mass(self, depth: Array, total: Array) -> Array:
        return np.minimum(depth, _HEAVIEST * self.target_depth)

    def expected_depth(self, depth: Array) -> Array | None:
        return np.minimum(depth, self.target_depth)

    def pooling(self, depth: Array) -> Array:
        mass = self.mass(depth, depth)
        return np.asarray(np.divide(mass, depth, np.ones_like(mass), where=depth > 0))
