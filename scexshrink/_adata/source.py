"""Which counts a call reads, and which powers: the one place that answers it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from .._choices import listing
from .._runtime import warn
from .._types import Array, Formula
from . import arguments
from .counts import Counts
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
    """The counts of a call, and the record of ``pp.exshrink`` that led to them."""

    counts: Counts
    key: str | None
    #: Empty where there is none.
    record: Mapping[str, Any]

    def powers(self, beta: arguments.Vector | None) -> Powers:
        """Return the powers given, or else those on record."""
        adata = self.counts.adata
        if beta is not None:
            return Powers(power_rule(beta), arguments.powers(adata, beta), beta)
        if self.key is None:
            return Powers("optimal", n_parts=adata.n_vars)

        record, name = self.record, f"{self.key}_beta"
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

    def powers_like(self, analysis: Mapping[str, Any], key: str) -> Array | None:
        """Return powers by the rule of a stored analysis; None if β* is still to come."""
        adata, params = self.counts.adata, analysis["params"]
        if analysis["powers"] == "constant":
            return arguments.powers(adata, params["beta"])
        if analysis["powers"] == "per_cell":
            name = params.get("beta", f"{key}_beta")
            if name not in adata.obs:
                msg = (
                    "The reference's cells were given their powers one by one, so new "
                    f"cells need theirs too. Put them in `query.obs[{name!r}]`."
                )
                raise ValueError(msg)
            return arguments.powers(adata, name)
        own = self.powers(None) if self.has_optimal_powers else None
        return own.values if own and own.formula == params["formula"] else None

    @property
    def has_optimal_powers(self) -> bool:
        """Whether the record holds β* for the uniform target."""
        target = self.record.get("params", {}).get("target")
        return self.record.get("powers") == "optimal" and target == "uniform"

    @property
    def n_genes_cut(self) -> int:
        """How many genes the object has lost since its powers were recorded."""
        return max(int(self.record.get("n_vars", 0)) - int(self.counts.adata.n_vars), 0)

    def warn_if_genes_cut(self, figures: str) -> None:
        """Say so if figures from the remaining genes stand beside powers from all."""
        if self.n_genes_cut:
            warn(
                f"{self.n_genes_cut} genes were cut after `pp.exshrink`. Its powers came "
                f"from all genes, and {figures} from the remaining ones. Pass the object "
                "with all its genes, or run `pp.exshrink` again."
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
        return Source(Counts(adata, layer, check), None, {})
    record = read_record(adata, key)
    counts = Counts(adata, record.get("params", {}).get("layer"), check, "pp.exshrink")
    return Source(counts, key, record)
