"""How near the solver's pass comes to the limits of the machine."""

import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import numpy as np

import scexshrink as sx
from scexshrink._engine.kernels.vector import LANES
from scexshrink._methods.ca.residuals import Residuals
from scexshrink._utils.threads import n_threads


def _best_seconds(work):
    times = []
    for _ in range(10):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def report(adata):
    """Print the best pass's rates beside those of a plain read and a dense product."""
    with patch.object(
        Residuals, "gram_times", autospec=True, side_effect=Residuals.gram_times
    ) as spy:
        sx.tl.ca(adata)
    operator, *arguments = spy.call_args.args
    seconds = _best_seconds(lambda: operator.gram_times(*arguments))
    size = sum(
        array.nbytes
        for block in operator.profiles.sources
        for array in (*block.tiles, block.smooth)
    )

    with ThreadPoolExecutor(n_threads()) as pool:
        parts = np.array_split(adata.X.indices, n_threads())
        reading = _best_seconds(lambda: list(pool.map(np.max, parts)))
    square = np.ones((2000, 2000), np.float32)
    peak_bytes = adata.X.indices.nbytes / reading
    peak_products = len(square) ** 3 / _best_seconds(lambda: square @ square)

    # A pass reads each block twice, and multiplies and adds LANES times for each read.
    streamed, products = 2 * size / seconds, 2 * LANES * adata.X.nnz / seconds
    print(
        f"{spy.call_count} passes of {seconds:.2f} s, on {size / adata.X.nnz:.1f} "
        f"bytes per nonzero\nmemory: {streamed / 1e9:.1f} of {peak_bytes / 1e9:.1f} "
        f"GB/s ({streamed / peak_bytes:.0%})\nmultiply-adds: {products / 1e9:.0f} of "
        f"{peak_products / 1e9:.0f} billion/s ({products / peak_products:.0%})"
    )
