"""One matrix of counts in an AnnData, and what is wrong with it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from anndata import AnnData

from ..._engine.blocks.sources import open_table, read_rows
from ..._engine.blocks.table import Table
from ..._engine.survey import Survey
from ..._engine.values import (
    NormalisedError,
    NotCountsError,
    looks_like_counts,
    require_counts,
)
from ..._utils.checks import listing, require_choice
from ..._utils.log import warn
from ..._utils.messages import Argument, Message
from ..._utils.types import Matrix
from ..objects import layer_names, main_matrix
from ..records.recipe import RecipeRecord
from ..records.shrinkage import ShrinkageRecord
from .cautions import droplet_report
from .features import warn_of_mixed_features

#: What becomes of empty cells, in an embedding, in a layer, and in groups.
NO_MASS, NO_VALUES = "they have no mass and lie at the origin", "their rows stay empty"
LEFT_OUT = "they are left out"
_SAMPLE_ROWS = 200


def holds_counts(matrix: Matrix) -> bool:
    """Return whether the first rows of a matrix pass for counts."""
    if matrix is None or matrix.dtype.kind not in "biuf":
        return False
    return looks_like_counts(read_rows(matrix, slice(_SAMPLE_ROWS)))


def holds_whole_numbers(matrix: Matrix) -> bool:
    """Return whether the first rows of a matrix have counts, and only whole ones."""
    if matrix is None or matrix.dtype.kind not in "biuf" or 0 in matrix.shape:
        return False
    values = read_rows(matrix, slice(_SAMPLE_ROWS)).data
    return bool(values.any() and np.all(np.abs(np.rint(values)) == values))


@dataclass(frozen=True)
class Counts:
    """The matrix that a call reads."""

    adata: AnnData
    layer: str | None
    check: bool
    #: The function whose record led to this matrix, if any.
    read_by: str | None = None
    #: The record of `pp.exshrink` whose powers belong to this matrix, if any.
    shrunk: ShrinkageRecord | None = None

    @property
    def name(self) -> str:
        """The matrix as a message names it."""
        return "`X`" if self.layer is None else f"`layers[{self.layer!r}]`"

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix, once its shape and type have been checked."""
        if self.read_by and self.layer not in {None, *layer_names(self.adata)}:
            msg: str = (
                f"`{self.read_by}` had the counts in {self.name}, which is gone. Pass "
                f"the layer that holds them now ({listing(layer_names(self.adata))}), or "
                "run it again."
            )
            raise ValueError(msg)
        if self.layer is not None:
            require_choice("layer", self.layer, layer_names(self.adata))
        matrix = (
            main_matrix(self.adata)
            if self.layer is None
            else self.adata.layers[self.layer]
        )
        if matrix is None:
            msg = Message("`X` is missing. ", *self._cure())
            raise ValueError(msg)
        if 0 in matrix.shape:
            n_cells, n_genes = matrix.shape
            msg = (
                f"The table is empty: {n_cells} cells × {n_genes} genes. Check the "
                "filters before this step."
            )
            raise ValueError(msg)
        if matrix.dtype.kind not in "biuf":
            msg = (
                f"{self.name} has type {matrix.dtype}. Convert it to integers or "
                "floats."
            )
            raise TypeError(msg)
        if isinstance(matrix, np.ma.MaskedArray) and np.ma.is_masked(matrix):
            msg = (
                f"{self.name} has masked (missing) values. Fill them, or drop their "
                "cells."
            )
            raise ValueError(msg)
        return matrix

    @cached_property
    def table(self) -> Table:
        """The matrix in blocks of rows."""
        return open_table(self.matrix)

    def _cure(self) -> list[str | Argument]:
        adata = self.adata
        cures: list[list[str | Argument]] = [
            [Argument("layer", name)]
            for name in layer_names(adata)
            if name != self.layer and holds_counts(adata.layers[name])
        ]
        if self.layer is not None and holds_counts(main_matrix(adata)):
            cures.append([Argument("layer", None), " for `X`"])
        if adata.raw is not None and holds_counts(adata.raw.X):
            cures.append([Argument("raw"), " for `.raw`"])
        if cures:
            choices = [part for cure in cures for part in (" or ", *cure)][1:]
            return ["Counts seem to be elsewhere in this object: pass ", *choices, "."]
        return [
            "No other layer, nor `.raw`, holds counts. Start from the raw counts, "
            "and keep them with `adata.layers['counts'] = adata.X.copy()`."
        ]

    @contextmanager
    def naming_the_cure(self) -> Iterator[None]:
        """Turn a complaint about the values into an error that says where counts are."""
        try:
            yield
        except NotCountsError as error:
            cause = f"{self.name} must hold counts, but {error}. "
            if self.read_by:
                cause += (
                    f"It seems to have been changed since `{self.read_by}` read it. "
                )
            cure = self._cure()
            if isinstance(error, NormalisedError):
                override = Argument("check_values", value=False)
                cure += [" If these are counts after all, pass ", override, "."]
            raise ValueError(Message(cause, *cure)) from None

    def warn_of_fractions(self) -> None:
        """Warn of fractional values, or refuse them if they vary too little for counts."""
        if self.check:
            # The recipe's own mark is about `X`, and says nothing against the counts.
            logged = "log1p" in self.adata.uns and not RecipeRecord.read(self.adata)
            with self.naming_the_cure():
                require_counts(
                    read_rows(self.matrix, slice(_SAMPLE_ROWS)), suspect=logged
                )
            warn(
                f"{self.name} has fractional values. They are taken as estimated "
                "counts, as from salmon, kallisto or SoupX; normalised values give "
                "wrong results."
            )

    def review(self, survey: Survey, empty_cells: str) -> None:
        """Warn of what a survey found; ``empty_cells`` says what becomes of those."""
        warn_of_mixed_features(self.adata, survey.used)
        if survey.fractional:
            self.warn_of_fractions()
        reports = [report] if (report := droplet_report(survey.depth)) else []
        if n_empty := np.count_nonzero(survey.depth == 0):
            reports.append(
                f"{n_empty} of {len(survey.depth)} cells are empty (no counts in the genes "
                f"used); {empty_cells}."
            )
        if reports:
            warn(f"{' '.join(reports)} `sc.pp.filter_cells` removes them.")

    def require_no_overwrite(self, key: str, *, ours: bool) -> None:
        """Refuse a new layer in place of counts, unless an earlier call wrote it."""
        adata = self.adata
        foreign = key in layer_names(adata) and not ours
        if key == self.layer or (foreign and holds_counts(adata.layers[key])):
            msg = (
                f"`key_added={key!r}` would overwrite the counts in `layers[{key!r}]`. "
                "Choose another key, or delete that layer first."
            )
            raise ValueError(msg)

    def require_some(self, survey: Survey) -> None:
        """Refuse a table without a single count."""
        if not survey.depth.any():
            msg = (
                f"{self.name} is empty: the genes used have no counts. Check the "
                "layer and the filters."
            )
            raise ValueError(msg)
