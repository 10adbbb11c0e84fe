"""What the running process allows and wants to hear: memory and messages.

scanpy's settings are read only if scanpy has been imported. Until then nobody can have
changed them, and the import would take longer than embedding a small sample.
"""

from __future__ import annotations

import inspect
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from numba.core import event

from ._cgroups import memory_limits
from ._messages import Message

_PACKAGE = str(Path(__file__).parent) + os.sep
_VERBOSITY_INFO = 2
_BAR_DELAY = 1.0  # seconds; work that ends sooner shows no bar


def _scanpy() -> Any:
    return sys.modules.get("scanpy")


def format_bytes(size: float) -> str:
    """Return a size in the unit that a person would use."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def _memory_limit() -> float:
    limits = [float("inf"), *memory_limits()]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits)


def fits_in_memory(size: float) -> bool:
    """Return whether the machine or its container has this many bytes."""
    return size <= _memory_limit()


def require_memory(size: float, what: str, cure: str) -> None:
    """Refuse a request for more bytes than the machine or its container has."""
    if not fits_in_memory(size):
        msg = (
            f"{what} would need {format_bytes(size)} of memory, and this machine has "
            f"{format_bytes(_memory_limit())}. "
        )
        raise MemoryError(Message(msg, cure))


def info(message: str) -> None:
    """Log through scanpy, which shows it from ``sc.settings.verbosity = "info"``."""
    if _scanpy():
        _scanpy().logging.info(message)


def notify(message: str) -> None:
    """Tell the user, at scanpy's default verbosity, of something that needs no action."""
    if _scanpy():
        _scanpy().logging.warning(message)
    else:
        sys.stderr.write(message + "\n")


def warn(message: str) -> None:
    """Issue a ``UserWarning`` that points at the caller's line."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


class _Progress:
    """One bar for all passes of a call, whose number is not known beforehand."""

    def __init__(self, title: str) -> None:
        from tqdm import tqdm

        self.title, self.passes = title, 0
        self.bar = tqdm(
            delay=_BAR_DELAY,
            leave=False,
            miniters=0,
            bar_format="{desc} |{bar}| {n_fmt}/{total_fmt} blocks [{elapsed}]",
        )

    def start_pass(self, n_blocks: int) -> Callable[[], object]:
        self.passes += 1
        self.bar.total = n_blocks
        self.bar.set_description_str(f"{self.title}, pass {self.passes}", refresh=False)
        self.bar.update(-self.bar.n)
        return self.bar.update


_progress: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextmanager
def progress(title: str) -> Iterator[None]:
    """Log ``title`` and show a bar for the passes made inside, if scanpy is verbose."""
    with ExitStack() as stack:
        stack.callback(_COMPILE_NOTICE.say_if_done)
        if _scanpy() and _scanpy().settings.verbosity >= _VERBOSITY_INFO:
            info(title)
            current = _Progress(title)
            stack.callback(current.bar.close)
            stack.callback(_progress.reset, _progress.set(current))
        yield


def shows_progress() -> bool:
    """Return whether a bar is counting blocks."""
    return _progress.get() is not None


def start_pass(n_blocks: int) -> Callable[[], object]:
    """Announce a pass over the data; call the result once for each finished block."""
    current = _progress.get()
    return current.start_pass(n_blocks) if current else lambda: None


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait. numba sends this event only when its disk cache misses."""

    #: When the wait that was announced began; None if none is under way.
    since: float | None = None

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if self.since is None and module.startswith(f"{__package__}."):
            self.since = time.monotonic()
            notify("scexshrink is compiling kernels, which later runs reuse ...")

    def on_end(self, event: Any) -> None:
        """Say nothing, since more kernels may follow in the same step."""

    def say_if_done(self) -> None:
        """End the notice, so that it is not blamed for a later wait, such as umap's."""
        if self.since is not None:
            notify(f"... done after {time.monotonic() - self.since:.0f} s.")
            self.since = None


_COMPILE_NOTICE = _CompileNotice()
event.register("numba:compile", _COMPILE_NOTICE)
