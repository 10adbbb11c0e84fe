"""How many threads a call may use, and keeping BLAS out of their way."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version

import numba
from threadpoolctl import threadpool_limits


@cache
def _starts_at_one_job() -> bool:
    """Return whether the installed scanpy's own default for ``n_jobs`` is 1."""
    return tuple(map(int, version("scanpy").split(".")[:2])) < (1, 13)


def _cores() -> int:
    limits = [int(numba.config.NUMBA_NUM_THREADS)]
    if hasattr(os, "sched_getaffinity"):  # numba looks only once, at its import
        limits.append(len(os.sched_getaffinity(0)))
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").split(",")[0].strip()
        if outermost.isdecimal() and int(outermost):
            limits.append(int(outermost))
    return min(limits)


def n_threads() -> int:
    """Return the cores that the process may use, or as many as ``n_jobs`` asks for.

    Where scanpy starts ``n_jobs`` at 1, that value is no wish: its own PCA ignores it.
    """
    cores, scanpy = _cores(), sys.modules.get("scanpy")
    jobs = int(scanpy.settings.n_jobs) if scanpy else -1
    if jobs == 1 and _starts_at_one_job():
        return cores
    return max(1, cores + 1 + jobs if jobs < 0 else min(jobs, cores))


_limiting = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS's threads, which spin between calls, from taking the kernels' cores.

    One thread also makes the rounding independent of the machine's size. The setting
    belongs to the process, and only the thread that changed it can change it back. So
    of calls that overlap, the first sets and restores it, and the others leave it alone.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()
