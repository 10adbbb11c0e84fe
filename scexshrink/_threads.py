"""How many threads a call may use, and keeping BLAS out of their way."""

from __future__ import annotations

import sys
import threading
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numba
from threadpoolctl import threadpool_limits

if TYPE_CHECKING:
    from collections.abc import Iterator


def n_threads() -> int:
    """Return ``sc.settings.n_jobs``, at most ``NUMBA_NUM_THREADS``."""
    cores, scanpy = int(numba.config.NUMBA_NUM_THREADS), sys.modules.get("scanpy")
    jobs = int(scanpy.settings.n_jobs) if scanpy else -1
    return max(1, cores + 1 + jobs if jobs < 0 else min(jobs, cores))


class _SharedLimit:
    """The setting belongs to the process, so the last of overlapping calls restores it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.limit = threadpool_limits(limits=1, user_api="blas")
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.limit.restore_original_limits()


#: BLAS threads spin between calls and would take the cores from the kernels. One BLAS
#: thread also keeps the rounding independent of the machine's size.
one_blas_thread = _SharedLimit()
