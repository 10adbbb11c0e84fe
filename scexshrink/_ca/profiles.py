"""Blocks of transformed counts, in the compact form that the solver's passes read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._blocks.block import Block
from .._kernels.powers import pack
from .._types import Array

if TYPE_CHECKING:
    from .background import PoissonProfile
    from .flavors import Flavor

#: ``gene_ptr, genes, value_ptr, values``, as ``_kernels.powers.pack`` writes them.
Packed: TypeAlias = tuple[Array, Array, Array, Array]


@dataclass(frozen=True)
class Profiles:
    """Row ``i`` is ``scale[i]`` times its packed entries."""

    packed: Packed
    scale: Array
    #: The rows' coefficients in the background, then a 1 for the centre; all zero in
    #: an empty row, which so lands on the origin.
    smooth: Array
    #: Not yet divided by the table's total.
    mass: Array
    batch: Array


def index_type(n_cols: int) -> type[np.unsignedinteger[Any]]:
    """Return the narrowest type that the kernels take for column numbers."""
    return np.uint16 if n_cols <= 2**16 else np.uint32


def _pack(block: Block, columns: Array, dtype: np.dtype[Any]) -> tuple[Packed, Array]:
    size, n_rows = len(block.data) + 1, len(block.indptr) - 1
    genes = np.empty(size, index_type(int(columns.max()) + 1))
    values = np.empty(size, dtype)
    gene_ptr, value_ptr = np.zeros((2, n_rows + 1), np.int64)
    depth = pack(
        *block.arrays,
        columns,
        gene_ptr=gene_ptr,
        genes=genes,
        value_ptr=value_ptr,
        values=values,
    )
    genes.resize(gene_ptr[-1], refcheck=False)
    values.resize(value_ptr[-1], refcheck=False)
    return (gene_ptr, genes, value_ptr, values), depth


def _n_ones(packed: Packed) -> Array:
    return np.diff(packed[0] - packed[2])


def powered(
    block: Block,
    betas: Array,
    batch: Array,
    *,
    columns: Array,
    flavor: Flavor,
    expected: PoissonProfile | None,
    dtype: np.dtype[Any],
) -> Profiles:
    """Return profiles, closed over the columns ``j`` with ``columns[j] >= 0``."""
    packed, depth = _pack(block, columns, dtype)
    total = _n_ones(packed) + flavor.transform(*packed[2:], depth, betas)
    filled = depth > 0
    smooth = []
    if expected and (reached := flavor.expected_depth(depth)) is not None:
        smooth = [expected.coefficients(reached, betas, batch)]
    return Profiles(
        packed,
        scale=np.divide(1, total, out=np.zeros_like(total), where=filled),
        smooth=np.hstack([*smooth, filled[:, None]], dtype=dtype),
        mass=flavor.mass(depth, total),
        batch=batch,
    )


def logged(
    block: Block, *, columns: Array, pseudocount: float, dtype: np.dtype[Any]
) -> Profiles:
    """Return log(n + α) / D up to a constant; each row's mean is its background."""
    packed, depth = _pack(block, columns, dtype)
    gene_ptr, _, value_ptr, values = packed
    n_genes, counts = int(columns.max()) + 1, values.astype(np.float64)
    if pseudocount:
        unit = np.log1p(1 / pseudocount)  # a packed count of one stands for the value 1
        values[:] = np.log1p(counts / pseudocount) / unit
    elif np.isin(np.diff(gene_ptr), [0, n_genes]).all():
        unit, values[:] = 1.0, 1 + np.log(counts)  # centring the row removes the 1
    else:
        msg = "The table has zeros, which have no log. Pass a positive `pseudocount`."
        raise ValueError(msg)
    running = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
    scale = np.full(len(depth), unit / n_genes)
    mean = scale * (_n_ones(packed) + np.diff(running[value_ptr])) / n_genes
    return Profiles(
        packed,
        scale=scale,
        smooth=np.column_stack([mean, depth > 0]).astype(dtype),
        mass=(depth > 0).astype(np.float64),
        batch=np.zeros(len(depth), np.int32),
    )
