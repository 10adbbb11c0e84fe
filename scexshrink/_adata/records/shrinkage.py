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
        optimal = rule and (rule.kind, self.target) == ("optimal", "uniform")
        return rule if optimal else None

    @classmethod
    def read(cls, adata: AnnData, key: str) -> ShrinkageRecord:
        """Return the record under ``key``."""
        record = load_record(adata, key)
        rule = None
        params = record.get("params", {})
        if "powers" in record and "formula" in params and "target" in params:
            kind = record["powers"]
            given = params.get("beta", f"{key}_beta" if kind == "per_cell" else None)
            n_vars = int(record.get("n_vars", 0))
            rule = PowerRule(kind, given, params["formula"], n_vars)
        return cls(key, params.get("layer"), params.get("target"), rule)

    def entries(
        self, adata: AnnData, powers: Floats, arguments: Mapping[str, object]
    ) -> list[Entry]:
        """Return the entries that store the record, and one power for each cell."""
        rule = self.power_rule or PowerRule()
        order = next_order(adata, self.key, self.layer)
        resolved = {"layer": self.layer, "beta": rule.given, "target": self.target}
        params = {**arguments, **resolved}
        content = {"powers": rule.kind, "n_vars": rule.n_genes, "order": order}
        record = new_record("exshrink", params, **content)
        return [("obs", self.column, powers), ("uns", self.key, record)]
