"""How an analysis is laid out in an AnnData; docs/stored-data.md has the table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ca.fit import Analysis, Model
from .._ca.flavors import FLAVORS, Flavor
from .._choices import listing
from .._types import Array
from .counts import Counts, require_anndata
from .following import follow
from .records import kind_of, new_record, read_record

if TYPE_CHECKING:
    from collections.abc import Mapping

    from anndata import AnnData

    from .arguments import Axis

KINDS = ("ca", "lra")


def write_embedding(
    adata: AnnData,
    kind: str,
    key_added: str | None,
    analysis: Analysis,
    *,
    used: Array,
    params: Mapping[str, object],
    betas: Array | None = None,
    extras: Mapping[str, object] | None = None,
) -> str:
    """Store an analysis of the genes in the mask ``used``; return its ``obsm`` key."""
    axes, model = analysis.axes, analysis.model
    key, obsm_key = key_added or kind, key_added or f"X_{kind}"

    def per_gene(values: Array | None) -> Array | None:
        if values is None:
            return None
        spread = np.zeros((adata.n_vars, *values.shape[1:]))
        spread[used] = values
        return spread

    total = float(axes.column_inertia.sum())
    record = new_record(
        kind,
        {**params, "n_comps": len(axes.inertia)},
        obsm_key=obsm_key,
        inertia=axes.inertia,
        inertia_ratio=axes.inertia / (total or 1),
        total_inertia=total,
        noise_edge=analysis.edge,
        damping=analysis.damping,
        n_genes=int(used.sum()),
        mean_power=model.mean_power,
        ridge=analysis.ridge,
        **(extras or {}),
    )

    def centring(name: str, rows: Array | None) -> list[tuple[str, str, Array | None]]:
        values = per_gene(None if rows is None else rows.T)
        single = values is not None and values.shape[1] == 1
        return [
            (
                "var",
                f"{key}_{name}",
                values[:, 0] if values is not None and single else None,
            ),
            ("varm", f"{key}_{name}", None if single else values),
        ]

    damped = bool(np.any(analysis.damping != 1))
    coordinates = (
        axes.rows * analysis.damping.astype(np.float32) if damped else axes.rows
    )
    entries = [
        ("obsm", obsm_key, coordinates),
        ("obsm", f"{key}_undamped", axes.rows if damped else None),
        ("obs", f"{key}_mass", analysis.row_mass),
        ("obs", f"{key}_inertia", axes.row_inertia),
        ("obs", f"{key}_beta", betas),
        ("varm", key, per_gene(model.standard)),
        ("var", f"{key}_mass", per_gene(model.mean)),
        ("var", f"{key}_inertia", per_gene(axes.column_inertia)),
        *centring("pooled", model.pooled),
        *centring("centre", model.centre),
        ("uns", key, record),
    ]
    for slot, name, value in entries:
        store = getattr(adata, slot)
        if value is not None:
            store[name] = value
        elif name in store:  # left by an earlier call
            # The frames of `read_lazy` can lose a column only through their xarray.
            del (store.ds if hasattr(store, "to_memory") else store)[name]
    return obsm_key


@dataclass(frozen=True)
class Embedding:
    """A stored analysis. Its object may have been subset since."""

    adata: AnnData
    key: str
    record: Mapping[str, Any]

    @classmethod
    def read(cls, adata: AnnData, key: str) -> Embedding:
        """Return the analysis under ``key``, or list those that there are."""
        require_anndata(adata)
        if kind_of(adata, key) not in KINDS:
            found = [name for name in adata.uns if kind_of(adata, name) in KINDS]
            msg = (
                f"There is no analysis under the key {key!r}. Run `tl.ca` first, also "
                f"after concatenating. This object has: {listing(found)}."
            )
            raise ValueError(msg)
        embedding = cls(adata, key, read_record(adata, key))
        if "inertia" not in embedding.record:
            msg = (
                f"`uns[{key!r}]` was merged from different analyses. Run `tl.ca` again."
            )
            raise ValueError(msg)
        return embedding

    def _entry(self, slot: str, name: str) -> Array:
        if name not in getattr(self.adata, slot):
            msg = (
                f"`{slot}[{name!r}]` is gone, as happens when objects are "
                f"concatenated. Run `tl.{self.record['kind']}` again."
            )
            raise ValueError(msg)
        return np.asarray(getattr(self.adata, slot)[name])

    def column(self, axis: Axis, name: str) -> Array:
        """Return one of the analysis's columns in ``obs`` or ``var``."""
        return self._entry(axis, f"{self.key}_{name}")

    @property
    def inertia(self) -> Array:
        """S², undamped."""
        return np.asarray(self.record["inertia"])

    @property
    def cells(self) -> Array:
        """The cells' principal coordinates F, undamped."""
        damped = np.any(self.record["damping"] != 1)
        return self._entry(
            "obsm", f"{self.key}_undamped" if damped else self.record["obsm_key"]
        )

    @property
    def standard(self) -> Array:
        """The genes' standard coordinates G."""
        return self._entry("varm", self.key)

    @property
    def genes(self) -> Array:
        """The genes' principal coordinates G·S."""
        return np.asarray(self.standard * np.sqrt(self.inertia))

    @property
    def singular_vectors(self) -> Array:
        """V, whose squares are the genes' contributions."""
        root = np.sqrt(self.column("var", "mass") + self.record["ridge"])
        return np.asarray(self.standard * root[:, None])

    def inertia_by_axis(self, axis: Axis) -> Array:
        """Return what each cell or gene adds to the inertia of each axis."""
        if axis == "var":
            return np.asarray(self.singular_vectors**2 * self.inertia)
        squares = np.square(self.cells, dtype=np.float64)
        return np.asarray(self.column("obs", "mass")[:, None] * squares)

    @property
    def used(self) -> Array:
        """Which genes took part."""
        return self.column("var", "mass") > 0

    @property
    def points(self) -> Array:
        """The cells' coordinates, damped."""
        return np.asarray(self.cells * np.asarray(self.record["damping"], np.float32))

    @property
    def flavor(self) -> Flavor:
        """The flavor, with the constants that the table settled."""
        return FLAVORS[self.record["params"]["flavor"]].restored(self.record)

    def counts(self, layer: str | None, *, check: bool) -> Counts:
        """Return the counts in ``layer``, or else those that the analysis read."""
        if layer is None:
            return Counts(
                self.adata, self.record["params"].get("layer"), check, "tl.ca"
            )
        return follow(self.adata, layer, check=check).counts

    def require_ca(self, purpose: str) -> None:
        """Refuse a log-ratio analysis."""
        if self.record["kind"] != "ca":
            msg = (
                f"`uns[{self.key!r}]` is a log-ratio analysis. Only `tl.ca` can "
                f"{purpose}."
            )
            raise ValueError(msg)

    def require_all_genes(self, owner: str) -> None:
        """Refuse an object that has lost genes that took part."""
        n, n_genes = self.used.sum(), int(self.record["n_genes"])
        if n != n_genes:
            msg = (
                f"The {owner} has {n} of the {n_genes} genes that its axes were computed "
                f"from. Use the {owner} with all its genes, or run `tl.ca` again."
            )
            raise ValueError(msg)

    def require_same_counts(self, depth: Array, name: str) -> None:
        """Refuse counts whose depths do not give the stored masses."""
        stored = self.column("obs", "mass")
        fresh = np.where(depth > 0, self.flavor.mass(depth, stored), 0)
        if not np.allclose(
            fresh * stored.sum(), stored * fresh.sum(), rtol=1e-4, atol=0
        ):
            msg = (
                f"{name} does not hold the counts that `tl.ca` embedded. Pass their "
                "`layer`, or run `tl.ca` again."
            )
            raise ValueError(msg)

    def model(self) -> Model:
        """Return what places new cells; this takes all genes that took part."""
        self.require_all_genes("reference")
        used, record = self.used, self.record

        def centring(name: str) -> Array | None:
            if (
                "batch_key" not in record["params"]
                or len(record.get("batches", ())) == 1
            ):
                return np.asarray(self.column("var", name)[None, used])
            if "batches" not in record:  # format 1
                return None
            return np.asarray(self._entry("varm", f"{self.key}_{name}")[used].T)

        return Model(
            centring("pooled"),
            centring("centre"),
            self.column("var", "mass")[used],
            float(record["mean_power"]),
            self.standard[used],
        )
