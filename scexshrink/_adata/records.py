"""The records in ``uns``, and the rules for the keys that they go under."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from anndata import AnnData

from .._ca.fit import Fit, PowerRule
from .._studies.integration import Integration
from .._types import Array
from .objects import loaded
from .storable import storable_name

FORMAT_VERSION = 3


def new_record(
    kind: str, params: Mapping[str, object], **content: object
) -> dict[str, Any]:
    """Return a record. Parameters that are None or arrays are left out of it."""
    plain = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in params.items()
        if isinstance(value, str | int | float | np.generic)
    }
    return {"format_version": FORMAT_VERSION, "kind": kind, "params": plain, **content}


def kind_of(adata: AnnData, key: str) -> str | None:
    """Return the name of the function that wrote ``uns[key]``, if it is one of ours."""
    record = adata.uns.get(key)
    ours = (
        isinstance(record, Mapping) and "format_version" in record and "kind" in record
    )
    return str(record["kind"]) if ours else None


def keys_of(adata: AnnData, *kinds: str) -> list[str]:
    """Return the keys of our records of these kinds, or of any kind."""
    ours = {key: kind for key in adata.uns if (kind := kind_of(adata, key))}
    return [key for key, kind in ours.items() if kind in kinds or not kinds]


def load_record(adata: AnnData, key: str) -> Mapping[str, Any]:
    """Return one of our records, unless a later release wrote it."""
    record: Mapping[str, Any] = adata.uns[key]
    if record["format_version"] > FORMAT_VERSION:
        msg = (
            f"`uns[{key!r}]` has format version {record['format_version']}, and this "
            f"scexshrink reads up to {FORMAT_VERSION}. Upgrade scexshrink."
        )
        raise ValueError(msg)
    return {name: loaded(value) for name, value in record.items()}


def require_free_key(adata: AnnData, key: object, *kinds: str) -> None:
    """Refuse a key that cannot be stored, or that holds a record of another kind."""
    if not isinstance(key, str) or storable_name(key) != key:
        msg = (
            f"`key_added` must be a name that can be saved, not {key!r}. Leave out '/' and "
            "'\\', and pass more than dots."
        )
        raise ValueError(msg)
    if key == "log1p":
        msg = (
            "scanpy takes `uns['log1p']` for a sign of logged data. Choose another "
            "`key_added`."
        )
        raise ValueError(msg)
    if (kind := kind_of(adata, key)) not in {None, *kinds}:
        msg = (
            f"`uns[{key!r}]` holds the record of `{kind}`. Choose another `key_added`."
        )
        raise ValueError(msg)


@dataclass(frozen=True)
class ShrinkageRecord:
    """What ``pp.exshrink`` did. Concatenating unlike objects can lose parts of it."""

    key: str
    layer: str | None
    target: str | None
    power_rule: PowerRule | None

    @property
    def column(self) -> str:
        """The ``obs`` column with the powers."""
        return f"{self.key}_beta"

    @property
    def optimal_rule(self) -> PowerRule | None:
        """The rule, if the powers are β* for the uniform target."""
        rule = self.power_rule
        return (
            rule
            if rule and (rule.kind, self.target) == ("optimal", "uniform")
            else None
        )

    @classmethod
    def read(cls, adata: AnnData, key: str) -> ShrinkageRecord:
        """Return the record under ``key``."""
        record, rule = load_record(adata, key), None
        params = record.get("params", {})
        if "powers" in record and "formula" in params and "target" in params:
            kind = record["powers"]
            given = params.get("beta", f"{key}_beta" if kind == "per_cell" else None)
            rule = PowerRule(
                kind, given, params["formula"], int(record.get("n_vars", 0))
            )
        return cls(key, params.get("layer"), params.get("target"), rule)

    def write(self, adata: AnnData, powers: Array, target_sum: float) -> None:
        """Store the record, and one power for each cell."""
        rule = self.power_rule or PowerRule()
        params = {
            "layer": self.layer,
            "beta": rule.given,
            "target": self.target,
            "formula": rule.formula,
            "target_sum": target_sum,
        }
        adata.obs[self.column] = powers
        adata.uns[self.key] = new_record(
            "exshrink", params, powers=rule.kind, n_vars=rule.n_genes
        )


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
    inertia: Array
    damping: Array
    #: None before it is fitted, and in format 2, which kept no model.
    model: Integration | None = None
    #: Sums by which changed coordinates are noticed; see ``validity.axis_moments``.
    moments: Array | None = None

    @property
    def batch_columns(self) -> tuple[str, ...]:
        """The ``obs`` columns whose combinations are the batches."""
        return (self.batch_key,) if isinstance(self.batch_key, str) else self.batch_key

    @classmethod
    def planned(
        cls,
        fit: Fit,
        batch_key: str | Sequence[str],
        *,
        layer: str | None,
        theta: float = 2,
        key_added: str | None = None,
    ) -> IntegrationRecord:
        """Return the record of a call, still without its model."""
        origin = fit.origin
        return cls(
            f"{origin.key}_integrated" if key_added is None else key_added,
            key_added or f"{origin.obsm_key}_integrated",
            origin.key,
            layer,
            batch_key
            if isinstance(batch_key, str)
            else tuple(dict.fromkeys(batch_key)),
            float(theta),
            fit.inertia,
            fit.damping,
        )

    @classmethod
    def read(cls, adata: AnnData, key: str) -> IntegrationRecord:
        """Return the record under ``key``, in any format."""
        record = load_record(adata, key)
        try:
            params, has_model = record["params"], record["format_version"] > 2
            columns = loaded(params["batch_key"])
            parts = ("damper", "centres", "means")
            return cls(
                key,
                record["obsm_key"],
                params["key"],
                params.get("layer"),
                columns if isinstance(columns, str) else tuple(map(str, columns)),
                float(params["theta"]),
                np.asarray(record["inertia"]),
                np.asarray(record["damping"]),
                Integration(*(np.asarray(record[p]) for p in parts))
                if has_model
                else None,
                np.asarray(record["moments"]) if has_model else None,
            )
        except KeyError:
            msg = f"`uns[{key!r}]` was merged from several. Run `tl.integrate` again."
            raise ValueError(msg) from None

    def write(self, adata: AnnData, cells: Array, rng: object) -> None:
        """Store the record, and the integrated cells (× axes)."""
        record = new_record(
            "integrate",
            {"key": self.fit_key, "layer": self.layer, "theta": self.theta, "rng": rng},
            obsm_key=self.obsm_key,
            inertia=self.inertia.copy(),
            damping=self.damping.copy(),
            moments=self.moments,
            **(asdict(self.model) if self.model else {}),
        )
        columns = self.batch_key
        record["params"]["batch_key"] = (
            columns if isinstance(columns, str) else np.array(columns, object)
        )
        adata.obsm[self.obsm_key], adata.uns[self.key] = cells, record


@dataclass(frozen=True)
class RecipeRecord:
    """Where ``pp.recipe`` left the counts, and in which embedding it found neighbours."""

    KEY: ClassVar[str] = "recipe"
    layer: str
    obsm_key: str

    @classmethod
    def read(cls, adata: AnnData) -> RecipeRecord | None:
        """Return the record, if there is one."""
        if kind_of(adata, cls.KEY) != "recipe":
            return None
        record = load_record(adata, cls.KEY)
        return cls(
            record.get("params", {}).get("layer", "counts"),
            record.get("obsm_key", "X_ca"),
        )

    def write(self, adata: AnnData, target_depth: float, **arguments: object) -> None:
        """Store the record, and drop the integration of the recipe that it replaces."""
        earlier = self.read(adata)
        if earlier and earlier.obsm_key == "X_ca_integrated":
            adata.uns.pop("ca_integrated", None)
            adata.obsm.pop(earlier.obsm_key, None)
        adata.uns[self.KEY] = new_record(
            "recipe",
            {"layer": self.layer, **arguments},
            obsm_key=self.obsm_key,
            target_depth=target_depth,
        )
