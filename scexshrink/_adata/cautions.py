"""Warnings about tables that can be embedded, but not as their owner would expect."""

import numpy as np

from .._messages import Message
from .._runtime import warn
from .._types import Array

#: Pairs of a share of the cells and a share of the mass; so few cells holding so much
#: get a warning. That takes a standard deviation of 1.9 in log depth, and the cells of
#: one protocol stay below about 1.2.
_HEAVY = ((0.25, 0.9), (0.03, 0.5))
_FEWEST_CELLS = 40
_FEWEST_DROPLETS, _DEEPEST_DROPLET, _DROPLET_RATIO = 100, 200, 30


def warn_of_lone_cells(batch: Array, depth: Array) -> None:
    """Say so if a cell is centred on itself."""
    if n_lone := np.count_nonzero(np.bincount(batch[depth > 0]) == 1):
        warn(
            f"{n_lone} of the batches have only one cell with counts. Such a cell is "
            "its batch's centre, and lies at the origin. Merge it into another batch."
        )


def warn_of_heavy_cells(mass: Array, cure: str) -> None:
    """Say so if a few cells hold nearly all of the mass."""
    held = np.cumsum(np.sort(mass[mass > 0])[::-1])
    for few, most in _HEAVY if len(held) >= _FEWEST_CELLS else ():
        if (n := int(np.searchsorted(held, most)) + 1) <= few * len(held):
            cause = (
                f"{n} of {len(held)} cells hold {held[n - 1]:.0%} of the mass, because "
                "their depth is far greater, and so they choose the axes. Read counts "
                "beside UMIs do this. "
            )
            warn(Message(cause, cure, ", or embed the deep cells apart."))
            return


def droplet_report(depth: Array) -> str | None:
    """Describe the empty droplets of an unfiltered table, if it is one.

    Shallow cells and small panels are shallow throughout. Droplets are most of the
    barcodes, and lie far below those that hold the counts.
    """
    filled = depth[depth > 0]
    if len(filled) < _FEWEST_DROPLETS:
        return None
    of_cells = np.quantile(filled, 0.75, weights=filled, method="inverted_cdf")
    most = min(of_cells / _DROPLET_RATIO, _DEEPEST_DROPLET)
    if (n := np.count_nonzero(filled <= most)) < max(len(filled) / 2, _FEWEST_DROPLETS):
        return None
    return (
        f"{n} of {len(depth)} barcodes have at most {most:.0f} counts, where cells have "
        f"about {of_cells:.0f}. They look like unfiltered droplets, which distort the axes."
    )
