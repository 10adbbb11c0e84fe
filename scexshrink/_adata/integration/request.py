"""The arguments of an integration, and the columns that they name."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from anndata import AnnData

from ..._engine.groups import Groups
from ..._engine.ordering import by_position, inverse
from ..._methods.integration.study import integrate_study
from ..._utils.checks import listing, require_choice, require_positive
from ..._utils.defaults import THETA
from ..._utils.log import progress, warn
from ..._utils.messages import Argument, Message
from ..._utils.threads import one_blas_thread
from ..._utils.types import Floats, Mask, Seed
from ..core import arguments
from ..embedding.record import StoredFit
from .messages import tell_of_families, warn_of_outcome
from .record import IntegrationRecord
from .validity import axis_moments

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
    return batches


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
        # The random draws go cell by cell and batch by batch, whatever these are called.
        order = by_position(points[filled, :2], fit.cells.mass[filled])
        positions = np.flatnonzero(filled)[order]
        batches = batches.in_order(order).in_order_of_cells()
        if len(self.covariates) >= points.shape[1]:
            cause = (
                f"Each covariate takes a direction away, so {len(self.covariates)} of them "
                f"leave nothing of {points.shape[1]} axes. Pass fewer, or embed with a "
                "larger "
            )
            raise ValueError(Message(cause, Argument("n_comps"), "."))
        known_sorted = None
        if self.sorted_batches is not None:
            known_sorted = np.isin(batches.names, self.sorted_batches)
        with progress("integrating"), one_blas_thread():
            integrated, model, outcome = integrate_study(
                points[positions],
                batches,
                covariates[order] if covariates.size else covariates,
                theta=self.theta,
                known_sorted=known_sorted,
                rng=np.random.default_rng(self.rng),
            )
        batches = batches.in_order(inverse(order))
        if model.families.any():
            tell_of_families(self.adata, keys[0], batches, model.families, filled)
        warn_of_outcome(
            outcome, batches.names, self.covariates, guessed_sorted=known_sorted is None
        )
        cells = np.zeros_like(points)
        cells[positions] = integrated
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
