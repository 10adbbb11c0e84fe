"""How much memory the machine, its container or a job scheduler allows."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .messages import Message

_MEMBERSHIPS = Path("/proc/self/cgroup")
_ROOT = Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Yield the files of the process's control group and all above it, in both versions."""
    groups = [(_ROOT, "/"), (_ROOT / "memory", "/")]
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append((_ROOT / "memory" if controllers else _ROOT, group))
    for root, group in groups:
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            yield root / folder / "memory.max"
            yield root / folder / "memory.limit_in_bytes"


def _memory_limit() -> float:
    limits = [float("inf")]
    for file in _limit_files():
        with suppress(OSError, ValueError):  # it is absent, or says "max"
            limits.append(int(file.read_text()))
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(KeyError):  # and only Windows has this
        kilobytes = ctypes.c_ulonglong()
        windows = vars(ctypes)["windll"].kernel32
        windows.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        limits.append(1024 * kilobytes.value)
    return min(limit for limit in limits if limit > 0)


def format_bytes(size: float) -> str:
    """Return a size in the unit that a person would use."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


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
