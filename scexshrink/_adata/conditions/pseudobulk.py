"""Each type's counts summed by sample, and the checks that those sums allow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from anndata import AnnData

from ..._engine.blocks.block import is_sparse
from ..._engine.blocks.sources import open_table
from ..._engine.groups import Groups
from ..._engine.sums import SumRequest, Sums, Term
from ..._engine.survey import Survey, survey_table
from ..._methods.screening import copies_among
from ..._utils.checks import listing, require_count
from ..._utils.log import warn
from ..._utils.types import Array, Floats, Indices, Mask
from ..core import arguments
from ..core.analysis import Analysis
from ..core.cautions import warn_of_copies, warn_of_unmeasured_genes
from ..core.counts import LEFT_OUT, Counts
from ..core.features import features_like
from .request import Columns, Request
from .study import Study, find_study

#: From this many rows with a median depth under this, the rows are more likely cells
#: than samples: a bulk sample has millions of reads.
_MANY_ROWS = 100
_DEEPEST_CELL = 100_000


class TypeSums(NamedTuple):
    """The sums of one type's cells, with a row for each sample that has some."""

    name: str
    #: The positions of those samples among all of the study's.
    samples: Indices
    #: Samples × genes for each term.
    sums: Sums
    #: Each sample's number of cells with counts, its Σ N, and its Σ N².
    n_cells: Floats
    depth: Floats
    depth_squares: Floats

    @property
    def counts(self) -> Floats:
        """Samples × genes."""
        return self.sums["counts"]

    def with_cells(
        self, min_cells: int, genes: Indices | slice = slice(None)
    ) -> TypeSums:
        """Return some genes' counts in the samples that a comparison would take."""
        enough = self.n_cells >= min_cells
        rest = (each[enough] for each in (self.n_cells, self.depth, self.depth_squares))
        sums: Sums = {"counts": self.counts[:, genes][enough]}
        return TypeSums(self.name, self.samples[enough], sums, *rest)


def not_independent(replicate_key: str) -> str:
    """Return the start of the message for cells that are taken as replicates."""
    return (
        f"`obs[{replicate_key!r}]` makes each row a replicate, and cells of one sample are "
        "not independent. Pass the column with the donors or animals"
    )


@dataclass(frozen=True)
class Experiment:
    """A study with its counts: all that a comparison of genes takes from an AnnData."""

    study: Study
    counts: Counts
    #: Whether the rows are cells, and not samples already, as in a bulk table.
    has_cells: bool
    min_cells: int
    #: The genes' names, the genes to report, and the features that give the depth.
    labels: Array
    reported: Mask
    features: Mask | None

    @classmethod
    def read(cls, adata: AnnData, request: Request) -> Experiment:
        """Check the arguments, and read the columns."""
        study = find_study(Columns.read(adata, request))
        analysis = Analysis(adata)
        require_count("min_cells", request.min_cells)
        mask = arguments.gene_mask(adata, request.mask_var)
        if analysis.has_cells and study.has_rows_as_samples:
            raise ValueError(_cells_as_samples(study) + ".")
        has_cells = analysis.has_cells or bool(np.median(study.by_type.cells.sizes) > 1)
        return cls(
            study=study,
            has_cells=has_cells,
            min_cells=request.min_cells if has_cells else 1,
            labels=arguments.gene_labels(adata, request.gene_symbols),
            reported=np.ones(adata.n_vars, bool) if mask is None else mask,
            features=features_like(adata, mask),
            counts=analysis.counts(request.layer, check=request.check_values),
        )


def _cells_as_samples(study: Study) -> str:
    if _has_rows_as_replicates(study):
        return not_independent(study.request.replicate_key)
    return (
        f"`obs[{study.request.condition_key!r}]` makes each row a sample, and cells of "
        "one sample are not independent. Pass a column with one value for all cells of a "
        "sample"
    )


def _has_rows_as_replicates(study: Study) -> bool:
    rows = np.bincount(study.samples.replicates, study.sample_of_cell.sizes)
    return bool(np.median(rows[rows > 0]) == 1)


def summed_types(
    experiment: Experiment, more_terms: Sequence[Term] = ()
) -> Iterator[TypeSums]:
    """Yield each type's sums, in which only the experiment's ``features`` have counts."""
    study = experiment.study
    counts = experiment.counts
    features = experiment.features
    terms: list[Term] = ["counts", *more_terms]
    by_type = study.by_type
    # In memory, one type at a time needs a small part of the room. From disk or dask, one
    # pass serves all types.
    one_by_one = (
        counts.table.in_memory and is_sparse(counts.matrix) and len(study.types) > 1
    )
    request = None if one_by_one else SumRequest(dict.fromkeys(terms, by_type.cells))
    survey = counts.survey(LEFT_OUT, genes=features, sums=request)
    _warn_of_cells_as_samples(study, survey.depth)
    _warn_of_copied_samples(study, survey)

    n_cells = by_type.cells.totals(1.0 * (survey.depth > 0))
    depth = by_type.cells.totals(survey.depth)
    depth_squares = by_type.cells.totals(survey.depth**2)
    sample_totals = np.zeros((len(study.samples), len(experiment.labels)), np.float32)
    for k, cells in enumerate(study.types.members()):
        samples = np.flatnonzero(by_type.size[k])
        # A type's samples follow each other among the sums of all types.
        own = slice(by_type.number[k, samples[0]], by_type.number[k, samples[-1]] + 1)
        if one_by_one:
            sample_of_cell = Groups.numbered(by_type.cells.codes[cells] - own.start)
            sums = _sums_of(counts, cells, sample_of_cell, terms, features)
        else:
            sums = {term: survey.sums[term][own] for term in terms}
        if features is not None:
            sums["counts"][:, ~features] = 0
        sample_totals[samples] += sums["counts"]
        yield TypeSums(
            name=study.types.names[k],
            samples=samples,
            sums=sums,
            n_cells=n_cells[own],
            depth=depth[own],
            depth_squares=depth_squares[own],
        )
    _warn_of_outer_join(study, sample_totals, experiment.labels.tolist())


def _sums_of(
    counts: Counts,
    cells: Indices,
    samples: Groups,
    terms: Sequence[Term],
    features: Mask | None,
) -> Sums:
    request = SumRequest(dict.fromkeys(terms, samples))
    table = open_table(counts.rows(cells))
    return survey_table(table, check=False, keep=features, sums=request).sums


def _warn_of_cells_as_samples(study: Study, depth: Floats) -> None:
    """Say so if the rows are taken for samples, and look like cells."""
    if not (
        study.has_rows_as_samples and (study.is_trend or _has_rows_as_replicates(study))
    ):
        return
    depth = depth[study.sample_of_cell.codes >= 0]
    if len(depth) >= _MANY_ROWS and np.median(depth) < _DEEPEST_CELL:
        warn(
            f"{_cells_as_samples(study)}, unless these {len(depth):,} rows are samples."
        )


def _warn_of_copied_samples(study: Study, survey: Survey) -> None:
    samples = study.sample_of_cell
    is_copy = copies_among(
        depth=samples.totals(survey.depth),
        n_genes=samples.totals(1.0 * survey.n_genes),
        checksum=samples.totals(survey.checksum),
    )
    if not is_copy.any():
        warn_of_copies(survey, "Copies pass for further evidence")
        return
    names = np.array(study.sample_names(), object)[is_copy]
    warn(
        "These samples are exact copies of others, with the same counts: "
        f"{listing(names)}. Copies pass for replicates that agree perfectly, so chance "
        "differences are called. Keep each sample once."
    )


def _warn_of_outer_join(study: Study, totals: Floats, genes: Sequence[str]) -> None:
    """Look for unmeasured genes in each condition, or else in each sample."""
    samples = Groups(study.sample_of_cell.codes, tuple(study.sample_names()))
    names, codes = np.unique(study.samples.conditions, return_inverse=True)
    conditions = Groups(samples.joined(codes).codes, tuple(map(str, names)))
    by_condition = Groups.numbered(codes).indicator(np.float32).T @ totals
    if not warn_of_unmeasured_genes(by_condition, conditions, genes, "conditions"):
        warn_of_unmeasured_genes(totals, samples, genes, "samples")
