"""Sums of each gene over groups of cells, all in one pass."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._utils.memory import require_memory
from .._utils.threads import in_threads
from .._utils.types import Array, Floats, Indices
from .blocks.block import Block
from .blocks.table import PassResult, Table, merge
from .groups import Groups
from .kernels.scan import add_to_groups
from .kernels.thinning import thinned_logs

Term: TypeAlias = Literal[
    "counts",
    "count_squares",
    "depth_products",
    "proportions",
    "detected",
    "logs",
    "log_squares",
]
#: For each term that was asked for, its sums as groups × genes.
Sums: TypeAlias = dict[Term, Floats]


class _Summand(NamedTuple):
    """A cell of depth N adds value^power · N^depth_power."""

    power: int
    depth_power: int = 0
    #: Whether the value is the rarefied log, and not the count.
    logged: bool = False


_SUMMANDS: dict[Term, _Summand] = {
    "counts": _Summand(1),
    "count_squares": _Summand(2),
    "depth_products": _Summand(1, depth_power=1),
    "proportions": _Summand(1, depth_power=-1),
    "detected": _Summand(0),
    "logs": _Summand(1, logged=True),
    "log_squares": _Summand(2, logged=True),
}
#: Up to this many groups × genes, each block adds to sums of its own. Beyond it, merging
#: those would take longer than adding all blocks to one array.
_SEPARATE_SUMS = 2**19
#: More sums than this are kept in float32. Groups are then many, and so each is small.
_MOST_IN_FLOAT64 = 2**25
_NOTHING = np.empty(0)


class SumRequest(NamedTuple):
    """The terms to sum, each over groups of its own."""

    by: Mapping[Term, Groups]
    #: Each cell's depth. If empty, it is that of the surveyed genes.
    depth: Floats = _NOTHING
    #: The share of its counts that each cell is thinned to; only logs need it.
    shares: Floats = _NOTHING


class _Surveyed(NamedTuple):
    block: Block
    logs: Floats
    depth: Floats
    survey: PassResult


def add_rows(
    block: Block, codes: Indices, weight: Floats, out: Floats, power: int = 1
) -> Floats:
    """Add a block's weighted rows to ``out``, groups × genes; a code of -1 is left out."""
    # A group's rows go one after the other, so that its sums stay in the cache.
    rows = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
    add_to_groups(*block.arrays, power, weight, rows, codes.astype(np.int32), out=out)
    return out


def _survey(
    block: Block,
    depth: Floats,
    shares: Floats,
    *rows: Array,
    step: Callable[..., PassResult],
) -> _Surveyed:
    survey = step(block, *rows)
    logs = np.empty(len(block.data) if len(shares) else 0, np.float32)
    if len(shares):
        thinned_logs(block.indptr, block.data, shares, out=logs)
    return _Surveyed(block, logs, depth if len(depth) else survey.rows[0], survey)


def _add(surveyed: _Surveyed, term: Term, codes: Indices, out: Floats) -> Floats:
    power, depth_power, logged = _SUMMANDS[term]
    block = replace(surveyed.block, data=surveyed.logs) if logged else surveyed.block
    weight = np.where(surveyed.depth > 0, surveyed.depth, 1.0) ** depth_power
    return add_rows(block, codes, weight, out, power)


def _own_sums(
    surveyed: _Surveyed, *codes: Indices, shapes: Mapping[Term, tuple[int, int]]
) -> PassResult:
    sums = map(partial(_add, surveyed), shapes, codes, map(np.zeros, shapes.values()))
    return PassResult(surveyed.survey.rows, [*sums, *surveyed.survey.sums])


def sum_by_group(
    table: Table, request: SumRequest, survey: Callable[..., PassResult], *rows: Array
) -> tuple[Sums, PassResult]:
    """Return the sums, and what ``table.reduce(survey, *rows)`` would, from one pass.

    ``survey`` sees each block first, and the first of its ``rows`` is the cells' depths.
    """
    shapes = {term: (len(groups), table.n_cols) for term, groups in request.by.items()}
    codes = [groups.codes for groups in request.by.values()]
    step = partial(_survey, step=survey)
    surveyed = table.map(step, request.depth, request.shares, *rows)
    sizes = list(map(math.prod, shapes.values()))
    if max(sizes, default=0) <= _SEPARATE_SUMS:
        stacked, summed = surveyed.reduce(partial(_own_sums, shapes=shapes), *codes)
        by_term = dict(zip(shapes, summed, strict=False))
        return by_term, PassResult(stacked, summed[len(shapes) :])

    dtype = np.dtype(np.float64 if sum(sizes) <= _MOST_IN_FLOAT64 else np.float32)
    needed = 2 * dtype.itemsize * sum(sizes)  # the sums, and as much for their results
    what = f"Summing {max(sizes) // table.n_cols:,} groups of cells"
    require_memory(needed, what, "Pass fewer genes, groups or batches.")
    sums: Sums = {term: np.zeros(shape, dtype) for term, shape in shapes.items()}

    def added() -> Iterator[PassResult]:
        edges = pairwise(table.edges)
        for block, (start, stop) in zip(surveyed.blocks(), edges, strict=True):
            own = [each[start:stop] for each in codes]
            list(in_threads(partial(_add, block), list(sums), own, list(sums.values())))
            yield block.survey

    return sums, merge(added())
