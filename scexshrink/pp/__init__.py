"""Preprocessing: from counts to values of genes, and to a graph."""

from ._exshrink import exshrink
from ._james_stein import james_stein
from ._rarefy import rarefy
from ._recipe import recipe

__all__ = ["exshrink", "james_stein", "rarefy", "recipe"]
