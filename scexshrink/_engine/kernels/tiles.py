"""The layout in which the solver reads profiles.

A product touches one vector of a cell and one of a gene for each nonzero. Row by row,
the genes' vectors would not fit in the first-level cache. So a *tile* of up to 255 cells
is stored gene by gene: a gene's vector stays in registers, the tile's vectors take 16 kB,
and a cell's number takes one byte.

A tile has two lists: the counts of one, which need no value, and then the others. In
each, the genes are sorted by their number of cells, and go in *groups* of four whose
entries alternate. Four sums thus advance at once, and loops end predictably. A group's
shorter genes are padded with the cell ``SPARE``, which no result reads.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Floats, Indices
from .jit import kernel, shared

SPARE = 255
GROUP = 4


class Tiles(NamedTuple):
    """The tiles of a block, end to end."""

    #: For each tile and one more: its first row, entry and value, and the first group of
    #: either list.
    starts: Indices
    #: For each group, its genes, and how many entries each has.
    genes: Indices
    lengths: Indices
    #: For each entry, its cell; for each of a second list, also its value. The cells end
    #: with a spare step, which lets a loop read ahead.
    cells: Indices
    values: Floats


@shared
def _arrange(
    sizes: Indices, cursors: Indices, genes: Indices, lengths: Indices
) -> tuple[int, int]:
    """Sort one list's genes into groups; return the numbers of groups and entries."""
    ranks = np.zeros(SPARE + 2, np.int64)
    for j in range(len(sizes)):
        ranks[SPARE + 1 - sizes[j]] += 1
    for t in range(SPARE):
        ranks[t + 1] += ranks[t]
    n_genes = ranks[SPARE]
    for j in range(len(sizes)):
        if sizes[j]:
            genes[ranks[SPARE - sizes[j]]] = j
            ranks[SPARE - sizes[j]] += 1
    n_groups = (n_genes + GROUP - 1) // GROUP
    n_entries = 0
    for g in range(n_groups):
        longest = lengths[g] = sizes[genes[GROUP * g]]
        for t in range(min(GROUP, n_genes - GROUP * g)):
            cursors[genes[GROUP * g + t]] = n_entries + t
        n_entries += GROUP * int(longest)
    return n_groups, n_entries


@kernel
def make_tile(
    gene_ptr: Indices, genes: Indices, value_ptr: Indices, values: Floats, n_cols: int
) -> tuple[int, Indices, Indices, Indices, Floats]:
    """Turn packed rows into one tile, by a counting sort.

    Return the number of groups in its first list, and the last four arrays of ``Tiles``.
    """
    n_rows = len(gene_ptr) - 1
    sizes = np.zeros((2, n_cols), np.int32)
    cursors = np.zeros((2, n_cols), np.uint32)
    for i in range(n_rows):
        middle = gene_ptr[i + 1] - (value_ptr[i + 1] - value_ptr[i])
        for k in range(np.uint64(gene_ptr[i]), np.uint64(middle)):
            sizes[0, genes[k]] += 1
        for k in range(np.uint64(middle), np.uint64(gene_ptr[i + 1])):
            sizes[1, genes[k]] += 1

    grouped = np.zeros(2 * (n_cols + GROUP), genes.dtype)
    lengths = np.zeros(len(grouped) // GROUP, np.uint8)
    first, n_ones = _arrange(sizes[0], cursors[0], grouped, lengths)
    rest = grouped[GROUP * first :]
    second, n_others = _arrange(sizes[1], cursors[1], rest, lengths[first:])

    cells = np.empty(n_ones + n_others, np.uint8)
    tiled = np.zeros(n_others, values.dtype)
    for entry in range(len(cells)):
        cells[entry] = SPARE
    others = cells[n_ones:]
    for i in range(n_rows):
        middle = np.uint64(gene_ptr[i + 1] - (value_ptr[i + 1] - value_ptr[i]))
        for k in range(np.uint64(gene_ptr[i]), middle):
            at = cursors[0, genes[k]]
            cells[at] = i
            cursors[0, genes[k]] = at + GROUP
        row = values[value_ptr[i] : value_ptr[i + 1]]
        for k in range(np.uint64(len(row))):
            j = genes[middle + k]
            at = cursors[1, j]
            others[at] = i
            tiled[at] = row[k]
            cursors[1, j] = at + GROUP
    n_groups = first + second
    return first, grouped[: GROUP * n_groups], lengths[:n_groups], cells, tiled


def join(
    sizes: list[int], tiles: list[tuple[int, Indices, Indices, Indices, Floats]]
) -> Tiles:
    """Lay what ``make_tile`` returned end to end; tile ``t`` has ``sizes[t]`` rows."""
    firsts, genes, lengths, cells, values = zip(*tiles, strict=True)
    extents = [sizes, *(list(map(len, a)) for a in (cells, values, lengths, lengths))]
    edges = np.pad(np.cumsum(extents, axis=1), [(0, 0), (1, 0)])
    starts = edges.T.astype(np.uint64, order="C")
    starts[:-1, 4] += np.array(firsts, np.uint64)
    padded = [*cells, np.full(GROUP, SPARE, np.uint8)]
    joined = map(np.concatenate, (lengths, padded, values))
    return Tiles(starts, np.concatenate(genes).reshape(-1, GROUP), *joined)
