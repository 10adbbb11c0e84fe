"""Harmony (Korsunsky et al. 2019), as the harmonypy package runs it."""

import numpy as np

from .._runtime import info
from .._threads import n_threads
from .._types import Array


def harmonise(points: Array, batches: Array, *, theta: float, seed: int) -> Array:
    """Return corrected points; ``batches`` has a column of codes for each variable."""
    from harmonypy import run_harmony

    info("    running Harmony")
    moved = points.any(axis=1)  # Harmony works on directions, and the origin has none
    if not moved.any():
        return points
    columns = {str(c): codes[moved] for c, codes in enumerate(batches.T)}
    harmony = run_harmony(
        points[moved].T,  # it takes a square matrix to have cells in columns
        columns,
        list(columns),
        theta=theta,
        nclust=int(np.clip(round(moved.sum() / 30), 2, 100)),  # its rule, with a floor
        random_state=seed,
        ncores=n_threads(),
        verbose=False,
    )
    corrected = np.zeros_like(points)
    corrected[moved] = harmony.Z_corr
    if not np.isfinite(corrected).all():
        msg = (
            "Harmony did not converge. Pass a smaller `theta`, or merge small batches."
        )
        raise ValueError(msg)
    return corrected
