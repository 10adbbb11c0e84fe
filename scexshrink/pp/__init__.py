"""Preprocessing: shrinking each cell's profile."""

from ._exshrink import exshrink
from ._james_stein import james_stein

__all__ = ["exshrink", "james_stein"]
