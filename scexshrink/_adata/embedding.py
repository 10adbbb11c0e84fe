"""From selected counts to a fit, with the warnings that a user needs on the way."""

from dataclasses import replace

import numpy as np

from .._ca.fit import Fit, Origin
from .._ca.fitting import fit_ca
from .._ca.flavors import Flavor
from .._counts.survey import Survey
from .._runtime import progress
from .cautions import droplet_report, warn_of_heavy_cells, warn_of_lone_cells
from .selection import Selection


def embed(
    selection: Selection,
    survey: Survey,
    flavor: Flavor,
    origin: Origin,
    *,
    n_comps: int | None,
    denoise: bool,
    rng: int | np.random.Generator | None,
    distances_only: bool = False,
) -> Fit:
    """Return the correspondence analysis of the selected and surveyed counts."""
    rule, generator = selection.power_rule, np.random.default_rng(rng)
    with progress("computing correspondence analysis"):
        if selection.batches:
            warn_of_lone_cells(survey.batches.codes, survey.depth)
        flavor = flavor.fitted_to(
            survey, survey.betas if rule.kind == "optimal" else None
        )
        table, powers = selection.counts.table, flavor.power_factor * survey.betas
        fit = fit_ca(
            table,
            survey,
            powers,
            flavor,
            n_comps=n_comps,
            denoise=denoise,
            rng=generator,
            distances_only=distances_only,
        )
    if not droplet_report(
        survey.depth
    ):  # droplets have a warning and a cure of their own
        warn_of_heavy_cells(fit.cells.mass, flavor.cure_for_mass)
    return replace(fit, power_rule=rule, origin=origin)
