"""What a ``key`` stands for: a fit, or the integration on top of one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from anndata import AnnData

from .._ca.fit import Fit
from .._choices import listing
from .._counts.survey import Batches
from .._runtime import progress, warn
from .._studies.integration import integrate
from .._types import Array
from . import arguments
from .cautions import warn_of_unmeasured_genes
from .counts import Counts
from .fit_record import read_fit
from .objects import require_anndata
from .records import IntegrationRecord, keys_of, kind_of
from .selection import MOST_BATCH_TOTALS
from .validity import MovedError, axis_moments, require_same_integration

#: A smaller batch cannot fill one neighbourhood.
_FEWEST_CELLS = 15


@dataclass(frozen=True)
class Embedding:
    """A fit. Under an integration's key, its cells are the integrated ones."""

    fit: Fit
    integration: IntegrationRecord | None = None

    @classmethod
    def read(
        cls, adata: AnnData, key: str, *, cells: bool = True, centres: bool = False
    ) -> Embedding:
        """Return what ``key`` stands for; the options are those of ``read_fit``."""
        require_anndata(adata)
        if kind_of(adata, key) != "integrate":
            return cls(read_fit(adata, key, cells=cells, centres=centres))
        record = IntegrationRecord.read(adata, key)
        if record.model is None:
            msg = (
                f"`uns[{key!r}]` is from an earlier release, which kept no model "
                "for genes and new cells to follow. Run `tl.integrate` again."
            )
            raise ValueError(msg)
        fit = read_fit(adata, record.fit_key, cells=cells, centres=centres)
        if not np.array_equal(
            fit.inertia * fit.damping, record.inertia * record.damping
        ):
            msg = (
                f"`tl.ca` has replaced the axes that `uns[{key!r}]` integrated. Run "
                "`tl.integrate` again."
            )
            raise ValueError(msg)
        fit = replace(fit, origin=replace(fit.origin, layer=record.layer))
        if cells:
            points = require_same_integration(
                fit, record, adata.obsm.get(record.obsm_key)
            )
            factors = np.where(fit.damping > 0, fit.damping, np.inf).astype(np.float32)
            fit = replace(
                fit,
                cells=replace(fit.cells, coordinates=points, undamped=points / factors),
            )
        return cls(fit, record)


def warn_if_moved(adata: AnnData, fit: Fit) -> None:
    """Say so if the embedding that a user sees is not the one that a call works in."""
    shown = adata.obsm.get(fit.origin.obsm_key)
    try:
        cells = read_fit(adata, fit.origin.key).cells.coordinates
    except MovedError as error:
        warn(f"{error} This call goes by the genes' axes.")
    except ValueError:  # the cells are gone, or those of several objects
        return
    else:
        if shown is None or shown is cells:
            return
        shown, step = np.asarray(shown), max(len(cells) // 1000, 1)
        if shown.shape != cells.shape or not np.allclose(
            shown[::step], cells[::step], 1e-3, 1e-6
        ):
            warn(
                f"`obsm[{fit.origin.obsm_key!r}]` was cut, flipped or replaced since "
                "`tl.ca` "
                "wrote it. This call works in the axes as they were, not in those values."
            )


def refuse_integration(adata: AnnData, key: str, reason: str) -> None:
    """Refuse the key of an integration, and name the key of its fit."""
    require_anndata(adata)
    if kind_of(adata, key) == "integrate":
        fit_key = IntegrationRecord.read(adata, key).fit_key
        msg = f"{key!r} is an integration, and {reason}. Pass `key={fit_key!r}`."
        raise ValueError(msg)


def integrated_columns(adata: AnnData) -> list[str]:
    """Return the ``obs`` columns that ``tl.integrate`` took out, if it ran."""
    keys = keys_of(adata, "integrate")
    keys = ["ca_integrated"] if "ca_integrated" in keys else keys
    choices = {IntegrationRecord.read(adata, key).batch_columns for key in keys}
    columns = list(choices.pop()) if choices else []
    if choices or any(name not in adata.obs for name in columns):
        msg = (
            f"The batches of {listing(keys)} differ, or are gone from `obs`. Pass "
            "`batch_key`, or `batch_key=()` for none."
        )
        raise ValueError(msg)
    return columns


def batches_to_integrate(
    adata: AnnData, columns: Sequence[str], filled: Array
) -> Batches:
    """Return the batches of the cells in the mask ``filled``, if they can be aligned."""
    for names in [[name] for name in columns] + [list(columns)] * (len(columns) > 1):
        batches = arguments.combined_batches(adata, names).among(filled)
        where = " with ".join(f"`obs[{name!r}]`" for name in names)
        if len(batches) < 2:
            msg = (
                f"{where} has a single batch with counts, so there is nothing to "
                "integrate. Pass another column, or use the embedding of `tl.ca` as it is."
            )
            raise ValueError(msg)
        if len(batches) == len(batches.codes):
            msg = f"{where} gives each cell its own batch. Pass another column."
            raise ValueError(msg)
    if len(few := np.flatnonzero(np.bincount(batches.codes) < _FEWEST_CELLS)):
        warn(
            f"These batches in {where} have fewer than {_FEWEST_CELLS} cells: "
            f"{listing(batches.names[b] for b in few)}. So few cells can hardly tell a "
            "batch's effect from their own type, and move little. Merge or drop them."
        )
    return batches


def warn_of_unmeasured(counts: Counts, fit: Fit, batches: Batches) -> None:
    """Look for genes that a batch never measured, if the counts are still there."""
    adata = counts.adata
    with suppress(ValueError, TypeError):
        if len(batches) * adata.n_vars <= MOST_BATCH_TOTALS:
            keep = read_fit(adata, fit.origin.key, cells=False).genes.used
            survey = replace(counts, check=False).survey(keep=keep, batches=batches)
            warn_of_unmeasured_genes(survey, adata.var_names)


def integrate_fit(
    fit: Fit,
    batches: Batches,
    record: IntegrationRecord,
    rng: int | np.random.Generator | None,
) -> tuple[Array, IntegrationRecord]:
    """Return the integrated cells (× axes), and the record with what was learnt."""
    points = fit.cells.coordinates.astype(np.float32, copy=False)
    filled = fit.cells.mass > 0
    with progress(f"integrating {len(batches)} batches"):
        cells, model = integrate(
            points if filled.all() else points[filled],
            batches,
            theta=record.theta,
            rng=np.random.default_rng(rng),
        )
    if not filled.all():
        cells, integrated = np.zeros_like(points), cells
        cells[filled] = integrated
    return cells, replace(
        record, model=model, moments=axis_moments(fit.cells.mass, cells, points)
    )
