"""One pass for the sums from which markers and their tests follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ..._engine.blocks.block import Block
from ..._engine.blocks.layers import transformed_block
from ..._engine.blocks.table import PassResult, Table
from ..._engine.kernels.scan import add_by_group
from ..._engine.survey import Survey
from ..._utils.memory import require_memory
from ..._utils.types import Array, Floats, Indices
from ..rarefying import thinning_shares, write_logs

#: Up to this many strata × genes, each block adds to sums of its own. Beyond it, merging
#: those would take longer than adding all blocks to one array.
_SEPARATE_SUMS = 2**19


@dataclass(frozen=True)
class GroupSums:
    """Sums over the cells of each *stratum*, a group within a batch, and of each group."""

    #: Groups × batches: the position of each stratum, or -1 if it has no cell.
    strata: Indices
    #: The number of cells in each stratum.
    size: Array
    #: Strata × genes × (Σ x, Σ x²) of the rarefied log values x.
    logs: Floats
    #: Groups × genes × (Σ proportions, the number of cells with the gene).
    counts: Floats
    #: Each group's number of molecules.
    molecules: Array
    target_depth: float


def _with_logs(block: Block, shares: Floats) -> tuple[Block, Floats]:
    return block, transformed_block(write_logs, block, shares).data


def _zeros(shape: tuple[int, int, int]) -> tuple[Floats, Floats]:
    n_strata, n_groups, n_genes = shape
    return np.zeros((n_strata, n_genes, 2)), np.zeros((n_groups, n_genes, 2))


def _add(
    logged: tuple[Block, Floats],
    per_cell: Sequence[Array],
    sums: tuple[Floats, Floats],
) -> None:
    (block, logs), (depth, stratum, group) = logged, per_cell
    add_by_group(
        *block.arrays, logs, depth, stratum, group, by_stratum=sums[0], by_group=sums[1]
    )


def _block_sums(
    logged: tuple[Block, Floats], *per_cell: Array, shape: tuple[int, int, int]
) -> PassResult:
    _add(logged, per_cell, sums := _zeros(shape))
    return PassResult(sums=sums)


def group_sums(
    table: Table, survey: Survey, groups: Indices, batches: Indices
) -> GroupSums:
    """Return the sums, given each cell's batch and its group, or -1 to leave it out."""
    n_groups = int(groups.max()) + 1
    n_batches = int(batches.max()) + 1
    kept = groups >= 0
    pairs, where, size = np.unique(
        (groups.astype(np.int64) * n_batches + batches)[kept],
        return_inverse=True,
        return_counts=True,
    )
    stratum, strata = np.full(len(groups), -1), np.full(n_groups * n_batches, -1)
    stratum[kept], strata[pairs] = where, np.arange(len(pairs))
    require_memory(
        (40 * len(pairs) + 120 * n_groups) * table.n_cols,
        f"Comparing {n_groups:,} groups within {n_batches:,} batches",
        "Pass fewer genes or groups, or `batch_key=()` for no batches.",
    )
    target, shares = thinning_shares(survey, None)
    logged, shape = table.map(_with_logs, shares), (len(pairs), n_groups, table.n_cols)
    per_cell = survey.depth, stratum, groups.astype(np.int64)
    if len(pairs) * table.n_cols <= _SEPARATE_SUMS:
        logs, counts = logged.reduce(partial(_block_sums, shape=shape), *per_cell).sums
    else:
        logs, counts = _zeros(shape)
        for block, (start, stop) in zip(
            logged.blocks(), pairwise(table.edges), strict=True
        ):
            _add(block, [array[start:stop] for array in per_cell], (logs, counts))
    molecules = np.bincount(groups[kept], survey.depth[kept])
    return GroupSums(
        strata.reshape(n_groups, n_batches), size, logs, counts, molecules, target
    )
