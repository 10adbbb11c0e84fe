"""A stored analysis, read back from an object that may have changed since."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._ca.fit import Model
from .._ca.flavors import FLAVORS, Flavor
from .._choices import listing
from .._runtime import warn
from .._types import Array
from .counts import Counts
from .layout import KINDS
from .objects import require_anndata
from .records import kind_of, read_record
from .source import follow
from .validity import Coverage, coverage, damped_otherwise

if TYPE_CHECKING:
    from collections.abc import Mapping

    from anndata import AnnData

    from .arguments import Axis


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
        if not {"inertia", "damping", "total_inertia", "params"} <= set(
            embedding.record
        ):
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
        values = np.asarray(getattr(self.adata, slot)[name])
        # Genes that an outer join has added took no part, just like those without counts.
        return np.nan_to_num(values) if slot.startswith("var") else values

    def _judge(self, found: Coverage, items: str) -> bool:
        if found is Coverage.FOREIGN:
            msg = (
                f"`uns[{self.key!r}]` does not describe all {items} of this object, as "
                "happens when objects are concatenated, or hold some of them twice. Run "
                f"`tl.{self.record['kind']}` again."
            )
            raise ValueError(msg)
        return found is Coverage.ALL

    @cached_property
    def _cells(self) -> tuple[Array, bool]:
        damping, obsm_key = np.asarray(self.record["damping"]), self.record["obsm_key"]
        damped = np.any(damping != 1)
        cells = self._entry("obsm", f"{self.key}_undamped" if damped else obsm_key)
        mass, found = self._entry("obs", f"{self.key}_mass"), Coverage.FOREIGN
        if cells.shape[1] == len(damping):
            found = coverage(mass, mass, cells, self.inertia)
        doubt = found is Coverage.SOME and damped and obsm_key in self.adata.obsm
        if doubt and damped_otherwise(self._entry("obsm", obsm_key), cells, damping):
            found = Coverage.FOREIGN
        return cells, self._judge(found, "cells")

    @cached_property
    def _genes(self) -> tuple[Array, bool]:
        genes, mass = (
            self._entry("varm", self.key),
            self._entry("var", f"{self.key}_mass"),
        )
        found = Coverage.FOREIGN
        if genes.shape[1] == len(self.inertia):
            found = coverage(
                mass, mass + self.record["ridge"], genes, 1.0 * (self.inertia > 0)
            )
        return genes, self._judge(found, "genes")

    def is_whole(self, axis: Axis) -> bool:
        """Return whether the object has all the cells or genes that took part.

        Every reading of cells or genes goes through this check, which refuses an object
        that has results from elsewhere among them.
        """
        return (self._cells if axis == "obs" else self._genes)[1]

    def warn_if_subset(self, figures: str) -> None:
        """Say so if figures of the whole table are shown for a part of its cells."""
        if not self.is_whole("obs"):
            kind = self.record["kind"]
            warn(
                f"The object is a subset of the cells that `tl.{kind}` saw, and {figures} "
                f"describe all of those. Run `tl.{kind}` again to describe the subset."
            )

    def column(self, axis: Axis, name: str) -> Array:
        """Return one of the analysis's columns in ``obs`` or ``var``."""
        self.is_whole(axis)
        return self._entry(axis, f"{self.key}_{name}")

    @property
    def inertia(self) -> Array:
        """S², undamped."""
        return np.asarray(self.record["inertia"])

    @property
    def cells(self) -> Array:
        """The cells' principal coordinates F, undamped."""
        return self._cells[0]

    @property
    def standard(self) -> Array:
        """The genes' standard coordinates G."""
        return self._genes[0]

    def direction(self, members: Array) -> Array:
        """Return a group's mean, seen from the centre of the cells that are there."""
        cells, mass = self.cells, self.column("obs", "mass")
        if self.is_whole("obs"):
            return np.asarray(cells[members].mean(axis=0, dtype=np.float64))
        members = members[mass[members] > 0]
        if len(members) == np.count_nonzero(mass):
            msg = (
                "All cells of this subset are in one group, so there is nothing to "
                "contrast it with. Use the whole object, or a column with finer groups."
            )
            raise ValueError(msg)
        return np.asarray((cells[members] - mass @ cells / mass.sum()).sum(axis=0))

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
