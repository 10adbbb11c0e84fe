"""The flavors of CA. No other module tells them apart by name."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from ..._engine.kernels.powers import raise_packed
from ..._engine.kernels.thinning import rarefy_packed
from ..._engine.survey import Survey
from ..._utils.checks import require_choice, require_positive
from ..._utils.log import info
from ..._utils.messages import Argument, Message
from ..._utils.types import Floats, Indices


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


class Classic(Flavor):
    """A row's mass is the sum of its powered counts."""

    def mass(self, depth: Floats, total: Floats) -> Floats:
        return total


class Depth(Flavor):
    """A row's mass is its depth."""

    ridge = True
    denoise = True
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


#: The common depth is this quantile of the depths, so that most cells can be thinned to it.
_QUANTILE = 0.15
#: A row weighs at most as much as one of this many times the common depth. That keeps a
#: deep batch from choosing the axes.
_HEAVIEST = 10


@dataclass(frozen=True)
class Rarefied(Flavor):
    """A count becomes the mean of its power over all thinnings to ``target_depth``."""

    #: The common depth N₀; zero if it is yet to be fitted.
    target_depth: float = 0.0

    ridge = True
    denoise = True
    common_power: ClassVar[float] = 0.5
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


FlavorName: TypeAlias = Literal["depth", "chipower", "classic", "rarefied"]

FLAVORS: dict[str, Flavor] = {
    "depth": Depth(),
    "chipower": Flavor(),
    "classic": Classic(),
    "rarefied": Rarefied(),
}


def choose_flavor(name: str, target_depth: float | None) -> Flavor:
    """Return the flavor of this name, with the common depth if one is given."""
    require_choice("flavor", name, FLAVORS)
    if target_depth is None:
        return FLAVORS[name]
    if not isinstance(FLAVORS[name], Rarefied):
        cause = Message(Argument("target_depth"), " has no meaning for ")
        cure = ". Leave it out, or pass the flavor 'rarefied'."
        raise ValueError(Message(cause, Argument("flavor", name), cure))
    require_positive("target_depth", target_depth)
    return Rarefied(target_depth=float(target_depth))
