"""Textbook CA of the powered table."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .base import Flavor

if TYPE_CHECKING:
    from ..._types import Array


class Classic(Flavor):
    """A row's mass is the sum of its powered counts."""

    def mass(self, depth: Array, total: Array) -> Array:
        return total
