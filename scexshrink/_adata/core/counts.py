"""One matrix of counts in an AnnData, and the first pass over it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter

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
from ..._engine.groups import Groups
from ..._engine.sums import SumRequest
from ..._engine.survey import Shrinkage, Survey, survey_table
from ..._engine.values import (
    NormalisedError,
    NotCountsError,
    require_counts,
)
from ..._utils.checks import listing, require_choice
from ..._utils.errors import OutOfDateError
from ..._utils.log import notify, warn
from ..._utils.memory import require_memory
from ..._utils.messages import Argument, Message
from ..._utils.types import Floats, Indices, Mask, Matrix
from .cautions import warn_of_empty_cells, warn_of_unmeasured_genes
from .features import find_mixtures, warn_of_mixed_features
from .links import counts_on_record, remaining_mass
from .objects import layer_names, main_matrix
from .sources import RecipeRecord, ShrinkageRecord
from .whereabouts import SAMPLE_ROWS, where_counts_are

#: What becomes of empty cells: in an embedding, in a layer, and in groups.
NO_MASS = "they have no mass and lie at the origin"
NO_VALUES = "their rows stay empty"
LEFT_OUT = "they are left out"
#: Past so many batches × genes, looking for unmeasured genes would outweigh the call.
MOST_BATCH_TOTALS = 2**23
#: Depth counts as changed once genes with this share of the counts were cut.
_NOTICEABLE = 0.01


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

    @property
    def _stored(self) -> Matrix:
        adata = self.adata
        return main_matrix(adata) if self.layer is None else adata.layers[self.layer]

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
        matrix = self._stored
        if matrix is None:
            msg = Message("`X` is missing. ", *where_counts_are(self.adata, self.layer))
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
    def by_rows(self) -> Matrix:
        """The matrix, as CSR if it is sparse and in memory."""
        return self.matrix.tocsr() if is_sparse(self.matrix) else self.matrix

    @cached_property
    def table(self) -> Table:
        """The matrix in blocks of rows."""
        return open_table(self.by_rows)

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
            cure = where_counts_are(self.adata, self.layer)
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
                sample = read_rows(self.matrix, slice(SAMPLE_ROWS))
                require_counts(sample, suspect=logged)
            warn(
                f"{self.name} has fractional values. They are taken as estimated "
                "counts, as from salmon, kallisto or SoupX; normalised values give "
                "wrong results."
            )

    def require_room_for_layer(self) -> None:
        """Refuse at once a matrix whose transformed copy cannot be held."""
        matrix = self.matrix
        if not is_dask(matrix):
            is_sparse = sparse.issparse(matrix) or is_backed_sparse(matrix)
            size = n_stored(matrix)
            require_memory(
                size * (4 if not is_sparse else 8 if size < 2**31 else 12),
                "The new layer",
                "Open the counts with `anndata.experimental.read_elem_lazy` to get a lazy "
                "layer, or call `tl.ca` alone, which needs none.",
            )

    @property
    def lost_genes(self) -> bool:
        """Whether genes were cut since the recipe saw these counts."""
        recipe = RecipeRecord.read(self.adata)
        return bool(recipe and self.adata.n_vars < recipe.n_vars)

    def depth_before_cut(self, survey: Survey) -> Floats | None:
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
        depth = self.depth_before_cut(survey)
        if depth is not None:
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

    def without_foreign_features(self, among: Mask | None = None) -> Mask | None:
        """Return the mask of the genes, if antibodies or the like are ``among`` them."""
        mixtures = find_mixtures(self.adata, among) if self.check else []
        foreign = [mixture.foreign for mixture in mixtures if mixture.foreign.any()]
        return np.asarray(~np.any(foreign, axis=0)) if foreign else None

    def scan(
        self,
        *,
        genes: Mask | None = None,
        batches: Groups | None = None,
        shrinkage: Shrinkage | None = None,
        sums: SumRequest | None = None,
    ) -> Survey:
        """Make a pass that refuses what is no counts, and says nothing else."""
        with self.naming_the_cure():
            return survey_table(
                self.table,
                check=self.check,
                keep=genes,
                batches=batches,
                shrinkage=shrinkage,
                sums=sums,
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
        """Make a call's first pass: a ``scan``, with the warnings that it gives cause for.

        ``empty_cells`` tells the user what becomes of cells without counts; None leaves
        that to the caller. With ``pooled``, the ``batches`` serve only to notice unmeasured
        genes. ``full_depth`` asks for the depths before any genes were cut.
        """
        if pooled and batches and len(batches) * self.adata.n_vars > MOST_BATCH_TOTALS:
            batches = None
        is_masked = genes is not None
        alike = self.without_foreign_features(genes)
        if alike is not None:
            genes = alike if genes is None else genes & alike
            if shrinkage and shrinkage.parts is None and not len(shrinkage.target):
                shrinkage = replace(shrinkage, parts=alike, n_parts=int(alike.sum()))
        survey = self.scan(genes=genes, batches=batches, shrinkage=shrinkage, sums=sums)
        if not (may_be_empty or survey.depth.any()):
            msg = (
                f"{self.name} is empty: the genes used have no counts. Check the "
                "layer and the filters."
            )
            raise ValueError(msg)
        depth = self.depth_before_cut(survey) if full_depth else None
        if depth is not None:
            survey = replace(survey, depth=depth)
        elif not is_masked:
            self.warn_of_lost_depth(survey, any_record=full_depth)
        if alike is not None:
            notify(
                f"{np.count_nonzero(~alike):,} features that are no genes take no part, "
                f"such as {self.adata.var_names[~alike][0]!r}. `check_values=False` keeps "
                "them."
            )
        warn_of_mixed_features(self.adata, survey.used)
        if survey.fractional:
            self.warn_of_fractions()
        if empty_cells:
            warn_of_empty_cells(survey, empty_cells)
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
        matrix = self._stored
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
        if is_sparse(self.by_rows):
            return sparse.csr_array(self.by_rows[cells])
        return take_rows(self.table, cells)


def have_same_margins(first: Matrix, second: Matrix) -> bool:
    """Return whether two matrices hold the same counts, going by all their margins."""
    if first is second:
        return True
    try:
        both = [survey_table(open_table(each), check=False) for each in (first, second)]
    except NotCountsError:
        return False
    ours, theirs = map(attrgetter("depth", "n_genes", "totals"), both)
    return all(map(partial(np.allclose, rtol=1e-12, atol=0), ours, theirs))


def are_also_in(counts: Counts, layer: str | None) -> bool:
    """Return whether ``layer`` has the same counts."""
    other = Counts(counts.adata, layer, check=False)
    return layer == counts.layer or (
        counts.has_numbers
        and other.has_numbers
        and have_same_margins(counts.matrix, other.matrix)
    )


def starts_like(counts: Counts, layer: str | None) -> bool:
    """Return whether ``layer`` has the same first rows, which takes no pass."""
    both = counts, Counts(counts.adata, layer, check=False)
    if not all(each.has_numbers for each in both):
        return False
    ours, theirs = (read_rows(c.matrix, slice(SAMPLE_ROWS)).to_csr() for c in both)
    return bool((theirs - ours).count_nonzero() == 0)
