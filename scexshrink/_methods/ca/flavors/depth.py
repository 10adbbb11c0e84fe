"""Each cell at its own power, less what an average cell of its depth would show."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from ...._engine.survey import Survey
from ...._utils.types import Floats
from .base import Flavor


class Depth(Flavor):
    """A row's mass is its depth."""

    ridge = denoise = True
    #: The power that stabilises Poisson variance caps the mean of β*.
    max_mean_power: ClassVar[float] = 0.5

    def fitted_to(self, survey: Survey, optimal_powers: Floats | None) -> Self:
        if optimal_powers is None:
            return self
        mean = float(np.average(optimal_powers, weights=survey.depth))
        cap = self.max_mean_power
        return replace(self, power_factor=cap / mean if mean > cap else 1.0)

    def mass(self, depth: Floats, total: Floats) -> Floats:
        return depth

    def expected_depth(self, depth: Floats) -> Floats | None:
        return depth
