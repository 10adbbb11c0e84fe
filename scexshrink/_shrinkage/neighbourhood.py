"""Shrinkage toward each row's neighbours, which denoises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._blocks.block import Block
from .._blocks.table import PassResult, Table
from .._neighbours import nearest
from .._types import Array, Matrix

_ROWS_AT_ONCE = 1024
#: The columns go in at least this many strips, so that those under way are a small part
#: of the result, and a strip has at most this many.
_STRIPS, _WIDEST = 64, 32


def posterior_mean(counts: Array, depth: Array, target: Array) -> Array:
    """Return proportions, as the posterior means under gamma priors about ``target``.

    With μ = depth × target, a column's prior has the dispersion φ that its counts show
    beyond Poisson's, and the target gets the weight 1 / (1 + φ μ).
    """
    mean = depth[:, None] * target
    excess = np.sum((counts - mean) ** 2 - counts, axis=0, dtype=np.float64)
    squares = np.sum(mean**2, axis=0, dtype=np.float64)
    phi = (np.maximum(excess, 0) / np.where(squares > 0, squares, 1)).astype(mean.dtype)
    return np.asarray(target * (1 + phi * counts) / (1 + phi * mean))


def _in_parts(
    length: int, size: int, step: Callable[[slice], PassResult]
) -> PassResult:
    edges = np.r_[0:length:size, length]
    spans = [slice(*pair) for pair in pairwise(edges)]
    return Table(spans, edges, 0, in_memory=True).reduce(step)


def _graph(points: Array, placed: Array, k: int) -> sparse.csr_array:
    """Return A, which joins each of the ``placed`` rows with its ``k`` nearest."""
    rows, among = np.flatnonzero(placed), points[placed]
    near = nearest(among, among, k + 1)[1]
    others = near != np.arange(len(rows))[:, None]
    others[others.all(axis=1), -1] = False  # among equal points, a row may miss itself
    edges = np.repeat(rows, k), rows[near[others]]
    graph = sparse.csr_array((np.ones(len(rows) * k), edges), shape=(len(points),) * 2)
    graph = sparse.csr_array(graph.maximum(graph.T))
    graph.data /= np.repeat(graph.sum(axis=1), np.diff(graph.indptr))
    return graph


def _weigh(rows: slice, *, graph: sparse.csr_array, depth: Array) -> PassResult:
    """Return the diagonal of A², and W N and (W∘W) N for its other entries W."""
    walks = graph[rows] @ graph
    diagonal = walks.diagonal(rows.start)
    own = np.repeat(np.arange(rows.start, rows.stop), np.diff(walks.indptr))
    walks.data[walks.indices == own] = 0
    reach = walks @ depth
    walks.data **= 2
    return PassResult([diagonal, reach, walks @ depth])


@dataclass(frozen=True)
class Neighbourhoods:
    """The weights W of the cells within two steps in the graph of neighbours A.

    W is A² without its diagonal. Only A is kept, which has a twentieth of the entries.
    Closing W's rows would change nothing, since they enter only through ratios.
    """

    graph: sparse.csr_array
    diagonal: Array
    depth: Array
    #: m, each neighbourhood's worth in molecules, and m / (W N).
    worth: Array
    rate: Array

    @classmethod
    def around(
        cls, points: Array, placed: Array, depth: Array, k: int
    ) -> Neighbourhoods:
        """Find them among the rows in the mask ``placed``; the other rows have none."""
        graph = _graph(points, placed, k)
        step = partial(_weigh, graph=graph, depth=depth)
        diagonal, reach, spread = _in_parts(len(points), _ROWS_AT_ONCE, step).rows
        rate = reach / np.where(spread > 0, spread, 1)
        worth = (rate * reach).astype(np.float32)
        return cls(graph, diagonal, depth.astype(np.float32), worth, rate)

    def denoise(self, counts: Array) -> Array:
        """Return proportions for dense cells × some genes; an empty cell stays empty."""
        # In float64, since a row's own counts are added and then taken away again.
        around = self.graph @ (self.graph @ counts) - self.diagonal[:, None] * counts
        around = (np.maximum(around, 0) * self.rate[:, None]).astype(np.float32)
        pooled = counts.sum(axis=0, dtype=np.float64) / self.depth.sum(dtype=np.float64)
        target = posterior_mean(around, self.worth, pooled.astype(np.float32))
        return np.asarray(
            posterior_mean(counts, self.depth, target) * (self.depth > 0)[:, None]
        )


def _select(block: Block, *, columns: Array | None) -> Matrix:
    rows: Matrix = replace(
        block, data=block.data.astype(np.float32, copy=False)
    ).to_csr()
    return rows if columns is None else rows[:, columns]


def denoised(
    table: Table, around: Neighbourhoods, columns: Array | None = None
) -> Array:
    """Return the proportions of some columns or all; the result first holds the counts."""
    width = table.n_cols if columns is None else len(columns)
    out = np.empty((table.n_rows, width), np.float32)
    table.map(partial(_select, columns=columns)).fill(out)

    def strip(span: slice) -> PassResult:
        out[:, span] = around.denoise(np.ascontiguousarray(out[:, span]))
        return PassResult()

    _in_parts(width, int(np.clip(width // _STRIPS, 4, _WIDEST)), strip)
    return out
