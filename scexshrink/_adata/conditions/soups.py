"""Where the soup of a study's types comes from."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from ..._engine.groups import Groups, Strata, combinations
from ..._methods.conditions.ambient import Sources, have_red_cells_soup, soup_counts
from ..._utils.types import Array, Floats, Indices, Mask
from ..core import arguments
from ..core.features import letters
from ..core.genes import of_red_cells
from ..core.records import kind_of
from ..core.soup import MeasuredSoups
from .study import Study

#: The names of a column of types, in lower case and by their letters alone.
_TYPE_COLUMN = re.compile(
    r"(?:cell)?(?:type|label|state|cluster|annotation)s?|leiden|louvain"
)


@dataclass(frozen=True)
class Soups:
    """The sources of soup. A *row* is the cells of one type in one sample."""

    #: The rows by kind × suspension. The kinds are the types, and the suspensions are the
    #: samples; but an interaction's levels are kinds too, if they are types of cell.
    rows: Strata
    #: The measured soups as suspensions × genes, if all have one.
    measured: Floats | None
    #: Kinds × kinds: whether the second is another that shared a capture with the first.
    are_together: Mask
    red_cell_genes: Mask

    @classmethod
    def read(cls, adata: AnnData, study: Study, labels: Array) -> Soups | None:
        """Return the sources, or None if no soup was measured and there is one type."""
        type_of_row, sample_of_row = np.nonzero(study.by_type.size)
        kinds = Groups.numbered(type_of_row)
        suspensions = Groups.numbered(sample_of_row)
        if _has_types_as_levels(adata, study):
            samples = study.samples
            levels, conditions, replicates = (
                Groups.numbered(np.unique(each, return_inverse=True)[1][sample_of_row])
                for each in (samples.levels, samples.conditions, samples.replicates)
            )
            kinds = combinations(kinds, levels)[0]
            suspensions = combinations(conditions, replicates)[0]

        row_of_cell = study.by_type.cells
        soups = MeasuredSoups.read(adata)
        measured = soups.of(row_of_cell.joined(suspensions.codes)) if soups else None
        if measured is not None and not measured.any(axis=1).all():
            measured = None
        captures = arguments.groups(adata, "sample" if "sample" in adata.obs else None)
        in_capture = Strata.of(row_of_cell.joined(kinds.codes), captures).size
        are_together = (in_capture @ in_capture.T > 0) & ~np.eye(len(kinds), dtype=bool)
        if measured is None and not are_together.any():
            return None
        rows = Strata.of(kinds, suspensions)
        return cls(rows, measured, are_together, of_red_cells(adata, labels))

    @property
    def notice(self) -> str:
        """What the comparison says of them."""
        if self.measured is None:
            return "Ambient RNA is expected from the other types."
        return "Ambient RNA is expected from each sample's measured soup."

    def in_rows(self, sums: Floats, n_cells: Floats, features: Mask | None) -> Expected:
        """Return what gives each row's soup, from rows × genes of sums."""
        # The rows as kinds × suspensions, with -1 for those that have no cells.
        order = np.append(np.argsort(self.rows.cells.codes), -1)
        table = order[self.rows.number]
        is_red = np.zeros(len(table), bool)
        if self.measured is None:
            red = sums[:, self.red_cell_genes].sum(axis=1)
            by_kind = (np.append(v, 0)[table] for v in (red, sums.sum(axis=1), n_cells))
            is_red = have_red_cells_soup(*by_kind)
        else:
            sums = self.measured * (True if features is None else features)
        return Expected(self, table, sums, sums.sum(axis=1, dtype=np.float64), is_red)


@dataclass(frozen=True)
class Expected:
    """The sources with their sums."""

    soups: Soups
    #: Kinds × suspensions: the row, or -1.
    table: Indices
    sums: Floats
    totals: Floats
    #: The kinds whose red-cell genes are all soup.
    is_red: Mask

    def soup(self, rows: slice, counts: Floats) -> Floats:
        """Return the soup in the ``counts`` of a type's rows."""
        soup = np.zeros(counts.shape)
        for kind in np.unique(self.soups.rows.groups.codes[rows]):
            suspensions = np.flatnonzero(self.table[kind] >= 0)
            own = self.table[kind, suspensions] - rows.start
            where = self.table[self.soups.are_together[kind]][:, suspensions]
            if self.soups.measured is not None:
                where = suspensions[None]
            soup[own] = soup_counts(counts[own], Sources(self.sums, self.totals, where))
            if self.is_red[kind]:
                red = np.ix_(own, self.soups.red_cell_genes)
                soup[red] = counts[red]
        return soup


def _has_types_as_levels(adata: AnnData, study: Study) -> bool:
    key = study.level_key
    if key is None:
        return False
    is_ours = kind_of(adata, key) in {"cluster", "annotate"}
    return is_ours or bool(_TYPE_COLUMN.fullmatch(letters(key)))
