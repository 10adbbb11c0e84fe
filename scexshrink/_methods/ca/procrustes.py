"""How near the power CA comes to log-ratio analysis."""

import numpy as np
from scipy.spatial import procrustes

from ..._engine.blocks.table import Table
from ..._engine.survey import Survey
from ..._utils.types import Floats
from .fitting import fit_ca, fit_log_ratios
from .flavors import Flavor


def _correlation(first: Floats, second: Floats) -> float:
    if not (first.any() and second.any()):  # a single point matches only another
        return float(first.any() == second.any())
    disparity = procrustes(first.astype(np.float64), second.astype(np.float64))[2]
    return float(np.sqrt(max(1 - disparity, 0)))


def correlations(
    table: Table,
    survey: Survey,
    powers: Floats,
    pseudocount: float,
    n_comps: int | None,
) -> Floats:
    """Return the Procrustes correlation of the rows' coordinates, for each power."""
    rng, filled = np.random.default_rng(0), survey.depth > 0
    limit = fit_log_ratios(table, survey, pseudocount, n_comps=n_comps, rng=rng)
    result = np.empty(len(powers))
    for k, power in enumerate(powers):
        betas = np.full(table.n_rows, power)
        powered = fit_ca(
            table, survey, betas, Flavor(), n_comps=n_comps, denoise=False, rng=rng
        )
        result[k] = _correlation(
            limit.cells.undamped[filled], powered.cells.undamped[filled]
        )
    return result
