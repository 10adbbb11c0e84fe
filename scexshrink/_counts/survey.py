"""The first pass over a table: its checks, its margins and β*."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._blocks.block import Block
from .._blocks.table import Harvest, Table
from .._kernels.scan import margins
from .._kernels.shrinkage import UNIFORM, optimal_weights
from .._types import Array, Formula
from .values import check_block


@dataclass(frozen=True)
class Survey:
    """The margins of the kept columns, with β* from all columns."""

    depth: Array
    #: How many genes each row has.
    n_genes: Array
    betas: Array
    batch: Array
    #: Column totals, one row for each batch; zero for columns that are not kept.
    totals: Array
    n_stored: int
    #: The share of stored entries, among rows and columns with counts.
    density: float
    fractional: bool

    @property
    def used(self) -> Array:
        """Which columns are kept and have counts."""
        return np.asarray(self.totals.any(axis=0))


def _survey_block(
    block: Block,
    batch: Array,
    *,
    keep: Array,
    n_batches: int,
    parts: Array | None,
    n_parts: int,
    formula: Formula | None,
    check: bool,
) -> Harvest:
    fractional = check_block(block, refuse_normalised=check)
    totals = np.zeros((n_batches, block.n_cols))
    depth, n_genes = margins(
        *block.arrays, keep, np.ones(len(batch)), batch, totals=totals
    )
    betas = np.empty(0)
    if formula is not None:
        data = block.data if parts is None else block.data * parts[block.indices]
        _, _, betas, _ = optimal_weights(
            block.indptr, block.indices, data, n_parts, UNIFORM, formula == "corrected"
        )
    return Harvest([depth, n_genes, betas], [totals, len(block.data), fractional])


def survey(
    table: Table,
    *,
    check: bool,
    keep: Array | None = None,
    batch: Array | None = None,
    formula: Formula | None = None,
    parts: Array | None = None,
    n_parts: int | None = None,
) -> Survey:
    """Check a table, and take its margins over the columns in the mask ``keep``.

    With a ``formula``, also compute β*. It is that of a composition of ``n_parts``
    parts, of which the table has those in the mask ``parts``; by default its columns.
    """
    keep = np.ones(table.n_cols, bool) if keep is None else keep
    batch = np.zeros(table.n_rows, np.int32) if batch is None else batch
    step = partial(
        _survey_block,
        keep=keep.astype(np.float32),
        n_batches=int(batch.max()) + 1,
        parts=None if parts is None or parts.all() else parts,
        n_parts=n_parts or table.n_cols,
        formula=formula,
        check=check,
    )
    (depth, n_genes, betas), (totals, n_stored, fractional) = table.sweep(step, batch)
    room = np.count_nonzero(depth) * np.count_nonzero(totals.any(axis=0))
    density = float(n_stored / max(room, 1))
    return Survey(
        depth,
        n_genes,
        betas,
        batch,
        totals * keep,
        int(n_stored),
        density,
        bool(fractional),
    )


def _weighted_block(
    block: Block, weight: Array, batch: Array, *, n_batches: int
) -> Harvest:
    totals, keep = (
        np.zeros((n_batches, block.n_cols)),
        np.ones(block.n_cols, np.float32),
    )
    margins(*block.arrays, keep, weight, batch, totals=totals)
    return Harvest(sums=[totals])


def weighted_totals(table: Table, found: Survey, weight: Array) -> Array:
    """Return each batch's totals of weighted rows; weights of 1 take no pass."""
    if np.all(weight == 1):
        return found.totals
    step = partial(_weighted_block, n_batches=len(found.totals))
    return np.asarray(table.sweep(step, weight, found.batch).sums[0] * found.used)
