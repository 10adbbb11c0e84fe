"""Textbook CA of the powered table."""

from __future__ import annotations

from ..._types import Array
from .base import Flavor


class Classic(Flavor):
    """A row's mass is the sum of its powered counts."""

    def mass(self, depth: Array, total: Array) -> Array:
        return total
