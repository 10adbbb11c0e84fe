"""Cells in groups, be these batches, clusters, labels or samples."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .._utils.types import Floats, Indices, Mask


def positions_in(mask: Mask) -> Indices:
    """Return each item's position among those in a mask, or -1."""
    return np.where(mask, np.cumsum(mask) - 1, -1).astype(np.int32)


@dataclass(frozen=True)
class Groups:
    """Each cell's group as a position in ``names``, or -1. A lone group needs no name."""

    codes: Indices
    names: tuple[str, ...] = ()

    @classmethod
    def one(cls, n_cells: int) -> Groups:
        """Return all cells as one group."""
        return cls(np.zeros(n_cells, np.int32))

    @classmethod
    def numbered(cls, codes: Indices, n_groups: int = 0) -> Groups:
        """Return groups that are named by their codes, and at least ``n_groups``."""
        n_groups = max(int(codes.max(initial=0)) + 1, n_groups)
        return cls(codes, tuple(map(str, range(n_groups))))

    def __len__(self) -> int:
        """Return the number of groups."""
        return len(self.names) or 1

    @property
    def sizes(self) -> Indices:
        """The number of cells in each group."""
        return np.bincount(self.codes.astype(np.intp) + 1, minlength=len(self) + 1)[1:]

    def members(self) -> list[Indices]:
        """Return the positions of each group's cells."""
        n_without = np.count_nonzero(self.codes < 0)
        order = np.argsort(self.codes, kind="stable")[n_without:]
        return np.split(order, np.cumsum(self.sizes)[:-1])

    def limited_to(self, cells: Mask) -> Groups:
        """Give the cells outside a mask no group, and drop the groups left empty."""
        codes = np.where(cells, self.codes, -1)
        present = Groups(codes, self.names).sizes > 0
        names = tuple(compress(self.names, present))
        return Groups(np.append(positions_in(present), np.int32(-1))[codes], names)

    def among(self, cells: Mask) -> Groups:
        """Return the groups of a table that has only the cells in a mask."""
        limited = self.limited_to(cells)
        return Groups(limited.codes[cells], limited.names)

    def in_order(self, order: Indices) -> Groups:
        """Return the groups of a table that has the cells at these positions."""
        return Groups(self.codes[order], self.names)

    def in_order_of_cells(self) -> Groups:
        """Return the same groups, numbered as they first appear. Each cell needs one."""
        order = np.argsort(np.unique(self.codes, return_index=True)[1])
        codes = np.argsort(order).astype(np.int32)[self.codes]
        return Groups(codes, self.names and tuple(self.names[group] for group in order))

    def spread_over(self, cells: Mask) -> Groups:
        """Undo ``among``: return the groups of all cells, with none outside the mask."""
        return Groups(np.append(self.codes, -1)[positions_in(cells)], self.names)

    def joined(self, group_of: Indices) -> Groups:
        """Return larger groups, given the number of the one that each group goes to."""
        return Groups.numbered(np.append(group_of, -1)[self.codes])

    def totals(self, values: Floats) -> Floats:
        """Return each group's sum of one value for each cell."""
        return np.bincount(self.codes.astype(np.intp) + 1, values, len(self) + 1)[1:]  # type: ignore[return-value]

    def medians(self, values: Floats) -> Floats:
        """Return each group's median of one value for each cell; NaN if it has none."""
        members = self.members()
        return np.array([np.median(values[i]) if len(i) else np.nan for i in members])

    def centroids(self, points: Floats) -> Floats:
        """Return groups × axes, from cells × axes."""
        return np.array([points[some].mean(0, np.float64) for some in self.members()])

    def indicator(self, dtype: DTypeLike = np.float64) -> sparse.csr_array:
        """Return cells × groups, with a one for each cell's group."""
        cells = np.flatnonzero(self.codes >= 0)
        entries: Any = np.ones(len(cells), dtype), (cells, self.codes[cells])
        return sparse.csr_array(entries, shape=(len(self.codes), len(self)))

    def links_from_cells(self, graph: sparse.csr_array) -> sparse.csr_array:
        """Return cells × groups of the summed weights of a graph of cells.

        This is ``graph @ self.indicator()``, but it looks each link's group up once, which
        is several times as fast when the cells outgrow the cache.
        """
        n_groups = len(self)
        columns = np.where(self.codes < 0, n_groups, self.codes).astype(
            graph.indices.dtype
        )
        arrays = graph.data, columns[graph.indices], graph.indptr
        with_duplicates = sparse.csr_array(
            arrays, shape=(len(self.codes), n_groups + 1)
        )
        identity = sparse.eye_array(
            n_groups + 1, n_groups, dtype=graph.dtype, format="csr"
        )
        return sparse.csr_array(with_duplicates @ identity)

    def links(
        self, graph: sparse.csr_array, dtype: DTypeLike = np.float64
    ) -> sparse.csr_array:
        """Return groups × groups of the summed weights of a graph of cells."""
        members = self.indicator(dtype).T.tocsr()
        summed = sparse.csr_array(members @ self.links_from_cells(graph))
        summed.sort_indices()
        return summed

    def sample(self, size: int, fewest: int, rng: np.random.Generator) -> Indices:
        """Draw about ``size`` cells at one rate, but at least ``fewest`` of each group."""
        quotas = np.maximum(np.ceil(size / self.sizes.sum() * self.sizes), fewest)
        shuffled = map(rng.permutation, self.members())
        drawn = zip(shuffled, quotas.astype(int), strict=True)
        return np.concatenate([cells[:quota] for cells, quota in drawn])


def combinations(*groupings: Groups) -> tuple[Groups, Indices]:
    """Return the combinations of groups that have cells, and the first cell of each.

    They are numbered in the order of the first grouping, and within that of the next. A
    cell that lacks a group is in none.
    """
    inside = np.all([groups.codes >= 0 for groups in groupings], axis=0)
    numbers = np.ravel_multi_index(
        [groups.codes[inside] for groups in groupings],
        [len(groups) for groups in groupings],
    )
    _, first, codes = np.unique(numbers, return_index=True, return_inverse=True)
    return Groups.numbered(codes).spread_over(inside), np.flatnonzero(inside)[first]


@dataclass(frozen=True)
class Strata:
    """Groups crossed with batches or samples. A *stratum* is a crossing that has cells."""

    groups: Groups
    #: Each cell's stratum.
    cells: Groups
    #: Groups × batches: the number of each stratum, or -1; and its number of cells.
    number: Indices
    size: Floats

    @classmethod
    def of(cls, groups: Groups, batches: Groups) -> Strata:
        """Cross two groupings. A cell that lacks either is in no stratum."""
        shape = (len(groups), len(batches))
        kept = (groups.codes >= 0) & (batches.codes >= 0)
        pair = kept * (groups.codes.astype(np.int64) * shape[1] + batches.codes)
        size = np.bincount(pair[kept], minlength=math.prod(shape))
        number = positions_in(size > 0)
        cells = Groups.numbered(np.where(kept, number[pair], -1))
        return cls(groups, cells, number.reshape(shape), size.reshape(shape) * 1.0)

    def weighted(self, sums: Floats, groups: Indices, weights: Floats) -> Floats:
        """Return some groups × genes from strata × genes, with weights for each batch."""
        row, batch = np.nonzero((weights != 0) & (self.number[groups] >= 0))
        where = row, self.number[groups[row], batch]
        entries: Any = weights[row, batch].astype(sums.dtype), where
        return np.asarray(sparse.csr_array(entries, (len(groups), len(sums))) @ sums)
