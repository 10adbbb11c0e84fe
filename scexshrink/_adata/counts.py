"""Finding the counts in an AnnData, and saying what is wrong with them."""

from __future__ import annotations

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from anndata import AnnData

from .._blocks.sources import n_stored, open_table, read_rows
from .._choices import require_choice
from .._counts.survey import Survey
from .._counts.values import NormalisedError, NotCountsError, check_block
from .._runtime import require_memory, warn
from .._shrinkage.weights import Weights, weigh
from .._types import Array, Formula, Matrix

if TYPE_CHECKING:
    from collections.abc import Iterator

    from .._blocks.table import Table

_SAMPLE_ROWS = 200


def layer_names(adata: AnnData) -> list[str]:
    """Return the layers' names. Newer anndata lists ``X`` among them, as None."""
    return [name for name in adata.layers if name is not None]


def holds_counts(matrix: Matrix) -> bool:
    """Return whether the first rows of a matrix pass for counts."""
    if matrix is None or matrix.dtype.kind not in "biuf":
        return False
    try:
        check_block(read_rows(matrix, slice(_SAMPLE_ROWS)), refuse_normalised=True)
    except NotCountsError:
        return False
    return True


def require_anndata(adata: object) -> None:
    """Refuse anything else."""
    if not isinstance(adata, AnnData):
        msg = (
            f"Expected an AnnData, not {type(adata).__name__}. Wrap a table in "
            "`AnnData(table)`."
        )
        raise TypeError(msg)


def require_writable(adata: AnnData, *, copy: bool) -> None:
    """Refuse, before any work, an object that could not take the results."""
    require_anndata(adata)
    if adata.isbacked and copy:
        require_memory(
            n_stored(adata.X) * adata.X.dtype.itemsize,
            "`copy=True` loads a backed file, which",
            "Pass `copy=False`.",
        )
    elif adata.isbacked and adata.is_view:
        msg = (
            "A view of a backed file cannot take results. Load it with `.to_memory()`, "
            "or pass `copy=True`."
        )
        raise ValueError(msg)


def destination(adata: AnnData, *, copy: bool) -> AnnData:
    """Return the object to write into, once there is something to write."""
    if not copy:
        return adata
    if not adata.isbacked:
        return adata.copy()
    loaded = adata.to_memory(copy=True)
    if not adata.file.is_open:
        adata.file.open()
    return loaded


@dataclass(frozen=True)
class Counts:
    """The matrix that a call reads."""

    adata: AnnData
    layer: str | None
    check: bool
    #: The function whose record led to this matrix, if any.
    read_by: str | None = None

    @property
    def name(self) -> str:
        """The matrix as a message names it."""
        return "`X`" if self.layer is None else f"`layers[{self.layer!r}]`"

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix, once its shape and type have been checked."""
        if self.layer is not None:
            require_choice("layer", self.layer, layer_names(self.adata))
        matrix = self.adata.X if self.layer is None else self.adata.layers[self.layer]
        if matrix is None:
            msg = f"`X` is missing. {self._cure()}"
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

    def _cure(self) -> str:
        adata = self.adata
        cures = [
            f"`layer={name!r}`"
            for name in layer_names(adata)
            if name != self.layer and holds_counts(adata.layers[name])
        ]
        if self.layer is not None and holds_counts(adata.X):
            cures.append("`layer=None` for `X`")
        if adata.raw is not None and holds_counts(adata.raw.X):
            cures.append("`adata.raw.to_adata()` for `.raw`")
        if cures:
            return (
                "Counts seem to be elsewhere in this object: pass "
                f"{' or '.join(cures)}."
            )
        return (
            "No other layer, nor `.raw`, holds counts. Start from the raw counts, "
            "and keep them with `adata.layers['counts'] = adata.X.copy()`."
        )

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a pass's complaint about the values into an error with a cure."""
        try:
            yield
        except NotCountsError as error:
            msg = f"{self.name} must hold counts, but {error}. "
            if self.read_by:
                msg += f"It seems to have been changed since `{self.read_by}` read it. "
            msg += self._cure()
            if isinstance(error, NormalisedError):
                msg += " If these are counts after all, pass `check_values=False`."
            raise ValueError(msg) from None

    def review(self, depth: Array, *, fractional: bool, fate: str) -> None:
        """Judge what the first pass found; ``fate`` is what becomes of empty cells."""
        if fractional and self.check:
            if self.layer is None and "log1p" in self.adata.uns:
                with self.explained():
                    msg = (
                        "has fractions, and `uns['log1p']` says it was log-transformed"
                    )
                    raise NormalisedError(msg)
            warn(
                f"{self.name} has fractional values. They are taken as estimated "
                "counts, as from salmon, kallisto or SoupX; normalised values give "
                "wrong results."
            )
        if n_empty := np.count_nonzero(depth == 0):
            warn(
                f"{n_empty} of {len(depth)} cells are empty (no counts in the genes "
                f"used); {fate}. `sc.pp.filter_cells` removes them."
            )

    def weigh(self, target: Array, formula: Formula) -> Weights:
        """Return each cell's optimal weights, and judge what that pass found."""
        weights = weigh(self.table, target=target, formula=formula, check=self.check)
        fate = "their rows stay empty"
        self.review(weights.depth, fractional=weights.fractional, fate=fate)
        return weights

    def review_for_embedding(
        self, survey: Survey, fate: str = "they have no mass and lie at the origin"
    ) -> None:
        """Do the same for a table that is to be embedded, which needs some counts."""
        if not survey.depth.any():
            msg = (
                f"{self.name} is empty: the genes used have no counts. Check the "
                "layer and the filters."
            )
            raise ValueError(msg)
        self.review(survey.depth, fractional=survey.fractional, fate=fate)
