"""Messages from the Python calls, with their cures as the command line takes them."""

from __future__ import annotations

import re

_FLAGS = {
    r"`layer='([^']*)'`": r"--layer \1",
    r"`layer=None`": "no --layer",
    r"`n_comps=(\d+)`": r"--n-comps \1",
    r"`n_comps`": "--n-comps",
    r"`flavor='(\w+)'`": r"--flavor \1",
    r"`target_depth`": "--target-depth",
    r"`adata\.raw\.to_adata\(\)`": "--raw",
    r"pass `check_values=False`": "use `check_values=False` in Python",
}


def in_flags(message: str) -> str:
    """Return the message with flags in place of arguments."""
    for argument, flag in _FLAGS.items():
        message = re.sub(argument, flag, message)
    return message
