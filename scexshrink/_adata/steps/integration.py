"""Integrating the cells of a fit, with word of how it went."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups
from ..._methods.integration.covariates import without_covariates
from ..._methods.integration.model import Integration
from ..._methods.integration.study import Outcome, integrate_batches
from ..._utils.checks import listing, require_choice, require_positive
from ..._utils.defaults import THETA
from ..._utils.errors import OutOfDateError
from ..._utils.log import progress, warn
from ..._utils.messages import Argument, Message
from ..._utils.threads import one_blas_thread
from ..._utils.types import Floats, Indices, Mask, Seed
from ..inputs import arguments
from ..inputs.cautions import warn_of_unmeasured_genes
from ..inputs.counts import MOST_BATCH_TOTALS, Counts
from ..records.fit import genes_of_fit
from ..records.integration import IntegrationRecord
from ..records.stored_fit import StoredFit
from ..records.validity import axis_moments

#: A smaller batch cannot fill one neighbourhood.
_FEWEST_CELLS = 15


def _batches(adata: AnnData, columns: Sequence[str], filled: Mask) -> Groups:
    """Return the batches of the cells in the mask ``filled``, if they can be aligned."""
    for names in dict.fromkeys([*((name,) for name in columns), tuple(columns)]):
        batches = arguments.batches(adata, names).among(filled)
        where = " with ".join(f"`obs[{name!r}]`" for name in names)
        if len(batches) < 2:
            msg: str = Message(
                f"{where} has a single batch with counts, so there is nothing to "
                "integrate. Pass another column as ",
                Argument("batch_key"),
                ", or go on without it.",
            )
            raise ValueError(msg)
        if len(batches) == len(batches.codes):
            msg = f"{where} gives each cell its own batch. Pass another column."
            raise ValueError(msg)
    few = np.flatnonzero(batches.sizes < _FEWEST_CELLS)
    if len(few):
        warn(
            f"These batches in {where} have fewer than {_FEWEST_CELLS} cells: "
            f"{listing(batches.names[b] for b in few)}. So few cells can hardly tell a "
            "batch's effect from their own type, and move little. Merge or drop them."
        )
    # The random draws go batch by batch, and must not depend on the batches' names.
    return batches.in_order_of_cells()


def warn_of_unmeasured_in_fit(counts: Counts, fit: StoredFit, batches: Groups) -> None:
    """Look for genes that a batch never measured, if the counts are still there."""
    adata = counts.adata
    if not 1 < len(batches) <= MOST_BATCH_TOTALS / adata.n_vars:
        return
    with suppress(OutOfDateError):  # the integration itself needs no genes
        genes = genes_of_fit(adata, fit.keys.key)
        survey = counts.survey_if_counts(genes=genes, batches=batches)
        if survey:
            warn_of_unmeasured_genes(survey.totals, batches, adata.var_names)


def _covariate(adata: AnnData, name: str, filled: Mask, batches: Groups) -> Floats:
    """Return a covariate of the cells in the mask ``filled``, if it can be taken out."""
    column = arguments.column(adata, "obs", name)
    is_numeric = column.dtype.kind in "iuf"
    values = arguments.numbers(adata, "obs", name, name)[filled] if is_numeric else None
    if values is None:
        cause = "holds no numbers. Pass a column of labels as `batch_key`"
    elif not np.isfinite(values).all():
        cause = "has missing or infinite values. Fill them, or drop their cells"
    elif not any(np.ptp(values[cells]) for cells in batches.members()):
        where = " within each batch" if len(batches) > 1 else ""
        cause = f"is constant{where}, so it has no direction to take out. Leave it out"
    else:
        return values
    msg = f"The covariate `obs[{name!r}]` {cause}."
    raise ValueError(msg)


def _column_like(adata: AnnData, groups: Groups, filled: Mask) -> str | None:
    """Return an ``obs`` column that parts the cells of a mask into the same groups."""
    for name in adata.obs.columns:
        if not isinstance(name, str):
            continue
        codes, values = pd.factorize(arguments.column(adata, "obs", name)[filled])
        if len(values) == len(groups) and all(
            np.ptp(codes[i]) == 0 for i in groups.members()
        ):
            return name
    return None


def _warn_of_families(
    adata: AnnData, key: str, batches: Groups, family_of: Indices, filled: Mask
) -> None:
    """Say that families were integrated first, and how to see which they are."""
    families = Groups.numbered(family_of).members()
    listed = (listing((batches.names[b] for b in own), most=8) for own in families)
    column = _column_like(adata, batches.joined(family_of), filled)
    alike = f" They are the groups of `obs[{column!r}]`." if column else ""
    record = f"adata.uns[{key!r}]"
    warn(
        f"The batches fell into {len(families)} families that mixed badly with each other, "
        f"so the families were integrated first: {'; '.join(listed)}.{alike} "
        f"`pd.Series({record}['families'], {record}['batches'])` shows each batch's "
        "family. If they are treatments, the embedding now hides the treatment's effect, "
        "which stays in the counts."
    )


def _warn_of_outcome(
    outcome: Outcome, names: Sequence[str], *, guessed_sorted: bool
) -> None:
    """Say what was decided for the user, and what could not be."""

    def named(batches: Indices) -> str:
        return listing((names[b] for b in batches), most=8)

    if outcome.centred:
        warn(
            "The batches had hardly any neighbours in common, so they were centred on "
            "their means first. That is wrong if they hold different cell types, as "
            "sorted samples do. In that case, do not integrate them."
        )
    if len(outcome.other_tissues):
        warn(
            "These batches are dissimilar to the others, as if of another tissue or "
            f"type, and were not pulled toward them: {named(outcome.other_tissues)}. "
            "Check their markers."
        )
    if len(outcome.sorted_batches) and guessed_sorted:
        cause = (
            "These batches vary as little as a sample of one sorted type, and were not "
            f"pulled toward the others: {named(outcome.sorted_batches)}. If the others "
            "lack that type, its cells may still lie among their closest relatives. If "
            "they are not sorted, as tumours are not, pass "
        )
        other = ", or list there the batches that are."
        warn(Message(cause, Argument("sorted_batches", ()), other))
    if outcome.unmatched:
        listed = [f"{n:,} cells of {named(some)}" for some, n in outcome.unmatched]
        cause = (
            "Some cells have no counterpart in the other samples: about "
            f"{'; '.join(listed[:8])}. "
            "They are either types of their own, or one type that was not joined. Compare "
            "their markers, which `get.clusters` shows. To join more, pass a larger "
        )
        warn(Message(cause, Argument("theta"), "."))


def _batch_name(batch: object) -> str:
    """Return the name of a batch, which for several columns may be given as a tuple."""
    return ", ".join(map(str, batch)) if isinstance(batch, tuple) else str(batch)


class Integrating:
    """The arguments of an integration, checked before any work."""

    def __init__(
        self,
        adata: AnnData,
        *,
        batch_key: str | Sequence[str] | None,
        covariates: str | Sequence[str] | None,
        sorted_batches: str | int | Sequence[str | int] | None,
        theta: float,
        rng: Seed,
    ) -> None:
        """Refuse wrong arguments, and warn of those that have no effect."""
        require_positive("theta", theta, or_zero=True)
        self.adata = adata
        self.theta = theta
        self.rng = rng
        self.covariates = arguments.names("covariates", covariates, or_none=True)
        self.columns = arguments.names("batch_key", batch_key, or_none=True)
        self.batch_key = (
            batch_key if isinstance(batch_key, str) else tuple(self.columns)
        )
        self.sorted_batches = None
        if sorted_batches is not None:
            self.sorted_batches = tuple(
                map(_batch_name, arguments.as_list(sorted_batches))
            )
        given = {"theta": theta != THETA, "sorted_batches": sorted_batches is not None}
        for name in compress(given, given.values()) if not self.columns else ():
            warn(
                f"`{name}` has no effect without `batch_key`. Leave it out, or name the "
                "samples."
            )

    def __bool__(self) -> bool:
        """Return whether there is anything to take out."""
        return bool(self.columns or self.covariates)

    def inputs(self, filled: Mask) -> tuple[Groups, Floats]:
        """Return the batches and the covariates (in columns) of the cells in a mask."""
        batches = Groups.one(int(filled.sum()))
        if self.columns:
            batches = _batches(self.adata, self.columns, filled)
            for name in self.sorted_batches or ():
                require_choice("batch in `sorted_batches`", name, batches.names)
        values = [_covariate(self.adata, k, filled, batches) for k in self.covariates]
        return batches, np.array(values).T

    def _without_covariates(
        self, cells: Floats, values: Floats, batches: Groups
    ) -> Floats:
        """Return axes × axes, which takes out the covariates that the axes predict."""
        n_axes = cells.shape[1]
        if len(self.covariates) >= n_axes:
            cause = (
                f"Each covariate takes a direction away, so {len(self.covariates)} of them "
                f"leave nothing of {n_axes} axes. Pass fewer, or embed with a larger "
            )
            raise ValueError(Message(cause, Argument("n_comps"), "."))
        projection, is_predicted = without_covariates(cells, values, batches)
        if not is_predicted.all():
            warn(
                "The axes predict these covariates no better than chance, so they are not "
                f"taken out: {listing(compress(self.covariates, ~is_predicted))}. Each "
                "would cost a whole direction. Check that they belong to these cells."
            )
        return projection

    def run(
        self,
        fit: StoredFit,
        batches: Groups,
        covariates: Floats,
        layer: str | None,
        keys: tuple[str, str] = ("ca_integrated", "X_ca_integrated"),
    ) -> tuple[Floats, IntegrationRecord]:
        """Return the integrated cells (× axes), and their record with these two keys."""
        points = fit.cells.coordinates.astype(np.float32, copy=False)
        filled = fit.cells.mass > 0
        cells = points if filled.all() else points[filled]
        none = np.empty((0, points.shape[1]))
        model = Integration(np.eye(points.shape[1]), none, none, np.zeros(0, np.int32))
        with progress("integrating"), one_blas_thread():
            if self.covariates:
                damper = self._without_covariates(cells, covariates, batches)
                model = replace(model, damper=damper)
                cells = model.damped(cells)
            if self.columns:
                known_sorted = None
                if self.sorted_batches is not None:
                    known_sorted = np.isin(batches.names, self.sorted_batches)
                cells, learnt, outcome = integrate_batches(
                    cells,
                    batches,
                    theta=self.theta,
                    known_sorted=known_sorted,
                    rng=np.random.default_rng(self.rng),
                )
                model = replace(learnt, damper=model.damper @ learnt.damper)
                if model.families.any():
                    _warn_of_families(
                        self.adata, keys[0], batches, model.families, filled
                    )
                _warn_of_outcome(
                    outcome, batches.names, guessed_sorted=known_sorted is None
                )
        if not filled.all():
            integrated = cells
            cells = np.zeros_like(points)
            cells[filled] = integrated
        moments = axis_moments(fit.cells.mass, cells, points)
        return cells, IntegrationRecord(
            key=keys[0],
            obsm_key=keys[1],
            fit_key=fit.keys.key,
            layer=layer,
            batch_key=self.batch_key,
            theta=float(self.theta),
            inertia=fit.inertia,
            damping=fit.damping,
            model=model,
            moments=moments,
            batches=batches.names,
            covariates=tuple(self.covariates),
            sorted_batches=self.sorted_batches,
        )
