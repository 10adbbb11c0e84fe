"""Warnings, notices and progress bars, as far as the user wants to hear them.

scanpy's settings are read only if scanpy has been imported. Until then nobody can have
changed them, and the import would take longer than embedding a small sample.
"""

import inspect
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .errors import ScexshrinkWarning

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_VERBOSITY_INFO = 2
_BAR_DELAY = 1.0  # seconds; work that ends sooner shows no bar


def _scanpy() -> Any:
    return sys.modules.get("scanpy")


def info(message: str) -> None:
    """Log through scanpy, which shows it from ``sc.settings.verbosity = "info"``."""
    if _scanpy():
        _scanpy().logging.info(message)


#: What prints the notices as a part of the command line's own report, if that is running.
_printing: ContextVar[Callable[[str], None] | None] = ContextVar(
    "printing", default=None
)
_notifying = threading.Lock()


@contextmanager
def printing_notices(show: Callable[[str], None]) -> Iterator[None]:
    """Send the notices that are given inside to ``show``."""
    token = _printing.set(show)
    try:
        yield
    finally:
        _printing.reset(token)


def notify(message: str) -> None:
    """Say what was done for the user. It shows wherever warnings do, but not as one."""
    scanpy = _scanpy()
    show = _printing.get()
    if show:
        show(message)
    elif not scanpy:
        sys.stderr.write(message + "\n")
    elif scanpy.settings.verbosity > 0:
        # scanpy starts each line of its default level with "WARNING".
        with _notifying:
            verbosity = scanpy.settings.verbosity
            scanpy.settings.verbosity = max(verbosity, _VERBOSITY_INFO)
            try:
                info(message)
            finally:
                scanpy.settings.verbosity = verbosity


def warn(message: str) -> None:
    """Issue our warning, which points at the caller's line."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(message, ScexshrinkWarning, stacklevel=level)


class _Progress:
    """One bar for all passes of a call, whose number is not known beforehand."""

    def __init__(self, title: str) -> None:
        from tqdm import tqdm

        self.title = title
        self.passes = 0
        layout = "{desc} |{bar}| {n_fmt}/{total_fmt} blocks [{elapsed}]"
        self.bar = tqdm(delay=_BAR_DELAY, leave=False, miniters=0, bar_format=layout)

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


@cache
def has_scanpy_1_13() -> bool:
    """Return whether scanpy is at least 1.13, with its new arguments and defaults."""
    return tuple(map(int, version("scanpy").split(".")[:2])) >= (1, 13)
