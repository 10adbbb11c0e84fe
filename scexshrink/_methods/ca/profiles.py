"""Blocks of transformed counts, in the compact form that the solver's passes read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._engine.blocks.block import Block
from ..._engine.blocks.table import Table
from ..._engine.kernels.powers import pack
from ..._engine.kernels.tiles import SPARE, Tiles, join, make_tile
from ..._engine.survey import Survey
from ..._utils.types import Array, Floats, Indices
from .background import Background, PoissonProfile
from .flavors import Flavor


@dataclass(frozen=True)
class Profiles:
    """Row ``i`` is ``scale[i]`` times its entries in the tiles."""

    tiles: Tiles
    scale: Floats
    #: Cells × (the background's rank + 1): a cell's coefficients in the background, then
    #: a 1 for the centre. An empty cell has only zeros, and so lands on the origin.
    smooth: Floats
    #: The cells' masses, not yet divided by their total.
    mass: Floats
    batch: Indices

    def __sizeof__(self) -> int:
        """Tell a cluster's workers when to move profiles to their disks."""
        return sum(a.nbytes for a in (*self.tiles, self.scale, self.smooth, self.mass))


def closed(totals: Floats) -> Floats:
    """Return rows that sum to 1, or else are zero."""
    sums = totals.sum(axis=1, keepdims=True)
    return totals / np.where(sums > 0, sums, 1)


def _tile(
    block: Block,
    columns: Indices,
    dtype: np.dtype[Any],
    transform: Callable[[slice, Indices, Floats, Floats, Indices], Floats],
) -> tuple[Tiles, Floats, Floats]:
    """Return the tiles, the rows' depths, and the sums of their transformed counts.

    Each tile is packed, transformed and laid out while it is in the cache. ``transform``
    gets its rows, their pointers, their values to overwrite, their depths and their
    numbers of genes, and returns the sums of the new values.
    """
    n_rows = len(block.indptr) - 1
    n_genes = int(columns.max()) + 1
    edges = np.linspace(0, n_rows, max(-(-n_rows // SPARE), 1) + 1).round().astype(int)
    size = int(np.diff(block.indptr[edges]).max()) + 1
    genes: Array = np.empty(size, np.uint16 if n_genes <= 2**16 else np.uint32)
    values = np.empty(size, dtype)
    tiles = []
    depth, total = np.zeros((2, n_rows))
    for start, stop in pairwise(edges):
        gene_ptr, value_ptr = np.zeros((2, stop - start + 1), np.int64)
        rows = slice(start, stop)
        counts = block.indptr[start : stop + 1], block.indices, block.data
        out = {"gene_ptr": gene_ptr, "genes": genes, "value_ptr": value_ptr}
        depth[rows] = pack(*counts, columns, **out, values=values)
        present = np.diff(gene_ptr)
        others = values[: value_ptr[-1]]
        sums = transform(rows, value_ptr, others, depth[rows], present)
        total[rows] = present - np.diff(value_ptr) + sums
        tiles.append(make_tile(gene_ptr, genes, value_ptr, values, n_genes))
    return join(np.diff(edges).tolist(), tiles), depth, total


def _powered(
    block: Block,
    betas: Floats,
    batch: Indices,
    *,
    columns: Indices,
    flavor: Flavor,
    expected: PoissonProfile | None,
    dtype: np.dtype[Any],
) -> Profiles:
    """Return profiles, closed over the columns ``j`` with ``columns[j] >= 0``."""

    def transform(
        rows: slice, pointers: Indices, values: Floats, depth: Floats, _: Indices
    ) -> Floats:
        return flavor.transform(pointers, values, depth, betas[rows])

    tiles, depth, total = _tile(block, columns, dtype, transform)
    filled = depth > 0
    smooth = []
    reached = flavor.expected_depth(depth)
    if expected and reached is not None:
        smooth = [expected.coefficients(reached, betas, batch)]
    scale = np.divide(1, total, out=np.zeros_like(total), where=filled)
    factor = np.hstack([*smooth, filled[:, None]], dtype=dtype)
    mass = flavor.mass(depth, total)
    return Profiles(tiles, scale=scale, smooth=factor, mass=mass, batch=batch)


def powered_profiles(
    table: Table,
    survey: Survey,
    powers: Floats,
    flavor: Flavor,
    columns: Indices,
    pooled: Floats,
    dtype: np.dtype[Any],
) -> tuple[Table, Background]:
    """Return the lazy profiles, and the background of ``pooled`` (batches × genes)."""
    expected = None
    background = Background.constant(*pooled.T.shape, rank=0)
    if flavor.expected_depth(survey.depth) is not None:
        expected, background = PoissonProfile.around(pooled)
    step = partial(
        _powered, columns=columns, flavor=flavor, expected=expected, dtype=dtype
    )
    return table.map(step, powers, survey.batches.codes), background


def logged(
    block: Block, *, columns: Indices, pseudocount: float, dtype: np.dtype[Any]
) -> Profiles:
    """Return log(n + α) / D up to a constant; each row's mean is its background."""
    n_genes = int(columns.max()) + 1
    unit = np.log1p(1 / pseudocount) if pseudocount else 1.0  # a count of one stays 1

    def transform(
        _: slice, pointers: Indices, values: Floats, __: Floats, present: Indices
    ) -> Floats:
        counts = values.astype(np.float64)
        if pseudocount:
            values[:] = np.log1p(counts / pseudocount) / unit
        elif np.isin(present, [0, n_genes]).all():
            values[:] = 1 + np.log(counts)  # centring the row removes the 1
        else:
            msg = "The table has zeros, with no log. Pass a positive `pseudocount`."
            raise ValueError(msg)
        running = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
        return np.diff(running[pointers])

    tiles, depth, total = _tile(block, columns, dtype, transform)
    scale = np.full(len(depth), unit / n_genes)
    smooth = np.column_stack([scale * total / n_genes, depth > 0]).astype(dtype)
    mass = (depth > 0).astype(np.float64)
    batch = np.zeros(len(depth), np.int32)
    return Profiles(tiles, scale=scale, smooth=smooth, mass=mass, batch=batch)
