"""Cutting work into parts, and running them on as many threads as a call may use."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import joblib
import numba
from threadpoolctl import threadpool_limits

from .log import has_scanpy_1_13


def _cores() -> int:
    limits = [int(numba.config.NUMBA_NUM_THREADS), int(joblib.cpu_count())]
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").split(",")[0].strip()
        if outermost.isdecimal() and int(outermost):
            limits.append(int(outermost))
    return min(limits)


def n_threads() -> int:
    """Return the cores that the process may use, or as many as ``n_jobs`` asks for.

    Where scanpy starts ``n_jobs`` at 1, that value is ignored, as its own PCA does.
    """
    cores = _cores()
    scanpy = sys.modules.get("scanpy")
    jobs = int(scanpy.settings.n_jobs) if scanpy else -1
    if jobs == 1 and not has_scanpy_1_13():
        return cores
    return max(1, cores + 1 + jobs if jobs < 0 else min(jobs, cores))


def spans(length: int, size: int) -> list[slice]:
    """Cut so many rows into runs of ``size``, which bounds the memory of work on them."""
    return [slice(first, min(first + size, length)) for first in range(0, length, size)]


Result = TypeVar("Result")


def in_threads(
    work: Callable[..., Result],
    items: Sequence[Any],
    *more: Iterable[Any],
    most_threads: int | None = None,
) -> Generator[Result, None, None]:
    """Yield what ``map(work, items, *more)`` does, in order.

    Only a few are under way at a time. That bounds the memory, and the wait after
    Ctrl-C or an error.
    """
    threads = 1 if len(items) <= 1 else min(n_threads(), most_threads or len(items))
    if threads == 1:
        yield from map(work, items, *more)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for arguments in zip(items, *more, strict=True):
            pending.append(pool.submit(work, *arguments))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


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


@contextmanager
def one_openmp_thread() -> Iterator[None]:
    """Keep the libraries that are imported by now, such as scikit-learn, on one thread.

    OpenMP's threads do not survive a fork, and a child that waits for them hangs for ever.
    They would also add their sums in an order that varies from run to run.
    """
    with threadpool_limits(limits=1, user_api="openmp"):
        yield
