"""Format 1, which stored no centres for an analysis with batches.

New cells need those. They are recovered from the reference's counts if it still has them,
and are otherwise stood in for by its mean profile.
"""

from dataclasses import replace

import numpy as np
from anndata import AnnData

from ..._engine.blocks.table import Table
from ..._engine.survey import Survey
from ..._methods.ca.fit import Centres, Fit
from ..._methods.ca.fitting import centred_profiles
from ..._methods.ca.placing import Query
from ..._methods.ca.plan import Plan
from ..._utils.errors import OutOfDateError
from ..._utils.log import info, warn
from ..._utils.types import Floats
from ..core import arguments
from ..core.analysis import Analysis
from .record import StoredFit, read_fit


def with_centres(reference: AnnData, fit: StoredFit) -> StoredFit:
    """Return the fit with its centres, or else as it is, with a warning."""
    if fit.keys.batch_key is None:
        return fit
    centres = _recovered_centres(reference, fit, fit.keys.batch_key)
    if centres:
        info("    recovered the centres of the reference's batches from its counts")
        return replace(fit, centres=centres)
    warn(
        "The reference was stored without the centres of its batches, and no longer "
        "has all the cells and counts to recover them. The result assumes that the "
        "new cells are about as deep as the reference's, and that a batch of another "
        "composition has no shift. Run `tl.ca` on the reference again."
    )
    return fit


def _recovered_centres(
    reference: AnnData, fit: StoredFit, batch_key: str
) -> Centres | None:
    """Return the centres that format 1 lacks, if its cells and counts are there."""
    if (
        batch_key not in reference.obs
        or arguments.column(reference, "obs", batch_key).hasnans
    ):
        return None
    try:
        counts = Analysis(reference).counts(None, check=False, fit=fit.keys)
        whole = read_fit(reference, fit.keys.key)
    except OutOfDateError:
        return None
    batches = arguments.batches(reference, [batch_key])
    survey = counts.survey_if_counts(genes=fit.genes.used, batches=batches)
    return _recomputed_centres(whole, counts.table, survey) if survey else None


def _recomputed_centres(fit: Fit, table: Table, survey: Survey) -> Centres | None:
    """Return the centres of a table, if these put its cells where the fit has them."""
    cells = fit.cells
    plan = Plan.choose(table, survey)
    if cells.powers is None or not np.array_equal(survey.used, fit.genes.used):
        return None
    with centred_profiles(table, survey, cells.powers, fit.flavor, plan) as profiles:
        again = profiles.residuals.times(fit.loadings)
    tolerance = 1e-4 * np.abs(cells.undamped).max()
    same = np.allclose(again, cells.undamped, rtol=0, atol=tolerance)
    return profiles.centres if same else None


def around_mean_profile(query: Query) -> tuple[Floats, Floats]:
    """Set each batch as far from the origin as its mean profile is from the fit's."""
    genes = query.fit.genes
    batches = query.survey.batches
    self_centred, _, means = query.self_centred()
    mean = genes.mass[genes.used]
    are_the_fits_own = np.allclose(means.mean, mean, rtol=1e-5, atol=0)
    if are_the_fits_own:
        return self_centred, self_centred
    shifts = ((means.batch_means - mean) @ query.fit.loadings).astype(np.float32)
    cells = self_centred + np.where(means.mass[:, None] > 0, shifts[batches.codes], 0)
    for members in batches.members():
        query.centre_if_alike(cells, self_centred, means.mass, members)
    return cells, cells
