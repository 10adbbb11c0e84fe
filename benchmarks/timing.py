"""Timing two sides in turn, in one run."""

import time
from statistics import median

import anndata as ad


def shallow(adata):
    """Return an object without results that shares the counts."""
    return ad.AnnData(adata.X, obs=adata.obs, var=adata.var[[]])


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def row(what, figure, detail=""):
    print(f"| {what} | {figure} | {detail} |", flush=True)


def race(what, ours, theirs, repeats):
    """Print the ratio of median times; each side returns the seconds that count."""
    first, second = map(
        median, zip(*((ours(), theirs()) for _ in range(repeats)), strict=True)
    )
    row(what, f"{first / second:.3g}", f"{first:.2f} s ÷ {second:.2f} s")
