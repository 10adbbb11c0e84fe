"""Every cell taken, in expectation, to one common depth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._engine.kernels.thinning import rarefy_packed
from ...._engine.survey import Survey
from ...._utils.log import info
from ...._utils.messages import Argument, Message
from ...._utils.types import Floats, Indices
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

    def fitted_to(self, survey: Survey, optimal_powers: Floats | None) -> Self:
        target = self.target_depth or survey.depth_quantile(_QUANTILE)
        info(f"    taking every cell to a depth of {target:.10g} counts")
        return replace(self, target_depth=target)

    def on_share_of_counts(self, share: float) -> Self:
        return replace(self, target_depth=share * self.target_depth)

    def transform(
        self, value_ptr: Indices, values: Floats, depth: Floats, betas: Floats
    ) -> Floats:
        shares = self.target_depth / np.maximum(depth, self.target_depth)
        power = float(betas.max(initial=0))  # they are all the same
        return rarefy_packed(value_ptr, shares, power, values=values)

    def mass(self, depth: Floats, total: Floats) -> Floats:
        return np.minimum(depth, _HEAVIEST * self.target_depth)

    def expected_depth(self, depth: Floats) -> Floats | None:
        return np.minimum(depth, self.target_depth)

    def pooling(self, depth: Floats) -> Floats:
        mass = self.mass(depth, depth)
        return np.divide(mass, depth, np.ones_like(mass), where=depth > 0)
