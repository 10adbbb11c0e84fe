"""Where a table's profiles are kept between passes, and how precisely it is solved."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.blocks.table import Table
from ..._engine.kernels.vector import LANES
from ..._engine.survey import Survey
from ..._utils.log import warn
from ..._utils.memory import fits_in_memory, format_bytes
from .solver import EXACT_DIMENSION

#: Up to this many entries a pass takes milliseconds. Such a table is held in memory
#: wherever it comes from, and solved until the axes themselves have settled.
SMALL = 2**24
_BYTES_PER_ROW = 300


@dataclass(frozen=True)
class Plan:
    """How a table of this size and kind is stored and solved."""

    dtype: np.dtype[Any]
    small: bool
    #: Whether the profiles stay in this process's memory.
    resident: bool
    #: The most bytes that they take, and whether there is room for them elsewhere.
    size: int
    storable: bool

    @classmethod
    def choose(
        cls, table: Table, survey: Survey, most_small_rows: float = np.inf
    ) -> Plan:
        """Choose the precision from the data alone, so that all formats agree.

        In a mostly filled table the profiles can agree to many digits, as they do at
        small powers, and float32 would lose their differences.
        """
        n_cells = np.count_nonzero(survey.depth)
        n_genes = survey.used.sum()
        precise = survey.density > 0.5 or min(n_cells, n_genes) <= EXACT_DIMENSION
        small = survey.n_stored <= SMALL and table.n_rows <= most_small_rows
        dtype = np.dtype(np.float64 if precise else np.float32)
        resident = small or table.in_memory
        size = int(survey.n_genes.sum()) * (dtype.itemsize + 1)
        size += _BYTES_PER_ROW * table.n_rows
        storable = resident or table.has_room_for(size)
        return cls(
            dtype=dtype, small=small, resident=resident, size=size, storable=storable
        )

    @property
    def width(self) -> int:
        """How many vectors a pass takes: more where reading outweighs multiplying."""
        cached = self.resident or (self.storable and fits_in_memory(self.size))
        return LANES if cached else 4 * LANES

    @contextmanager
    def keeping(self, profiles: Table) -> Iterator[Table]:
        """Yield profiles that are made only once, if there is room for them."""
        if self.resident:
            yield profiles.held()
        elif self.storable:
            with profiles.stored() as stored:
                yield stored
        else:
            warn(
                f"The temporary folder has no room for {format_bytes(self.size)} of "
                "profiles, so every pass reads the counts again. Set TMPDIR to a larger "
                "disk to save time."
            )
            yield profiles
