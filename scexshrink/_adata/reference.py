"""A stored analysis as the reference for new cells."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._ca.fit import centres_of, pose
from .._ca.placing import Target
from .._counts.survey import survey
from .._runtime import info, warn
from . import arguments
from .counts import Counts

if TYPE_CHECKING:
    from .._ca.fit import Model
    from .embedding import Embedding


def _recover(stored: Embedding, model: Model) -> tuple[Model, list[str]] | None:
    """Work the centres out again from the counts, if these still give the cells."""
    params, flavor = stored.record["params"], stored.flavor
    with suppress(ValueError):  # the counts, the batches or the cells are gone
        table = Counts(stored.adata, params.get("layer"), check=False).table
        batch, names = arguments.batch_codes(stored.adata, params["batch_key"])
        found = survey(table, check=False, keep=stored.used, batch=batch)
        if not np.array_equal(found.used, stored.used):
            return None
        betas, cells = stored.column("obs", "beta"), stored.cells
        with pose(table, found, betas, flavor) as problem:
            again = problem.residuals.times(model.standard / model.mean_power)
        if np.allclose(again, cells, rtol=0, atol=1e-4 * np.abs(cells).max()):
            info("    recovered the centres of the reference's batches from its counts")
            pooled, centre = centres_of(problem, found.depth, betas, flavor)
            return replace(model, pooled=pooled, centre=centre), names
    return None


def as_target(stored: Embedding) -> tuple[Target, list[str]]:
    """Return what new cells are placed by, and the names of the batches it knows."""
    model, batches = stored.model(), [str(b) for b in stored.record.get("batches", ())]
    if model.pooled is None and (recovered := _recover(stored, model)):
        model, batches = recovered
    elif model.pooled is None:
        warn(
            "The reference was stored without the centres of its batches, and no longer "
            "has all the cells and counts to recover them. The result assumes that the "
            "new cells are about as deep as the reference's, and that a batch of another "
            "composition has no shift. Run `tl.ca` on the reference again."
        )
    damping = np.asarray(stored.record["damping"])
    return Target(model, stored.flavor, stored.inertia, damping), batches
