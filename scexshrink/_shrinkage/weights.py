"""Each row's optimal weights, in one pass over a table."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._blocks.block import Block
from .._blocks.table import Harvest, Table
from .._counts.values import check_block
from .._kernels.shrinkage import optimal_weights
from .._types import Array, Formula


@dataclass(frozen=True)
class Weights:
    """Each row's depth, λ* and β*."""

    depth: Array
    lambdas: Array
    betas: Array
    #: Rows × (James–Stein, exponential) × the three numbers of a risk's parabola, if
    #: they were asked for.
    risks: Array
    fractional: bool


def _weigh_block(
    block: Block, *, target: Array, formula: Formula, check: bool, risks: bool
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
    return Harvest([*rows[:3], rows[3] if risks else np.empty((0, 2, 3))], [fractional])


def weigh(
    table: Table, *, target: Array, formula: Formula, check: bool, risks: bool
) -> Weights:
    """Return each row's optimal weights toward a closed target."""
    step = partial(
        _weigh_block, target=target, formula=formula, check=check, risks=risks
    )
    (depth, lambdas, betas, parabolas), (fractional,) = table.sweep(step)
    return Weights(depth, lambdas, betas, parabolas, bool(fractional))
