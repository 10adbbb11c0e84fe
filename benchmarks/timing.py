"""Timing two sides in turn, in one run, as a user's machine would."""

import os
import subprocess
import sys
import time
from importlib.metadata import version
from typing import NamedTuple

import anndata as ad
import numpy as np
import psutil

#: A virtual machine that hands freed memory back to its host makes each new array slow.
KEEPING_MEMORY = dict.fromkeys(
    ["MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"], str(2**36)
)
#: Some machines set these for an older OpenBLAS, and they slow a current one.
_SLOWING = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def set_conditions():
    """Start the script again, unless glibc keeps freed memory and BLAS is left alone."""
    wanted = {k: v for k, v in os.environ.items() if k not in _SLOWING} | KEEPING_MEMORY
    if wanted != dict(os.environ):
        command = [sys.executable, *sys.orig_argv[1:]]
        sys.exit(subprocess.run(command, env=wanted, check=False).returncode)
    print(f"scanpy {version('scanpy')}, on {os.cpu_count()} cores\n")


class Time(NamedTuple):
    """In seconds; the system's is processor time, over all cores."""

    wall: float
    system: float

    def __str__(self):
        return f"{self.wall:.2f} s (system {self.system:.2f} s)"


def shallow(adata):
    """Return an object without results that shares the counts."""
    return ad.AnnData(adata.X, obs=adata.obs, var=adata.var[[]])


def _now():
    times = psutil.Process().cpu_times()
    return np.array([time.perf_counter(), times.system + times.children_system])


def seconds(work, *arguments):
    start = _now()
    work(*arguments)
    return Time(*map(float, _now() - start))


def row(what, figure, detail=""):
    print(f"| {what} | {figure} | {detail} |", flush=True)


def race(what, ours, theirs, repeats, *, warm=True):
    """Print the ratio of median times, after one whole run of each side to warm it."""
    runs = [(ours(), theirs()) for _ in range(warm + repeats)][warm:]
    first, second = (Time(*side) for side in np.median(runs, axis=0))
    doubt = any(side.system > side.wall / 10 for side in (first, second))
    note = "; system time is over a tenth of the whole" * doubt
    row(what, f"{first.wall / second.wall:.3g}", f"{first} ÷ {second}{note}")
