"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, ParamSpec, TypeVar, cast
from zlib import crc32

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from ..._utils.log import notify

P = ParamSpec("P")
R = TypeVar("R")

# No fast-math flag that would let a NaN slip past a check or change a comparison.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}

# numba renews its cache only when a kernel's own file changes, and would keep the old
# code of a helper after an upgrade. So the cached name carries a checksum of them all.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_EDITION = f"{crc32(b''.join(map(Path.read_bytes, _SOURCES))):08x}"


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait. numba sends this event only when its disk cache misses."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("scexshrink."):
            self.said = True
            notify(
                "scexshrink compiles each step on its first use, which takes some seconds. "
                "Later runs reuse the result."
            )

    def on_end(self, event: Any) -> None:
        """Say nothing more."""


event.register("numba:compile", _CompileNotice())


def _read_only(value: object) -> object:
    if not isinstance(value, np.ndarray):
        return value
    view = np.ascontiguousarray(value).view()
    view.flags.writeable = False
    return view


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, and keep the result on disk.

    Positional arrays arrive read-only and contiguous. A kernel thus cannot change its
    input, and one compiled version serves writable and read-only buffers. Arrays to
    write into are passed by keyword.
    """
    function.__qualname__ += f"_{_EDITION}"
    compiled = uncached = numba.njit(function, nogil=True, **_OPTIONS)
    # numba refuses a cache if neither the package's folder nor the user's is writable.
    with suppress(RuntimeError):
        compiled = numba.njit(function, nogil=True, cache=True, **_OPTIONS)

    @wraps(function)
    def call(*args: Any, **outputs: Any) -> Any:
        nonlocal compiled
        try:
            return compiled(*map(_read_only, args), **outputs)
        except (OSError, EOFError, UnpicklingError):  # the disk is full, or once was
            compiled = uncached
            return compiled(*map(_read_only, args), **outputs)

    return cast("Callable[P, R]", call)


def shared(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call a function that stays plain Python for everybody else."""
    return cast("Callable[P, R]", register_jitable(**_OPTIONS)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call a line or two from an inner loop, always inlined."""
    registered = register_jitable(forceinline=True, **_OPTIONS)(function)
    return cast("Callable[P, R]", registered)
