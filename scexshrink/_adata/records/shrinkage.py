"""The record of ``pp.exshrink``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from anndata import AnnData

from ..._methods.ca.fit import PowerRule
from ..._utils.types import Floats
from ..objects import Entry
from .common import load_record, new_record, next_order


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

    def entries(
        self, adata: AnnData, powers: Floats, arguments: Mapping[str, object]
    ) -> list[Entry]:
        """Return the entries that store the record, and one power for each cell."""
        rule, order = (
            self.power_rule or PowerRule(),
            next_order(adata, self.key, self.layer),
        )
        params = {
            **arguments,
            "layer": self.layer,
            "beta": rule.given,
            "target": self.target,
        }
        record = new_record(
            "exshrink", params, powers=rule.kind, n_vars=rule.n_genes, order=order
        )
        return [("obs", self.column, powers), ("uns", self.key, record)]
