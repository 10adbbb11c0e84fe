"""What a ``key`` stands for: a fit, or the integration on top of one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from anndata import AnnData

from ..._methods.ca.fit import Fit
from ..._utils.log import warn
from ..objects import require_anndata
from .common import kind_of
from .fit import read_fit
from .integration import IntegrationRecord
from .validity import MovedError, require_same_integration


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
        fit = replace(fit, keys=replace(fit.keys, layer=record.layer))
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
    shown = adata.obsm.get(fit.keys.obsm_key)
    try:
        cells = read_fit(adata, fit.keys.key).cells.coordinates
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
                f"`obsm[{fit.keys.obsm_key!r}]` was cut, flipped or replaced since "
                "`tl.ca` wrote it. This call works in the axes as they were, not in "
                "those values."
            )


def refuse_integration(adata: AnnData, key: str, reason: str) -> None:
    """Refuse the key of an integration, and name the key of its fit."""
    require_anndata(adata)
    if kind_of(adata, key) == "integrate":
        fit_key = IntegrationRecord.read(adata, key).fit_key
        msg = f"{key!r} is an integration, and {reason}. Pass `key={fit_key!r}`."
        raise ValueError(msg)
