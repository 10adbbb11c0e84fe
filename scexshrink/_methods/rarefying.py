"""Log values at one common depth."""

import numpy as np

from .._engine.blocks.block import Block
from .._engine.blocks.layers import transformed_layer
from .._engine.blocks.table import Table
from .._engine.kernels.thinning import thinned_logs
from .._engine.survey import Survey
from .._utils.types import Floats, Matrix


def thinning_shares(depth: Floats, target: float) -> Floats:
    """Return N₀ / N for each cell's depth N and the common one N₀; 1 for an empty cell."""
    return target / np.where(depth > 0, depth, target)


def write_logs(block: Block, shares: Floats, out: Floats) -> None:
    """Write the mean of log(1 + count) over all thinnings of each row to its share."""
    thinned_logs(block.indptr, block.data, shares, out=out)


def rarefied_layer(
    matrix: Matrix, table: Table, survey: Survey, target_depth: float | None
) -> tuple[float, Matrix]:
    """Return the common depth, and the log values as the same kind of matrix."""
    target = float(target_depth or survey.rarefied_depth)
    shares = thinning_shares(survey.depth, target)
    return target, transformed_layer(matrix, table, write_logs, shares)
