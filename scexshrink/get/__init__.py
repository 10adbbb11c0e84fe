"""Stored results as tables."""

from ._contributions import contributions

__all__ = ["contributions"]
