"""The records that lead to a call's counts: those of the recipe and of the shrinkage."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from anndata import AnnData

from ..._engine.blocks.block import is_sparse
from ..._engine.blocks.layers import transformed_block
from ..._engine.blocks.sources import read_rows
from ..._engine.values import looks_like_counts
from ..._methods.ca.fit import PowerRule
from ..._methods.rarefying import write_logs
from ..._utils.types import Floats
from .links import batches_for_later_calls, next_order
from .objects import Entry, layer_names, main_matrix
from .records import kind_of, load_record, new_record

#: So many cells are looked at: spread over a matrix in memory, or the first of any other.
_SAMPLE_ROWS = 400


@dataclass(frozen=True)
class RecipeRecord:
    """Where ``pp.recipe`` left the counts, and what it made of them."""

    KEY: ClassVar[str] = "recipe"
    #: The ``obs`` column with each cell's depth over all genes; format 3 had none.
    DEPTH: ClassVar[str] = "recipe_depth"
    layer: str
    #: The embedding in which it found the neighbours.
    obsm_key: str
    #: The common depth of ``X``, and the number of genes then. Zero is unknown.
    target_depth: float
    n_vars: int
    n_neighbors: int

    @classmethod
    def read(cls, adata: AnnData) -> RecipeRecord | None:
        """Return the record, if there is one."""
        if kind_of(adata, cls.KEY) != "recipe":
            return None
        record = load_record(adata, cls.KEY)
        params = record.get("params", {})
        return cls(
            layer=params.get("layer", "counts"),
            obsm_key=record.get("obsm_key", "X_ca"),
            target_depth=float(record.get("target_depth", 0)),
            n_vars=int(record.get("n_vars", 0)),
            n_neighbors=int(record.get("n_neighbors", params.get("n_neighbors", 0))),
        )

    def entries(
        self, adata: AnnData, depth: Floats, arguments: Mapping[str, Any]
    ) -> Iterator[Entry]:
        """Yield the record, and drop the integration of the axes that it replaces."""
        if kind_of(adata, "ca_integrated") == "integrate":
            yield "uns", "ca_integrated", None
            yield "obsm", "X_ca_integrated", None
        content = asdict(self) | {"order": next_order(adata, self.KEY, self.layer)}
        if arguments["batch_key"] is not None:  # so that () is remembered too
            columns = np.ravel(arguments["batch_key"]).tolist()
            content |= batches_for_later_calls(columns)
        params = {**arguments, "layer": content.pop("layer")}
        record = new_record("recipe", params, **content)
        yield "obs", self.DEPTH, depth
        yield "uns", self.KEY, record

    def depth(self, adata: AnnData) -> Floats | None:
        """Return each cell's depth at the time, if all cells still have it."""
        if self.DEPTH not in adata.obs:
            return None
        depth = np.asarray(adata.obs[self.DEPTH], np.float64)
        return depth if np.isfinite(depth).all() else None

    def wrote_x(self, adata: AnnData, layer: str | None) -> bool:
        """Return whether ``X`` is the recipe's values of the counts in ``layer``."""
        x = main_matrix(adata)
        if x is None or layer not in layer_names(adata) or 0 in adata.shape:
            return False
        pair = x, adata.layers[layer]
        if any(matrix.dtype.kind not in "biuf" for matrix in pair):
            return False
        in_memory = all(is_sparse(m) or isinstance(m, np.ndarray) for m in pair)
        step = -(-adata.n_obs // _SAMPLE_ROWS)
        rows = slice(0, None, step) if in_memory else slice(_SAMPLE_ROWS)
        values, counts = (read_rows(matrix, rows) for matrix in pair)
        if not np.all(np.isfinite(counts.data) & (counts.data >= 0)):
            return False
        seen = values.to_csr()
        recorded = self.depth(adata)
        totals = counts.to_csr().sum(axis=1, dtype=np.float64)
        depth = totals if recorded is None else recorded[rows]
        shares = self.target_depth / np.where(depth > 0, depth, np.inf)
        wanted = transformed_block(write_logs, counts, shares).to_csr()
        if abs(seen - wanted).max() <= 1e-4 * wanted.max():
            return True
        # Without the depths, genes that were cut since would look like another `X`.
        same_zeros = abs(seen.sign() - counts.to_csr().sign()).max() == 0
        return recorded is None and same_zeros and not looks_like_counts(values)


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
