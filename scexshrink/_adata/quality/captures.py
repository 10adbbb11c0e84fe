"""Reading an object capture by capture."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..._engine.blocks.block import is_sparse
from ..._engine.groups import Groups
from ..._engine.survey import Survey
from ..._utils.types import Indices, Seed
from ..core.counts import Counts

#: From disk or dask, one pass reads as many captures as have about this many entries.
_ENTRIES_IN_A_PASS = 2**26
#: So many captures are judged at once. Each has threads of its own, so a second one only
#: fills the time in which the first runs on a single core; more would only take memory.
SIDE_BY_SIDE = 2


def one_seed(rng: Seed) -> int:
    """Return a seed for all captures, so that their order and names do not matter."""
    if isinstance(rng, int | np.integer):
        return int(rng)
    return int(np.random.default_rng(rng).integers(2**32))


def members_in_order(captures: Groups, order: Indices) -> list[Indices]:
    """Return each capture's barcodes, in an ``order`` of all."""
    return [order[i] for i in captures.in_order(order).members()]


def counts_of(
    counts: Counts, survey: Survey, captures: Sequence[Indices]
) -> Iterator[sparse.csr_array]:
    """Yield the rows of each list of barcodes, in few passes however these are mixed."""
    matrix = counts.by_rows
    if is_sparse(matrix):
        yield from (sparse.csr_array(matrix[cells]) for cells in captures)
        return
    entries = np.cumsum(
        [survey.n_genes[cells].sum(dtype=np.int64) for cells in captures],
        dtype=np.int64,
    )
    for together in Groups.numbered(entries // _ENTRIES_IN_A_PASS).members():
        if len(together):
            read = np.unique(np.concatenate([captures[k] for k in together]))
            rows = counts.rows(read)
            yield from (rows[np.searchsorted(read, captures[k])] for k in together)
