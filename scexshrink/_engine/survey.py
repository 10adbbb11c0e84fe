"""The first pass over a table: its checks, its margins and its shrinkage weights."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._utils.types import Floats, Formula, Indices, Mask
from .blocks.block import Block
from .blocks.table import PassResult, Table
from .groups import Groups
from .kernels.scan import row_margins
from .kernels.shrinkage import UNIFORM, optimal_weights
from .sums import SumRequest, Sums, add_rows, sum_by_group
from .values import check_block


@dataclass(frozen=True)
class Shrinkage:
    """Which optimal weights a survey is to compute."""

    formula: Formula = "published"
    #: The closed target, with one value for each column, or else ``UNIFORM``.
    target: Floats = field(default_factory=lambda: UNIFORM)
    #: The mask of the columns that are parts of the composition; None for all.
    parts: Mask | None = None
    #: The number of parts, if it is not the table's number of columns.
    n_parts: int | None = None
    #: Whether to keep both risks, beside λ* and β*.
    risks: bool = False


@dataclass(frozen=True)
class Survey:
    """The margins of a table's kept columns. Vectors have one value for each cell."""

    depth: Floats
    #: How many genes each cell has.
    n_genes: Indices
    #: A number that is the same for cells with the same counts, and hardly for others.
    checksum: Floats
    #: λ*, β*, and the risks as cells × (James–Stein, exponential) × the three numbers
    #: of a parabola. What was not asked for is empty.
    lambdas: Floats
    betas: Floats
    risks: Floats
    batches: Groups
    #: Batches × columns; zero for columns that are not kept.
    totals: Floats
    n_stored: int
    fractional: bool
    #: The sums by group that were asked for.
    sums: Sums

    @property
    def used(self) -> Mask:
        """The mask of the columns that are kept and have counts."""
        return np.asarray(self.totals.any(axis=0))

    @property
    def order(self) -> Indices:
        """The cells in an order that their counts decide, and not their places."""
        return np.lexsort((self.checksum, self.n_genes, self.depth))

    def in_order(self, order: Indices) -> Survey:
        """Return the margins of the same table with its rows in another order."""
        return replace(
            self,
            depth=self.depth[order],
            n_genes=self.n_genes[order],
            checksum=self.checksum[order],
            batches=self.batches.in_order(order),
        )

    def pooled(self) -> Survey:
        """Return the survey of the same table as one batch."""
        batches = Groups.one(len(self.depth))
        totals = self.totals.sum(axis=0, keepdims=True)
        return replace(self, batches=batches, totals=totals)

    def depth_quantile(self, level: float) -> float:
        """Return a quantile of depth, with each cell weighted by its number of genes.

        That keeps near-empty barcodes from dragging it down.
        """
        return float(
            np.quantile(self.depth, level, weights=self.n_genes, method="inverted_cdf")
        )

    @property
    def rarefied_depth(self) -> float:
        """The common depth of log values; low, as cells below it keep a trace of theirs."""
        return self.depth_quantile(0.02)

    @property
    def density(self) -> float:
        """The share of counts that are not zero, among rows and columns with counts."""
        size = int(np.count_nonzero(self.depth) * self.used.sum())
        return int(self.n_genes.sum()) / max(size, 1)


def _weights(block: Block, wanted: Shrinkage | None) -> list[Floats]:
    """Return a block's λ*, β* and risks."""
    if wanted is None:
        return [np.empty(0)] * 3
    target = wanted.target
    parts = wanted.parts
    if len(target) and np.any(block.data[target[block.indices] == 0]):
        msg = (
            "`target` is zero for a column that has counts. It must be positive wherever "
            "there are counts: add a small value to it, or use the uniform one."
        )
        raise ValueError(msg)
    data = block.data if parts is None else block.data * parts[block.indices]
    n_parts = wanted.n_parts or block.n_cols
    corrected = wanted.formula == "corrected"
    arrays = block.indptr, block.indices, data
    lambdas, betas, risks = optimal_weights(*arrays, n_parts, target, corrected)
    return [lambdas, betas, risks if wanted.risks else np.empty(0)]


def _survey_block(
    block: Block,
    batch: Indices,
    *,
    tags: Floats,
    n_batches: int,
    shrinkage: Shrinkage | None,
    check: bool,
) -> PassResult:
    fractional = check_block(block, refuse_normalised=check)
    totals = np.zeros((n_batches, block.n_cols))
    add_rows(block, batch, np.ones(len(batch)), totals)
    rows = [*row_margins(*block.arrays, tags), *_weights(block, shrinkage)]
    return PassResult(rows, [totals, len(block.data), fractional])


def survey_table(
    table: Table,
    *,
    check: bool,
    keep: Mask | None = None,
    batches: Groups | None = None,
    shrinkage: Shrinkage | None = None,
    sums: SumRequest | None = None,
) -> Survey:
    """Check a table, and take its margins over the columns in the mask ``keep``."""
    keep = np.ones(table.n_cols, bool) if keep is None else keep
    batches = batches or Groups.one(table.n_rows)
    tags = np.random.default_rng(0).integers(1, 2**24, len(keep)).astype(np.float32)
    step = partial(
        _survey_block,
        tags=keep * tags,
        n_batches=len(batches),
        shrinkage=shrinkage,
        check=check,
    )
    by_group, margins = sum_by_group(table, sums or SumRequest({}), step, batches.codes)
    depth, n_genes, checksum, lambdas, betas, risks = margins.rows
    totals, n_stored, fractional = margins.sums
    return Survey(
        depth=depth,
        n_genes=n_genes,
        checksum=checksum,
        lambdas=lambdas,
        betas=betas,
        risks=risks,
        batches=batches,
        totals=np.where(keep, totals, 0),
        n_stored=int(n_stored),
        fractional=bool(fractional),
        sums=by_group,
    )


def _weighted_block(
    block: Block, weight: Floats, batch: Indices, *, n_batches: int
) -> PassResult:
    totals = np.zeros((n_batches, block.n_cols))
    return PassResult(sums=[add_rows(block, batch, weight, totals)])


def weighted_totals(table: Table, survey: Survey, weight: Floats) -> Floats:
    """Return batches × columns, with a weight for each cell; weights of 1 take no pass."""
    if np.all(weight == 1):
        return survey.totals
    step = partial(_weighted_block, n_batches=len(survey.batches))
    (totals,) = table.reduce(step, weight, survey.batches.codes).sums
    return np.where(survey.used, totals, 0)
