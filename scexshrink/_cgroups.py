"""The limits that a container or a job scheduler sets through Linux's control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIPS, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """Yield the process's group and all groups above it, in both versions of cgroups."""
    groups = [(_ROOT, "/"), (_ROOT / controller, "/")]
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                groups.append((_ROOT / controller if controllers else _ROOT, group))
    for root, group in groups:
        inner = Path(group.lstrip("/"))
        yield from (root / part for part in (inner, *inner.parents))


def _numbers(folder: Path, *files: str) -> list[int]:
    """Return the numbers in some files, or none if there is no limit."""
    with suppress(OSError, ValueError):
        numbers = [
            int(word) for file in files for word in (folder / file).read_text().split()
        ]
        return numbers if min(numbers) > 0 else []
    return []


def memory_limits() -> list[int]:
    """Return every limit on memory, in bytes."""
    files = "memory.max", "memory.limit_in_bytes"
    return [
        n
        for folder in _folders("memory")
        for file in files
        for n in _numbers(folder, file)
    ]


def core_limits() -> list[int]:
    """Return every quota of processor time, as a number of cores, rounded up."""
    versions = ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    quotas = (
        _numbers(folder, *files) for folder in _folders("cpu") for files in versions
    )
    return [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2]
