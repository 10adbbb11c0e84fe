"""What every flavor answers. The answers here are those of the paper's power CA."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ...._engine.kernels.powers import raise_packed
from ...._engine.survey import Survey
from ...._utils.messages import Argument, Message
from ...._utils.types import Floats, Indices


@dataclass(frozen=True)
class Flavor:
    """Profiles n^β with equal masses, and nothing subtracted.

    The fields are the constants that are fitted to a table, and that new cells reuse.
    """

    #: What all powers are multiplied by.
    power_factor: float = 1.0

    #: Whether 1/D is added to the genes' masses.
    ridge: ClassVar[bool] = False
    #: Whether noise axes are damped by default.
    denoise: ClassVar[bool] = False
    #: The default power of a flavor that takes only one for all cells.
    common_power: ClassVar[float | None] = None
    #: What helps where a few cells hold nearly all of the mass.
    cure_for_mass: ClassVar[str] = Message(
        "Pass ", Argument("flavor", "rarefied"), ", which caps a cell's mass"
    )

    def fitted_to(self, survey: Survey, optimal_powers: Floats | None) -> Self:
        """Return the flavor with its constants for this table."""
        return self

    def on_share_of_counts(self, share: float) -> Self:
        """Return the flavor for cells that measured only genes with this share of τ."""
        return self

    def transform(
        self, value_ptr: Indices, values: Floats, depth: Floats, betas: Floats
    ) -> Floats:
        """Overwrite packed counts, on a scale where one stays 1; return the rows' sums."""
        return raise_packed(value_ptr, betas, values=values)

    def mass(self, depth: Floats, total: Floats) -> Floats:
        """Return the masses of rows whose transformed counts sum to ``total``."""
        return (depth > 0).astype(np.float64)

    def expected_depth(self, depth: Floats) -> Floats | None:
        """Return the depths of the expected profiles, or None to subtract none."""
        return None

    def pooling(self, depth: Floats) -> Floats:
        """Return the weight of each row's counts in the pooled profile."""
        return np.ones_like(depth)
