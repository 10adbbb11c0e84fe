"""The flavors' names, which the command line needs before it imports numpy."""

from typing import Literal, TypeAlias

FlavorName: TypeAlias = Literal["depth", "chipower", "classic", "rarefied"]
