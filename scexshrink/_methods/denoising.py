"""Shrinkage toward each cell's neighbours, which denoises.

With the counts X, the depths N, the pooled profile τ, and the weights W of the cells within
two steps in the graph of neighbours:

    m_i      = (W N)_i² / ((W∘W) N)_i          the neighbourhood's effective depth
    t        = post(m · W X / W N, m, τ)       the neighbourhood, shrunk toward τ
    denoised = post(X, N, t)                   the cell, shrunk toward that

``post`` is the posterior mean of a gamma-Poisson model, with each gene's dispersion taken
from its moments. After an integration, batch b captures gene j at a rate f_bj, and N_i f_bj
takes the place of N_i. The rates are found by iterative proportional fitting.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._engine.blocks.block import Block
from .._engine.blocks.table import Table
from .._engine.groups import Groups
from .._utils.threads import in_threads, one_blas_thread, spans
from .._utils.types import Floats, Indices, Mask, Matrix
from .neighbors.search import nearest_others

#: The rounds of fitting the batches' capture rates, from rates of 1.
_ROUNDS = 10
#: A pseudocount, so that a gene with few molecules in a batch keeps a rate near 1.
_PSEUDOCOUNT = 5

# The rest only bound the memory.
_ROWS_AT_ONCE = 1024
#: The genes go in at least this many strips, so that few are under way at a time.
_STRIPS = 64
#: The most genes in a strip.
_WIDEST = 32
#: With more batches, a neighbourhood has few of them, and its sums are kept sparse.
_DENSE_BATCHES = 64


def posterior_mean(counts: Floats, exposure: Floats, target: Floats) -> Floats:
    """Return cells × genes of proportions, under gamma priors about ``target``.

    With μ = exposure × target, a gene's prior has the dispersion φ that its counts show
    beyond Poisson's, and the target gets the weight 1 / (1 + φ μ).
    """
    mean = exposure * target
    excess = np.sum((counts - mean) ** 2 - counts, axis=0, dtype=np.float64)
    squares = np.sum(mean**2, axis=0, dtype=np.float64)
    phi = (np.maximum(excess, 0) / np.where(squares > 0, squares, 1)).astype(mean.dtype)
    return target * (1 + phi * counts) / (1 + phi * mean)


def _graph(points: Floats, placed: Mask, k: int) -> sparse.csr_array:
    """Return A, which joins each of the ``placed`` cells with its ``k`` nearest."""
    rows = np.flatnonzero(placed)
    edges = np.repeat(rows, k), rows[nearest_others(points[placed], k)[1].ravel()]
    graph = sparse.csr_array((np.ones(len(rows) * k), edges), shape=(len(points),) * 2)
    graph = sparse.csr_array(graph.maximum(graph.T))
    graph.data /= np.repeat(graph.sum(axis=1), np.diff(graph.indptr))
    return graph


def _two_steps(
    rows: slice, *, graph: sparse.csr_array, depth: Matrix
) -> tuple[Floats, Matrix, Matrix]:
    """Return the diagonal of A², and W N and (W∘W) N for its other entries W."""
    walks = graph[rows] @ graph
    diagonal = walks.diagonal(rows.start)
    own = np.repeat(np.arange(rows.start, rows.stop), np.diff(walks.indptr))
    walks.data[walks.indices == own] = 0
    depth_around = walks @ depth
    walks.data **= 2
    return diagonal, depth_around, walks @ depth


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, where a denominator of zero comes with a numerator of zero."""
    return numerator / np.maximum(denominator, np.float32(1e-30))


@dataclass(frozen=True)
class Neighborhoods:
    """The weights W of the cells within two steps in the graph of neighbours A.

    W is A² without its diagonal. Only A is kept, which has a twentieth of the entries.
    Closing W's rows would change nothing, since they enter only through ratios. Methods
    take dense counts, as cells × some genes.
    """

    graph: sparse.csr_array
    diagonal: Floats
    batches: Groups
    #: Cells × batches: N, with each cell's depth in its batch's column; W N; (W∘W) N.
    depth: Matrix
    depth_around: Matrix
    squared_around: Matrix

    @classmethod
    def around(
        cls, points: Floats, placed: Mask, depth: Floats, batches: Groups, k: int
    ) -> Neighborhoods:
        """Return the neighbourhoods of the cells in the mask ``placed``."""
        graph = _graph(points, placed, k)
        by_batch = sparse.csr_array(batches.indicator().multiply(depth[:, None]))
        step = partial(_two_steps, graph=graph, depth=by_batch)
        results = in_threads(step, spans(len(points), _ROWS_AT_ONCE))
        diagonal, *sums = zip(*results, strict=True)
        parts = [m.astype(np.float32) for m in (by_batch, *map(sparse.vstack, sums))]
        if len(batches) <= _DENSE_BATCHES:
            parts = [part.toarray() for part in parts]
        own_depth, depth_around, squared_around = parts
        return cls(
            graph=graph,
            diagonal=np.concatenate(diagonal),
            batches=batches,
            depth=own_depth,
            depth_around=depth_around,
            squared_around=squared_around,
        )

    def _summed(self, counts: Floats) -> Floats:
        """Return W X, via float64, since a cell's own counts are added and removed."""
        around = self.graph @ (self.graph @ counts) - self.diagonal[:, None] * counts
        return np.asarray(np.maximum(around, 0), np.float32)

    def _rates(self, counts: Floats, summed: Floats) -> Floats:
        """Return batches × genes; a lone batch has a single 1 for all genes."""
        if len(self.batches) == 1:
            return np.ones((1, 1), np.float32)
        members = self.batches.indicator().T.tocsr()
        seen = members @ counts + _PSEUDOCOUNT
        share = members @ (self.depth.sum(axis=1) > 0)
        rates = np.ones(seen.shape, np.float32)
        for _ in range(_ROUNDS):
            expected = self.depth.T @ _ratio(summed, self.depth_around @ rates)
            logs = np.log(seen / (expected + _PSEUDOCOUNT))
            rates = np.exp(logs - share @ logs / share.sum()).astype(np.float32)
        return rates

    def capture_rates(self, counts: Floats) -> Floats:
        """Return how much of each gene each batch shows; batches × genes."""
        rates = self._rates(counts, self._summed(counts))
        return np.broadcast_to(rates, (len(rates), counts.shape[1]))

    def denoise(self, counts: Floats) -> Floats:
        """Return proportions as the average batch would show them; empty cells get 0."""
        summed = self._summed(counts)
        rates = self._rates(counts, summed)
        exposure = self.depth @ rates
        depth_around = self.depth_around @ rates
        # This turns W X into molecules.
        scale = _ratio(depth_around, self.squared_around @ rates)
        pooled = counts.sum(0, np.float64) / exposure.sum(0, np.float64)
        prior = pooled.astype(np.float32)
        target = posterior_mean(scale * summed, scale * depth_around, prior)
        return np.where(exposure > 0, posterior_mean(counts, exposure, target), 0)


def _select(block: Block, *, columns: Indices | None) -> Matrix:
    narrow = block.data.astype(np.float32, copy=False)
    rows: Matrix = replace(block, data=narrow).to_csr()
    return rows if columns is None else rows[:, columns]


def _strips(n_genes: int) -> list[slice]:
    return spans(n_genes, int(np.clip(n_genes // _STRIPS, 4, _WIDEST)))


def denoised(table: Table, around: Neighborhoods, columns: Indices | None) -> Floats:
    """Return cells × some columns or all; the result first holds their counts."""
    n_genes = table.n_cols if columns is None else len(columns)
    out = np.empty((table.n_rows, n_genes), np.float32)
    table.map(partial(_select, columns=columns)).fill(out)

    def strip(span: slice) -> None:
        out[:, span] = around.denoise(np.ascontiguousarray(out[:, span]))

    with one_blas_thread():
        list(in_threads(strip, _strips(out.shape[1])))
    return out


def capture_rates(
    table: Table, around: Neighborhoods, columns: Indices | None
) -> Floats:
    """Return batches × some columns or all."""
    selected = table.map(partial(_select, columns=columns))
    by_gene: list[Matrix] = [rows.tocsc() for rows in selected.blocks()]

    def strip(span: slice) -> Floats:
        counts = np.vstack([part[:, span].toarray("C") for part in by_gene])
        return around.capture_rates(counts)

    with one_blas_thread():
        return np.hstack(list(in_threads(strip, _strips(by_gene[0].shape[1]))))
