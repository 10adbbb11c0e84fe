"""One matrix of counts in an AnnData, and the first pass over it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from ..._engine.blocks.block import is_sparse
from ..._engine.blocks.sources import (
    is_backed_sparse,
    is_dask,
    n_stored,
    open_table,
    read_rows,
    take_rows,
)
from ..._engine.blocks.table import Table
from ..._engine.groups import Groups, Strata
from ..._engine.kernels.shrinkage import UNIFORM
from ..._engine.sums import SumRequest, Term
from ..._engine.survey import Shrinkage, Survey, survey_table
from ..._engine.values import (
    NormalisedError,
    NotCountsError,
    looks_like_counts,
    require_counts,
)
from ..._methods.ca.fit import Fit
from ..._methods.rarefying import thinning_shares
from ..._methods.shrinkage import close_target
from ..._utils.checks import listing, require_choice
from ..._utils.errors import OutOfDateError
from ..._utils.log import warn
from ..._utils.memory import require_memory
from ..._utils.messages import Argument, Message
from ..._utils.types import Floats, Indices, Mask, Matrix
from ..objects import layer_names, main_matrix
from ..records.common import counts_on_record
from ..records.fit import remaining_mass
from ..records.recipe import RecipeRecord
from ..records.shrinkage import ShrinkageRecord
from . import arguments
from .cautions import warn_of_empty_cells, warn_of_unmeasured_genes
from .features import warn_of_mixed_features

#: What becomes of empty cells: in an embedding, in a layer, and in groups.
NO_MASS = "they have no mass and lie at the origin"
NO_VALUES = "their rows stay empty"
LEFT_OUT = "they are left out"
_SAMPLE_ROWS = 200
#: Depth counts as changed once genes with this share of the counts were cut.
_NOTICEABLE = 0.01
#: Past so many batches × genes, looking for unmeasured genes would outweigh the call.
MOST_BATCH_TOTALS = 2**23


def holds_counts(matrix: Matrix) -> bool:
    """Return whether the first rows of a matrix pass for counts."""
    if matrix is None or matrix.dtype.kind not in "biuf":
        return False
    return looks_like_counts(read_rows(matrix, slice(_SAMPLE_ROWS)))


def holds_whole_numbers(matrix: Matrix) -> bool:
    """Return whether the first rows of a matrix have whole counts, and not just 0 and 1."""
    if matrix is None or matrix.dtype.kind not in "biuf" or 0 in matrix.shape:
        return False
    values = read_rows(matrix, slice(_SAMPLE_ROWS)).data
    return bool(np.any(values > 1) and np.all(np.abs(np.rint(values)) == values))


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
            raise OutOfDateError(msg)
        if self.layer is not None:
            require_choice("layer", self.layer, layer_names(self.adata))
        adata, layer = self.adata, self.layer
        matrix = main_matrix(adata) if layer is None else adata.layers[layer]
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
        others = [name for name in layer_names(adata) if name != self.layer]
        layers = [name for name in others if holds_counts(adata.layers[name])]
        cures: list[list[str | Argument]] = [[Argument("layer", k)] for k in layers]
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
                sample = read_rows(self.matrix, slice(_SAMPLE_ROWS))
                require_counts(sample, suspect=logged)
            warn(
                f"{self.name} has fractional values. They are taken as estimated "
                "counts, as from salmon, kallisto or SoupX; normalised values give "
                "wrong results."
            )

    def require_room_for_layer(self) -> None:
        """Refuse at once a matrix whose transformed copy cannot be held."""
        if not is_dask(matrix := self.matrix):
            is_sparse = sparse.issparse(matrix) or is_backed_sparse(matrix)
            size = n_stored(matrix)
            require_memory(
                size * (4 if not is_sparse else 8 if size < 2**31 else 12),
                "The new layer",
                "Open the counts with `anndata.experimental.read_elem_lazy` to get a lazy "
                "layer, or call `tl.ca` alone, which needs none.",
            )

    def survey(
        self,
        empty_cells: str | None = NO_MASS,
        *,
        genes: Mask | None = None,
        batches: Groups | None = None,
        pooled: bool = False,
        shrinkage: Shrinkage | None = None,
        sums: SumRequest | None = None,
        full_depth: bool = False,
        may_be_empty: bool = False,
    ) -> Survey:
        """Make the first pass, over the ``genes`` of a mask; refuse what is no counts.

        ``empty_cells`` tells the user what becomes of cells without counts. If it is None,
        the pass warns of nothing. With ``pooled``, the ``batches`` serve only to notice
        unmeasured genes. ``full_depth`` asks for the depths before any genes were cut.
        """
        if pooled and batches and len(batches) * self.adata.n_vars > MOST_BATCH_TOTALS:
            batches = None
        with self.naming_the_cure():
            wanted: Any = {"batches": batches, "shrinkage": shrinkage, "sums": sums}
            survey = survey_table(self.table, check=self.check, keep=genes, **wanted)
        if empty_cells is None:
            return survey
        if not (may_be_empty or survey.depth.any()):
            msg = (
                f"{self.name} is empty: the genes used have no counts. Check the "
                "layer and the filters."
            )
            raise ValueError(msg)
        if full_depth and (depth := self._depth_before_cut(survey)) is not None:
            survey = replace(survey, depth=depth)
        elif genes is None:
            self.warn_of_lost_depth(survey, any_record=full_depth)
        warn_of_mixed_features(self.adata, survey.used)
        if survey.fractional:
            self.warn_of_fractions()
        warn_of_empty_cells(survey.depth, empty_cells)
        if len(survey.batches) > 1:
            warn_of_unmeasured_genes(
                survey.totals, survey.batches, self.adata.var_names
            )
        return survey.pooled() if pooled else survey

    @property
    def has_numbers(self) -> bool:
        """Whether the matrix is there, and has numbers in it."""
        if self.layer not in {None, *layer_names(self.adata)}:
            return False
        matrix = (
            main_matrix(self.adata)
            if self.layer is None
            else self.adata.layers[self.layer]
        )
        return (
            matrix is not None and matrix.dtype.kind in "biuf" and 0 not in matrix.shape
        )

    def survey_if_counts(
        self, *, genes: Mask | None = None, batches: Groups | None = None
    ) -> Survey | None:
        """Make a silent pass; return None if the matrix is gone, or cannot be counts."""
        if not self.has_numbers:
            return None
        try:
            return survey_table(self.table, check=False, keep=genes, batches=batches)
        except NotCountsError:
            return None

    def rows(self, cells: Indices) -> sparse.csr_array:
        """Return the counts of the cells at some ascending positions, in memory."""
        if is_sparse(self.matrix) and self.matrix.format == "csr":
            return sparse.csr_array(self.matrix[cells])
        return take_rows(self.table, cells)

    def summed(
        self,
        groups_of: Callable[[Mask], Groups],
        batches: Groups,
        terms: Callable[[Strata], Mapping[Term, Groups]],
    ) -> tuple[Survey, Strata]:
        """Return a survey with sums by group, in which logs are those of ``pp.rarefy``.

        ``groups_of`` takes the mask of the cells with counts. The sums need the depths,
        so they take a second pass unless those that the recipe recorded still hold.
        """
        recipe, guess = RecipeRecord.read(self.adata), None
        ours = recipe and recipe.layer == self.layer
        depth = recipe.depth(self.adata) if recipe and ours else None
        if recipe and depth is not None and depth.any():
            strata = Strata.of(groups_of(depth > 0), batches)
            shares = thinning_shares(depth, recipe.target_depth)
            guess = SumRequest(terms(strata), depth, shares)
        survey = self.survey(
            LEFT_OUT, batches=batches, pooled=True, sums=guess, full_depth=True
        )
        depth = survey.depth
        shares = thinning_shares(survey.depth, survey.rarefied_depth)
        if guess and np.array_equal([guess.depth, guess.shares], [depth, shares]):
            return survey, strata
        if not (guess and np.array_equal(guess.depth > 0, depth > 0)):
            strata = Strata.of(groups_of(depth > 0), batches)
        survey = replace(survey, sums={})  # which frees the sums of a wrong guess
        sums = self.survey(None, sums=SumRequest(terms(strata), depth, shares)).sums
        return replace(survey, sums=sums), strata

    def target(self, target: arguments.Vector) -> Floats:
        """Return the closed target of shrinkage; the pooled one takes a pass of its own."""
        if isinstance(target, str):
            choices = ["uniform", "mean", *self.adata.var.columns]
            require_choice("target", target, choices)
            if target == "uniform":
                return UNIFORM
            if target == "mean":
                pooled = self.survey(None).totals[0]
                return close_target(pooled) if pooled.any() else UNIFORM
        return close_target(arguments.numbers(self.adata, "var", "target", target))

    def are_also_in(self, layer: str | None, survey: Survey | None = None) -> bool:
        """Return whether ``layer`` has the same counts, going by all their margins."""
        other = Counts(self.adata, layer, check=False)
        if layer == self.layer or (other.has_numbers and other.matrix is self.matrix):
            return True
        ours = survey or self.survey_if_counts()
        theirs = other.survey_if_counts()
        if not (ours and theirs):
            return False
        margins = attrgetter("depth", "n_genes", "totals")
        same = partial(np.allclose, rtol=1e-12, atol=0)
        return all(map(same, margins(ours), margins(theirs)))

    def start_like(self, layer: str | None) -> bool:
        """Return whether ``layer`` has the same first rows, which takes no pass."""
        both = self, Counts(self.adata, layer, check=False)
        if not all(counts.has_numbers for counts in both):
            return False
        ours, theirs = (read_rows(c.matrix, slice(_SAMPLE_ROWS)).to_csr() for c in both)
        return bool((theirs - ours).count_nonzero() == 0)

    def require_embedded_in(self, fit: Fit, depth: Floats) -> None:
        """Refuse counts whose ``depth`` in a fit's genes does not give its masses."""
        stored = fit.cells.mass
        fresh = np.where(depth > 0, fit.flavor.mass(depth, stored), 0)
        if not np.allclose(fresh * stored.sum(), stored * fresh.sum(), 1e-4, 0):
            msg = (
                f"{self.name} does not hold the counts that `tl.ca` embedded. Pass their "
                "`layer`, or run `tl.ca` again."
            )
            raise OutOfDateError(msg)

    @property
    def lost_genes(self) -> bool:
        """Whether genes were cut since the recipe saw these counts."""
        recipe = RecipeRecord.read(self.adata)
        return bool(recipe and self.adata.n_vars < recipe.n_vars)

    def _depth_before_cut(self, survey: Survey) -> Floats | None:
        """Return the depths that the recipe recorded, if genes were cut since."""
        recipe = RecipeRecord.read(self.adata)
        if not (recipe and recipe.layer == self.layer and self.lost_genes):
            return None
        depth = recipe.depth(self.adata)
        fits = depth is not None and np.all(survey.depth <= depth * (1 + 1e-6))
        return depth if fits else None

    def _lost_genes_of_any_record(self) -> bool:
        """Judge by the mass of a fit's genes that are left, or else by their number."""
        for record in counts_on_record(self.adata):
            mass = remaining_mass(self.adata, record.key)
            if record.kind == "ca" and mass is not None:
                return mass < 1 - _NOTICEABLE
        rule = self.shrunk.power_rule if self.shrunk else None
        return bool(rule and self.adata.n_vars < rule.n_genes)

    def warn_of_lost_depth(self, survey: Survey, *, any_record: bool = False) -> None:
        """Warn if depth comes from fewer genes than the recipe, or any record, saw."""
        if (depth := self._depth_before_cut(survey)) is not None:
            lost = survey.depth.sum() < (1 - _NOTICEABLE) * depth.sum()
        else:
            lost = any_record and self._lost_genes_of_any_record()
        if lost:
            warn(
                "Genes were cut since these cells were analysed, and each cell's "
                "depth is now taken from the genes that remain. That changes the "
                "proportion of every gene, and is right if you cut a contamination, "
                "such as haemoglobin. To choose among the cells' own genes, keep them "
                "all in the object and pass `mask_var`."
            )
