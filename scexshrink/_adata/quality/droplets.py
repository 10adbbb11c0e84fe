"""Finding clusters of empty droplets, and saying so."""

from itertools import compress

from ..._engine.groups import Groups
from ..._engine.sums import SumRequest
from ..._methods.droplets import are_shallow, lack_own_genes
from ..._utils.checks import listing
from ..._utils.log import warn
from ..._utils.types import Floats, Mask
from ..core.counts import Counts

#: What follows the barcodes that a warning names.
LIKE_EMPTY_DROPLETS = (
    "look like empty droplets: they are far shallower than the other cells, and have no "
    "genes of their own. Remove them and start again, or read the pipeline's called cells."
)


def empty_droplet_groups(counts: Counts, groups: Groups, depth: Floats) -> Mask:
    """Return which groups look like empty droplets. Only a shallow one costs a pass."""
    shallow = are_shallow(groups, depth)
    if not shallow.any():
        return shallow
    sums = counts.scan(sums=SumRequest({"counts": groups})).sums["counts"]
    return lack_own_genes(sums, shallow)


def warn_of_empty_droplets(counts: Counts, clusters: Groups, depth: Floats) -> None:
    """Name the clusters that look like empty droplets."""
    are_empty = empty_droplet_groups(counts, clusters, depth)
    if are_empty.any():
        warn(
            f"The {clusters.sizes[are_empty].sum():,} barcodes of the clusters "
            f"{listing(compress(clusters.names, are_empty))} {LIKE_EMPTY_DROPLETS}"
        )
