"""Textbook CA of the powered table."""

from __future__ import annotations

from ...._utils.types import Floats
from .base import Flavor


class Classic(Flavor):
    """A row's mass is the sum of its powered counts."""

    def mass(self, depth: Floats, total: Floats) -> Floats:
        return total
