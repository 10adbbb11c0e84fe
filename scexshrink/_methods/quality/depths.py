"""What the depths of a capture's barcodes say by themselves."""

import numpy as np

from ..._utils.types import Floats, Mask

#: Barcodes under this share of the usual depth are *shallow*, and may be empty.
SHALLOW = 1 / 3
#: A droplet with fewer counts holds only soup, unless the cells are as shallow.
DEEPEST_TINY = 100
#: A tiny barcode is also under the first share of the usual depth. On a panel of few genes
#: a small cell has few counts, so with one for so many genes it must be under the second.
_TINY_SHARES = (1 / 10, 1 / 50)
_GENES_PER_TINY_COUNT = 150
#: A median so many times under the deepest cells is that of droplets.
_DROPLETS_BELOW = 5
#: A table of all droplets has at least so many tiny barcodes.
_FEWEST_DROPLETS = 100


def _over_molecules(depth: Floats, level: float) -> float:
    return float(np.quantile(depth, level, weights=depth, method="inverted_cdf"))


def usual_depth(depth: Floats) -> float:
    """Return the median over molecules, which a sea of empty droplets does not move."""
    depth = depth[depth > 0]
    if not len(depth):
        return 0.0
    # In a raw matrix the droplets may hold most molecules, but hardly nine tenths.
    usual = _over_molecules(depth, 0.5)
    high = _over_molecules(depth, 0.9)
    is_raw = np.median(depth) < min(DEEPEST_TINY, _TINY_SHARES[1] * high)
    if is_raw and usual < high / _DROPLETS_BELOW:
        return _over_molecules(depth[depth >= high / _DROPLETS_BELOW], 0.5)
    return usual


def are_tiny(depth: Floats, n_genes: int) -> Mask:
    """Return which barcodes are empty by their depth alone."""
    most, least = usual_depth(depth) * np.array(_TINY_SHARES)
    limit = min(np.clip(n_genes / _GENES_PER_TINY_COUNT, least, most), DEEPEST_TINY)
    return np.asarray((depth < limit) | (depth == 0))


def n_unfiltered(depth: Floats, n_genes: int) -> int:
    """Return the number of tiny barcodes with counts if they are most, and else 0."""
    tiny = are_tiny(depth[depth > 0], n_genes)
    return int(tiny.sum()) if tiny.sum() >= max(len(tiny) / 2, _FEWEST_DROPLETS) else 0
