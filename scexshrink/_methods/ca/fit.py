"""What an analysis has learnt from a table."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._engine.groups import positions_in
from ..._utils.types import Floats, Formula, Indices, Mask
from .flavors import Flavor


@dataclass(frozen=True)
class PowerRule:
    """How each cell gets its power."""

    kind: Literal["optimal", "constant", "per_cell"] = "constant"
    #: The constant, or the name of the column that has a power for each cell.
    given: float | str | None = None
    formula: Formula = "published"
    #: The number of genes from which β* was computed, the empty ones included.
    n_genes: int = 0


@dataclass(frozen=True)
class Cells:
    """The rows of a fit. Vectors have one value for each cell."""

    mass: Floats
    #: Each cell's part of the total inertia; None if a user has deleted it.
    inertia: Floats | None
    #: The principal coordinates F before and after damping; cells × axes, in float32.
    undamped: Floats
    coordinates: Floats
    #: The powers as used. Log-ratio analysis has none.
    powers: Floats | None = None
    #: False if some cells that took part were dropped afterwards.
    complete: bool = True

    def in_order(self, order: Indices) -> "Cells":
        """Return the cells at these positions."""
        undamped = self.undamped[order]
        is_damped = self.coordinates is not self.undamped
        return Cells(
            mass=self.mass[order],
            inertia=None if self.inertia is None else self.inertia[order],
            undamped=undamped,
            coordinates=self.coordinates[order] if is_damped else undamped,
            powers=None if self.powers is None else self.powers[order],
        )


@dataclass(frozen=True)
class Genes:
    """The columns of a fit. A gene that took no part has zeros throughout."""

    #: The mean profile c.
    mass: Floats
    inertia: Floats | None
    #: The standard coordinates G; genes × axes.
    standard: Floats
    #: How many genes took part, including any that were dropped afterwards.
    n_fitted: int

    @property
    def used(self) -> Mask:
        """The mask of the genes that took part."""
        return self.mass > 0

    @property
    def complete(self) -> bool:
        """Whether no gene that took part was dropped afterwards."""
        return bool(self.used.sum() == self.n_fitted)

    def columns_of(self, positions: Indices) -> Indices:
        """Turn positions among all genes into those among the used ones; -1 stays."""
        return np.append(positions_in(self.used), np.int32(-1))[positions]


@dataclass(frozen=True)
class Centres:
    """What is subtracted from the profiles; batches × genes that took part.

    With several batches there is one more row, the last, for all cells as one batch.
    """

    #: The pooled profile τ, from which a cell's expected profile e follows.
    pooled: Floats
    #: The mean of p − e.
    centre: Floats
    batches: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A correspondence analysis or a log-ratio analysis. Vectors run over the axes."""

    kind: Literal["ca", "lra"]
    flavor: Flavor
    #: S², undamped.
    inertia: Floats
    total_inertia: float
    noise_edge: float
    damping: Floats
    mean_power: float
    ridge: float
    cells: Cells
    genes: Genes
    #: None where the mean profile is all that is known of the table's centre.
    centres: Centres | None
    power_rule: PowerRule

    @property
    def inertia_ratio(self) -> Floats:
        """Each axis's share of the total inertia."""
        return self.inertia / (self.total_inertia or 1)

    @property
    def principal_genes(self) -> Floats:
        """The genes' principal coordinates G·S; genes × axes."""
        return self.genes.standard * np.sqrt(self.inertia)

    @property
    def singular_vectors(self) -> Floats:
        """V, whose squares are the genes' contributions; genes × axes."""
        root = np.sqrt(self.genes.mass + self.ridge)
        return np.asarray(self.genes.standard * root[:, None])

    @property
    def loadings(self) -> Floats:
        """What turns p − e − centre into F; the genes that took part × axes."""
        return self.genes.standard[self.genes.used] / self.mean_power
