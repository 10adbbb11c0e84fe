"""Following the record of ``pp.exshrink`` back to its counts and powers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from .._choices import listing
from .._runtime import warn
from .._types import Array, Formula
from . import arguments
from .counts import Counts, layer_names
from .records import kind_of, read_record

if TYPE_CHECKING:
    from collections.abc import Mapping

    from anndata import AnnData

DEFAULT_KEY = "exshrink"
PowerRule: TypeAlias = Literal["optimal", "constant", "per_cell"]


def power_rule(beta: arguments.Vector | None) -> PowerRule:
    """Return what kind of argument ``beta`` is."""
    if beta is None:
        return "optimal"
    return "per_cell" if isinstance(beta, str) or np.ndim(beta) else "constant"


@dataclass(frozen=True)
class Powers:
    """The cells' powers, and how a new cell would get its own."""

    rule: PowerRule
    #: None until the first pass has computed β*.
    values: Array | None = None
    #: The number, or the ``obs`` column, where one was given.
    given: object = None
    formula: Formula = "published"
    #: The number of genes from which recorded values of β* were computed.
    n_parts: int = 0


@dataclass(frozen=True)
class Source:
    """The counts of a call, and the key of the record that led to them."""

    counts: Counts
    key: str | None

    @property
    def _record(self) -> Mapping[str, Any]:
        return read_record(self.counts.adata, str(self.key))

    def powers(self, beta: arguments.Vector | None) -> Powers:
        """Return the powers given, or else those on record."""
        adata = self.counts.adata
        if beta is not None:
            return Powers(power_rule(beta), arguments.powers(adata, beta), beta)
        if self.key is None:
            return Powers("optimal", n_parts=adata.n_vars)

        record, name = self._record, f"{self.key}_beta"
        params = record.get("params", {})
        complete = "powers" in record and "formula" in params and "target" in params
        if not (complete and _has_all(adata, name)):
            msg = (
                f"`uns[{self.key!r}]` and `obs[{name!r}]` do not cover all cells, as "
                "happens when objects that were processed differently are "
                "concatenated. Run `pp.exshrink` again."
            )
            raise ValueError(msg)
        if params["target"] != "uniform":
            msg = (
                f"`pp.exshrink` shrank toward the target {params['target']!r}, but "
                "this analysis needs powers for the uniform one. Run it with "
                "`target='uniform'`, or pass `beta=` to set the powers yourself."
            )
            raise ValueError(msg)
        rule = record["powers"]
        given = {
            "constant": params.get("beta"),
            "per_cell": params.get("beta", name),
        }.get(rule)
        values = arguments.powers(adata, name)
        return Powers(
            rule, values, given, params["formula"], int(record.get("n_vars", 0))
        )

    @property
    def has_optimal_powers(self) -> bool:
        """Whether the record holds β* for the uniform target."""
        return (
            self.key is not None
            and self._record.get("powers") == "optimal"
            and self._record["params"].get("target") == "uniform"
        )

    def reconcile(self, powers: Powers, fresh: Array) -> Array:
        """Return the powers to use; warn where ``obs`` is not the ``fresh`` β*."""
        adata = self.counts.adata
        if powers.values is not None:
            comparable = powers.rule == "optimal" and powers.n_parts == adata.n_vars
            if comparable and (n := _n_different(powers.values, fresh)):
                warn(
                    f"For {n} cells, `obs['{self.key}_beta']` is not β* of "
                    f"{self.counts.name}: the counts or the powers have changed since "
                    "`pp.exshrink`. The recorded powers are used; run `pp.exshrink` "
                    "again to renew them."
                )
            return powers.values
        name = f"{DEFAULT_KEY}_beta"
        orphaned = name in adata.obs and kind_of(adata, DEFAULT_KEY) is None
        if orphaned and _n_different(np.asarray(adata.obs[name]), fresh):
            warn(
                f"`obs[{name!r}]` has no record in `uns`, which `anndata.concat` "
                f"drops, so β* was computed anew from {self.counts.name}. It differs "
                f"from that column; pass `beta={name!r}` to use the column instead."
            )
        return fresh


def _has_all(adata: AnnData, name: str) -> bool:
    return name in adata.obs and not arguments.column(adata, "obs", name).hasnans


def _n_different(recorded: Array, fresh: Array) -> int:
    return int(np.count_nonzero(~np.isclose(recorded, fresh, rtol=0, atol=1e-5)))


def follow(adata: AnnData, layer: str | None, *, check: bool) -> Source:
    """Return the counts that ``layer`` stands for."""
    records = [key for key in adata.uns if kind_of(adata, key) == "exshrink"]
    if layer is None and len(records) > 1 and DEFAULT_KEY not in records:
        msg = (
            f"`pp.exshrink` wrote several layers: {listing(records)}. Name one with "
            "`layer=`."
        )
        raise ValueError(msg)
    key = layer
    if layer is None and records:
        key = DEFAULT_KEY if DEFAULT_KEY in records else records[0]
    if key is None or key not in records:
        return Source(Counts(adata, layer, check), None)

    source = read_record(adata, key).get("params", {}).get("layer")
    if source is not None and source not in layer_names(adata):
        msg = (
            f"`pp.exshrink` read the counts from `layers[{source!r}]`, which is gone. "
            f"Pass the layer that holds them now ({listing(layer_names(adata))}), or "
            "run it again."
        )
        raise ValueError(msg)
    return Source(Counts(adata, source, check, "pp.exshrink"), key)
