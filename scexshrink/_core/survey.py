"""The first pass over a table: its checks, its margins and its optimal weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._blocks.block import Block
from .._blocks.table import Harvest, Table
from .._kernels.scan import margins
from .._kernels.shrinkage import optimal_weights
from .._types import Array, Formula
from .values import check_block

#: The kernels take an empty target for the uniform one.
UNIFORM = np.empty(0)


@dataclass(frozen=True)
class Weights:
    """Each row's depth, λ* and β*."""

    depth: Array
    lambdas: Array
    betas: Array
    #: Rows × (James–Stein, exponential) × the three numbers of a risk's parabola.
    risks: Array
    fractional: bool


@dataclass(frozen=True)
class Survey:
    """The margins of the kept columns, with β* from all columns."""

    depth: Array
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


def _weigh_block(
    block: Block, *, target: Array, formula: Formula, check: bool
) -> Harvest:
    fractional = check_block(block, refuse_normalised=check)
    if len(target) and np.any(block.data[target[block.indices] == 0]):
        msg = (
            "`target` is zero for a column that has counts. It must be positive "
            "wherever there are counts: add a small value to it, or use the uniform "
            "one."
        )
        raise ValueError(msg)
    rows = optimal_weights(*block.arrays, block.n_cols, target, formula == "corrected")
    return Harvest(rows, [fractional])


def weigh(table: Table, *, target: Array, formula: Formula, check: bool) -> Weights:
    """Return each row's optimal weights toward a closed target."""
    step = partial(_weigh_block, target=target, formula=formula, check=check)
    (depth, lambdas, betas, risks), (fractional,) = table.sweep(step)
    return Weights(depth, lambdas, betas, risks, bool(fractional))


def _survey_block(
    block: Block,
    batch: Array,
    *,
    keep: Array,
    n_batches: int,
    parts: Array | None,
    n_parts: int,
    formula: Formula,
    check: bool,
) -> Harvest:
    fractional = check_block(block, refuse_normalised=check)
    totals = np.zeros((n_batches, block.n_cols))
    depth = margins(*block.arrays, keep, batch, totals=totals)
    data = block.data if parts is None else block.data * parts[block.indices]
    _, _, betas, _ = optimal_weights(
        block.indptr, block.indices, data, n_parts, UNIFORM, formula == "corrected"
    )
    return Harvest([depth, betas], [totals, len(data), fractional])


def survey(
    table: Table,
    *,
    check: bool,
    keep: Array | None = None,
    batch: Array | None = None,
    formula: Formula = "published",
    parts: Array | None = None,
    n_parts: int | None = None,
) -> Survey:
    """Check a table, and take its margins over the columns in the mask ``keep``.

    β* is that of a composition of ``n_parts`` parts, of which the table has those in
    the mask ``parts``; by default these are just its columns.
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
    (depth, betas), (totals, n_stored, fractional) = table.sweep(step, batch)
    room = np.count_nonzero(depth) * np.count_nonzero(totals.any(axis=0))
    density = float(n_stored / max(room, 1))
    return Survey(
        depth, betas, batch, totals * keep, int(n_stored), density, bool(fractional)
    )
