"""Preprocessing: from counts to values of genes, and to a graph."""

from ._doublets import doublets
from ._exshrink import exshrink
from ._james_stein import james_stein
from ._quality import quality
from ._rarefy import rarefy
from ._recipe import recipe

__all__ = ["doublets", "exshrink", "james_stein", "quality", "rarefy", "recipe"]
