"""The record of ``tl.integrate``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from operator import itemgetter

import numpy as np
from anndata import AnnData

from ..._methods.integration.model import Integration
from ..._utils.types import Floats
from ..core.links import integrated_by, merged_integrations, next_order
from ..core.objects import Entry, loaded, require_anndata
from ..core.records import kind_of, load_record, new_record


@dataclass(frozen=True)
class IntegrationRecord:
    """What ``tl.integrate`` did, on top of the fit under ``fit_key``."""

    key: str
    obsm_key: str
    fit_key: str
    layer: str | None
    batch_key: str | tuple[str, ...]
    theta: float
    #: Those of the fit, by which a later fit is told from it.
    inertia: Floats
    damping: Floats
    #: None in format 2, which kept no model.
    model: Integration | None = None
    #: Sums by which changed coordinates are noticed; see ``validity.axis_moments``.
    moments: Floats | None = None
    #: The batches' names, in the order of the model's families.
    batches: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    #: The batches that the user named as sorted. None, as before format 6, is a guess.
    sorted_batches: tuple[str, ...] | None = None

    @property
    def batch_columns(self) -> tuple[str, ...]:
        """The ``obs`` columns whose combinations are the batches."""
        return (self.batch_key,) if isinstance(self.batch_key, str) else self.batch_key

    @classmethod
    def read(cls, adata: AnnData, key: str) -> IntegrationRecord:
        """Return the record under ``key``, in any format."""
        record = load_record(adata, key)
        try:
            params = record["params"]
            has_model = record["format_version"] > 2
            model = None
            if has_model:
                parts = itemgetter("damper", "centres", "means")(record)
                damper, centres, means = map(np.asarray, parts)
                # Format 3 took no families, and did not name its batches.
                families = np.asarray(record.get("families", ()), np.int32)
                model = Integration(damper, centres, means, families)
            named = loaded(params.get("sorted_batches"))
            return cls(
                key=key,
                obsm_key=record["obsm_key"],
                fit_key=params["key"],
                layer=params.get("layer"),
                batch_key=integrated_by(adata, key),
                theta=float(params["theta"]),
                inertia=np.asarray(record["inertia"]),
                damping=np.asarray(record["damping"]),
                model=model,
                moments=np.asarray(record["moments"]) if has_model else None,
                batches=tuple(map(str, record.get("batches", ()))),
                covariates=tuple(map(str, loaded(params.get("covariates", ())))),
                sorted_batches=None if named is None else tuple(map(str, named)),
            )
        except KeyError:
            raise merged_integrations(key) from None

    def entries(
        self, adata: AnnData, cells: Floats, arguments: Mapping[str, object]
    ) -> list[Entry]:
        """Return the entries that store the record, and the integrated cells (× axes)."""
        own = {"key": self.fit_key, "layer": self.layer, "batch_key": self.batch_key}
        record = new_record(
            "integrate",
            {**arguments, **own, "theta": self.theta, "covariates": self.covariates},
            obsm_key=self.obsm_key,
            inertia=self.inertia.copy(),
            damping=self.damping.copy(),
            moments=self.moments,
            batches=np.array(self.batches, object),
            order=next_order(adata, self.key, self.layer),
            **(asdict(self.model) if self.model else {}),
        )
        if self.sorted_batches is not None:  # an empty list says that there are none
            record["params"]["sorted_batches"] = np.array(self.sorted_batches, object)
        return [("obsm", self.obsm_key, cells), ("uns", self.key, record)]


def read_integration(adata: AnnData, key: str) -> IntegrationRecord | None:
    """Return the integration under ``key``, if that is one."""
    require_anndata(adata)
    is_one = kind_of(adata, key) == "integrate"
    return IntegrationRecord.read(adata, key) if is_one else None
