"""Checks of plain arguments."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from .log import warn
from .messages import Argument, Message
from .types import Floats, Formula


def listing(choices: Iterable[object], most: int = 30) -> str:
    """Return the choices for a message."""
    names = [repr(choice) for choice in choices]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more if names else "none"


def require_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        msg = f"Unknown {what} {value!r}. The choices are: {listing(choices)}."
        raise ValueError(msg)


def require_formula(formula: object) -> None:
    """Refuse an unknown formula for β*."""
    require_choice("formula", formula, get_args(Formula))


def require_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    number = float(value) if isinstance(value, Real) else -1
    valid = 0 < number < float("inf") or (or_zero and number == 0)
    if isinstance(value, bool) or not valid:
        kind = "zero or a positive" if or_zero else "a positive"
        msg = Message(Argument(name), f" must be {kind}, finite number, not {value!r}.")
        raise ValueError(msg)


def require_count(name: str, value: object, *, or_none: bool = False) -> None:
    """Refuse anything but a whole number from 1 up."""
    if or_none and value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        msg = f"`{name}` must be a positive integer, not {value!r}."
        raise ValueError(msg)


def unit_interval(name: str, values: ArrayLike) -> Floats:
    """Return a copy of weights in float64, unless one is outside [0, 1]."""
    weights = np.array(values, np.float64)
    n_bad = np.count_nonzero(~((weights >= 0) & (weights <= 1)))
    if n_bad:
        msg = (
            f"`{name}` must lie in [0, 1], but {n_bad} of its {weights.size} values "
            "are missing or outside it."
        )
        raise ValueError(msg)
    return weights


def warn_of_idle_formula(formula: Formula, beta: object) -> None:
    """Say so if a formula for β* was chosen along with powers that replace β*."""
    if beta is not None and formula != "published":
        warn("`formula` has no effect, because `beta` is given. Leave one of them out.")


def require_flag(name: str, value: object) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        msg = f"`{name}` must be True or False, not {value!r}."
        raise ValueError(msg)
