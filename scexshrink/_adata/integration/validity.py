"""The cells under the key of a fit or an integration, if that still describes them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from anndata import AnnData

from ..._utils.errors import OutOfDateError
from ..._utils.types import Floats
from ..embedding.record import StoredFit, read_fit
from ..embedding.validity import MASS_IN_FLOAT64, ROUNDING
from .record import IntegrationRecord, read_integration

#: An integration's float32 arithmetic leaves more in an empty axis.
_EMPTY_INTEGRATED_AXIS = 1e-9
#: An integrated axis is flipped if its cosine with its source fell from this to minus this.
_CLEAR_COSINE = 0.5
#: In fewer cells, a cosine can change so by chance.
_FEWEST_FOR_COSINE = 50


@dataclass(frozen=True)
class Embedding:
    """A fit. Under an integration's key, its cells are the integrated ones."""

    fit: StoredFit
    integration: IntegrationRecord | None = None


def axis_moments(mass: Floats, integrated: Floats, points: Floats) -> Floats:
    """Return 3 × axes: the sums of mass, of mass·y² and of mass·y·x over the cells.

    The ``integrated`` cells y and the ``points`` x that they came from are cells × axes.
    """
    product = partial(np.einsum, "i,ik,ik->k", mass, integrated, dtype=np.float64)
    sums = [product(integrated), product(points)]
    return np.array([np.full(points.shape[1], mass.sum()), *sums])


def _require_same_integration(
    fit: StoredFit, record: IntegrationRecord, stored: object
) -> Floats:
    """Return the ``stored`` integrated cells (× axes), unless they were changed."""
    cells = np.asarray(stored)
    points = fit.cells.coordinates
    if cells.shape == points.shape and record.moments is not None:
        now = axis_moments(fit.cells.mass, cells, points)
        then = record.moments
        slack = ROUNDING * np.abs(then) + _EMPTY_INTEGRATED_AXIS * then[1].max()
        if now[0, 0] > then[0, 0] * (1 - MASS_IN_FLOAT64):
            intact = bool(np.all(np.abs(now - then) <= slack))
        else:  # in a subset sums can only fall, and a flipped axis opposes its source
            source = np.einsum("i,ik,ik->k", fit.cells.mass, points, points)
            opposed = now[2] < -_CLEAR_COSINE * np.sqrt(now[1] * source)
            most = np.sqrt(then[1] * fit.inertia) * fit.damping
            agreed = then[2] > _CLEAR_COSINE * most
            flipped = len(cells) > _FEWEST_FOR_COSINE and np.any(opposed & agreed)
            intact = bool(np.all(now[1] <= then[1] + slack[1])) and not flipped
        if intact:
            return cells
    msg = (
        f"`obsm[{record.obsm_key!r}]` is gone, or was cut, flipped or replaced since "
        "`tl.integrate` wrote it. Put it back, or run `tl.integrate` again."
    )
    raise OutOfDateError(msg)


def read_unintegrated(
    adata: AnnData, key: str, why_no_integration: str, *, genes: bool = True
) -> StoredFit:
    """Return the fit under ``key``; refuse an integration's key, and name its fit's."""
    record = read_integration(adata, key)
    if record:
        cure = f"Pass `key={record.fit_key!r}`."
        msg = f"{key!r} is an integration, and {why_no_integration}. {cure}"
        raise ValueError(msg)
    return read_fit(adata, key, genes=genes)


def read_embedding(
    adata: AnnData, key: str, *, cells: bool = True, centres: bool = False
) -> Embedding:
    """Return the fit or the integration under ``key``, with the parts asked for."""
    record = read_integration(adata, key)
    if record is None:
        return Embedding(read_fit(adata, key, cells=cells, centres=centres))
    if record.model is None:
        msg = (
            f"`uns[{key!r}]` is from an earlier release, which kept no model "
            "for genes and new cells to follow. Run `tl.integrate` again."
        )
        raise OutOfDateError(msg)
    fit = read_fit(adata, record.fit_key, cells=cells, centres=centres)
    then = record.inertia * record.damping
    if not np.array_equal(fit.inertia * fit.damping, then):
        msg = (
            f"`tl.ca` has replaced the axes that `uns[{key!r}]` integrated. Run "
            "`tl.integrate` again."
        )
        raise OutOfDateError(msg)
    fit = replace(fit, keys=replace(fit.keys, layer=record.layer))
    if cells:
        stored = adata.obsm.get(record.obsm_key)
        points = _require_same_integration(fit, record, stored)
        factors = np.where(fit.damping > 0, fit.damping, np.inf).astype(np.float32)
        moved = replace(fit.cells, coordinates=points, undamped=points / factors)
        fit = replace(fit, cells=moved)
    return Embedding(fit, record)
