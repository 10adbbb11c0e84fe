"""Peak memory, each case in a process of its own. It reads Linux's /proc."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import anndata as ad
import zarr

import scexshrink as sx


def _status(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def in_new_process(function, *args):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def added_by_ca(path, flavor="depth"):
    """Return the resident memory that ``tl.ca`` adds at its peak, over the input's."""
    adata = ad.read_h5ad(path)
    sx.tl.ca(adata[:600].copy(), flavor=flavor)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = _status("VmRSS")
    sx.tl.ca(adata, flavor=flavor)
    size = sum(part.nbytes for part in (adata.X.data, adata.X.indices, adata.X.indptr))
    return (_status("VmHWM") - before) / size


def peak_from_zarr(path):
    """Return the whole process's peak in GB, and the seconds, for both calls."""
    counts = zarr.open_group(path, mode="r")["X"]
    adata = ad.AnnData(ad.experimental.read_elem_lazy(counts, chunks=(5000, -1)))
    start = time.perf_counter()
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)
    return _status("VmHWM") / 1e9, time.perf_counter() - start
