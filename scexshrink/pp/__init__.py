"""Preprocessing: shrinking each cell's profile."""

from ._exshrink import exshrink

__all__ = ["exshrink"]
