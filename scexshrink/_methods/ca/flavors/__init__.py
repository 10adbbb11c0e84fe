"""The flavors of CA. Nothing outside this package tells them apart by name."""

from dataclasses import replace
from typing import Any

from ...._utils.checks import listing, require_choice, require_positive
from ...._utils.messages import Argument, Message
from .base import Flavor
from .classic import Classic
from .depth import Depth
from .rarefied import Rarefied

__all__ = ["FLAVORS", "Flavor", "choose_flavor"]

FLAVORS: dict[str, Flavor] = {
    "depth": Depth(),
    "chipower": Flavor(),
    "classic": Classic(),
    "rarefied": Rarefied(),
}


def choose_flavor(name: str, **constants: Any) -> Flavor:
    """Return a flavor, with those of the positive ``constants`` that are not None."""
    require_choice("flavor", name, FLAVORS)
    given = {key: value for key, value in constants.items() if value is not None}
    for key, value in given.items():
        if not hasattr(FLAVORS[name], key):
            owners = [other for other in FLAVORS if hasattr(FLAVORS[other], key)]
            msg = Message(
                Argument(key),
                " has no meaning for ",
                Argument("flavor", name),
                f". Leave it out, or pass the flavor {listing(owners)}.",
            )
            raise ValueError(msg)
        require_positive(key, value)
    return replace(FLAVORS[name], **{key: float(value) for key, value in given.items()})
