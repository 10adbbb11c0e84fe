"""Six-point Lagrange interpolation on an evenly spaced grid."""

from typing import Any

import numpy as np

from ..._utils.types import Floats
from .jit import kernel, shared

TAPS = 6
#: A point between grid nodes ``k`` and ``k + 1`` uses the nodes from ``k - BELOW`` on.
BELOW = 2


@shared
def tap_weight(fraction: Any, tap: int) -> Any:
    """Return the weight of one node for a point ``fraction`` of a step above ``k``."""
    numerator = 1.0
    denominator = 1.0
    for other in range(TAPS):
        if other != tap:
            numerator = numerator * (fraction + BELOW - other)
            denominator *= tap - other
    return numerator / denominator


@kernel
def read_windows(table: Floats, rows: Floats, columns: Floats, width: int) -> Floats:
    """Return ``table[rows[i], columns[i] + k]`` for ``k < width``, between nodes.

    All entries of a window share their weights, so the inner loop vectorises.
    """
    out = np.zeros((len(rows), width))
    across = np.empty(TAPS)
    for i in range(len(rows)):
        row = int(rows[i])
        column = int(columns[i])
        window = out[i]
        for b in range(TAPS):
            across[b] = tap_weight(columns[i] - column, b)
        for a in range(TAPS):
            down = tap_weight(rows[i] - row, a)
            for b in range(TAPS):
                source = table[row - BELOW + a, column - BELOW + b :]
                for k in range(width):
                    window[k] += down * across[b] * source[k]
    return out
