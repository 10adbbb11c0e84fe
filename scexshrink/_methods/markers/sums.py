"""One pass for the sums of each group in each batch, which is called a *stratum*."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..._engine.batches import positions_in
from ..._engine.blocks.block import Block
from ..._engine.blocks.layers import transformed_block
from ..._engine.blocks.table import PassResult, Table
from ..._engine.kernels.groups import add_for_clusters, add_for_markers
from ..._engine.survey import Survey
from ..._utils.memory import require_memory
from ..._utils.types import Array, Floats, Indices
from ..rarefying import thinning_shares, write_logs

#: Up to this many strata × genes, each block adds to sums of its own. Beyond it, merging
#: those would take longer than adding all blocks to one array.
_SEPARATE_SUMS = 2**19
#: More sums than this are kept in float32. Strata are then many, and so each is small.
_MOST_IN_FLOAT64 = 2**25


@dataclass(frozen=True)
class GroupSums:
    """Sums of the rarefied log values x, by stratum and by group."""

    #: Groups × batches: the position of each stratum, or -1; and its number of cells.
    strata: Indices
    size: Floats
    #: Strata × genes × (Σ x, Σ x², Σ proportions) for markers, or × (Σ x) for clusters.
    by_stratum: Floats
    #: Groups × genes: the number of cells with the gene for markers, or Σ x² for clusters.
    by_group: Floats
    #: Each group's number of molecules.
    molecules: Floats
    target_depth: float

    def squares(self) -> Floats:
        """Return groups × genes of Σ x², wherever it was summed."""
        if self.by_stratum.shape[2] == 1:
            return self.by_group
        return self.weighted(np.arange(len(self.size)), np.ones_like(self.size))[
            :, :, 1
        ]

    def weighted(self, groups: Indices, weights: Floats) -> Floats:
        """Return some groups × genes × sums, given their cells' weights by batch."""
        row, batch = np.nonzero((weights != 0) & (self.strata[groups] >= 0))
        flat = self.by_stratum.reshape(len(self.by_stratum), -1)
        entries: Any = (
            weights[row, batch].astype(flat.dtype),
            (row, self.strata[groups[row], batch]),
        )
        sums = sparse.csr_array(entries, shape=(len(groups), len(flat))) @ flat
        return np.reshape(sums, (len(groups), *self.by_stratum.shape[1:]))


def _with_logs(block: Block, shares: Floats) -> tuple[Block, Floats]:
    return block, transformed_block(write_logs, block, shares).data


def _add(
    logged: tuple[Block, Floats], per_cell: Sequence[Array], sums: Sequence[Floats]
) -> None:
    (block, logs), (depth, stratum, group) = logged, per_cell
    order = np.argsort(stratum, kind="stable")[np.count_nonzero(stratum < 0) :]
    rows = block.indptr, block.indices, logs, order, stratum, group
    if sums[0].shape[2] == 1:
        add_for_clusters(*rows, by_stratum=sums[0], by_group=sums[1])
    else:
        add_for_markers(*rows, block.data, depth, by_stratum=sums[0], by_group=sums[1])


def _block_sums(
    logged: tuple[Block, Floats], *per_cell: Array, shapes: Sequence[tuple[int, ...]]
) -> PassResult:
    _add(logged, per_cell, sums := [np.zeros(shape) for shape in shapes])
    return PassResult(sums=sums)


def group_sums(
    table: Table,
    survey: Survey,
    groups: Indices,
    batches: Indices,
    *,
    purpose: Literal["markers", "clusters"],
) -> GroupSums:
    """Return the sums, given each cell's batch and its group, or -1 to leave it out."""
    n_groups = int(groups.max()) + 1
    n_batches = int(batches.max()) + 1
    kept = groups >= 0
    pair = groups.astype(np.int64) * n_batches + batches
    size = np.bincount(pair[kept], minlength=n_groups * n_batches)
    strata, n_strata = positions_in(size > 0), int(np.count_nonzero(size))
    shapes = (
        (n_strata, table.n_cols, 3 if purpose == "markers" else 1),
        (n_groups, table.n_cols),
    )
    dtype = np.dtype(
        np.float64 if math.prod(shapes[0]) <= _MOST_IN_FLOAT64 else np.float32
    )
    require_memory(
        # Each batch also gets a total, and each group about ten results for a gene.
        (dtype.itemsize * shapes[0][2] * (n_strata + n_batches) + 100 * n_groups)
        * table.n_cols,
        f"Comparing {n_groups:,} groups within {n_batches:,} batches",
        "Pass fewer genes or groups, or `batch_key=()` for no batches.",
    )
    target, shares = thinning_shares(survey, None)
    logged = table.map(_with_logs, shares)
    per_cell = (
        survey.depth,
        np.where(kept, strata[np.maximum(pair, 0)], -1),
        groups.astype(np.int64),
    )
    if n_strata * table.n_cols <= _SEPARATE_SUMS:
        sums = logged.reduce(partial(_block_sums, shapes=shapes), *per_cell).sums
    else:
        sums = np.zeros(shapes[0], dtype), np.zeros(shapes[1])
        for block, (start, stop) in zip(
            logged.blocks(), pairwise(table.edges), strict=True
        ):
            _add(block, [array[start:stop] for array in per_cell], sums)
    return GroupSums(
        strata.reshape(n_groups, n_batches),
        size.reshape(n_groups, n_batches).astype(np.float64),
        sums[0],
        sums[1],
        np.bincount(groups[kept], survey.depth[kept]).astype(np.float64),
        target,
    )
