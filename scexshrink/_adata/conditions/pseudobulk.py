"""Each type's counts summed by sample, and the checks that those sums allow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from anndata import AnnData

from ..._engine.blocks.block import is_sparse
from ..._engine.blocks.sources import open_table
from ..._engine.groups import Groups
from ..._engine.sums import SumRequest, Sums, Term
from ..._engine.survey import Survey, survey_table
from ..._methods.screening import originals_of, unmeasured_in_groups
from ..._utils.checks import listing, require_count, require_flag
from ..._utils.log import notify, warn
from ..._utils.types import Array, Floats, Indices, Mask
from ..core import arguments
from ..core.analysis import Analysis
from ..core.cautions import copied_cells, warn_of_copies
from ..core.counts import LEFT_OUT, Counts
from ..core.features import features_like
from .request import Columns, Request
from .soups import Soups
from .study import Study, find_study

#: From this many rows with a median depth under this, the rows are more likely cells
#: than samples: a bulk sample has millions of reads.
_MANY_ROWS = 100
_DEEPEST_CELL = 100_000
#: Fewer cells of a type are too few for a sample's sum.
_MIN_CELLS = 10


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
    #: Samples × genes of the counts that are expected from ambient RNA, if any are.
    soup: Floats | None = None

    @property
    def counts(self) -> Floats:
        """Samples × genes."""
        return self.sums["counts"]

    def with_cells(
        self, min_cells: int, genes: Indices | slice = slice(None)
    ) -> TypeSums:
        """Return some genes' own counts in the samples that a comparison would take."""
        enough = self.n_cells >= min_cells
        counts = self.counts[:, genes]
        depth = self.depth
        if self.soup is not None:
            counts = np.maximum(counts - self.soup[:, genes], 0)
            depth = depth - self.soup.sum(axis=1)
        rest = (each[enough] for each in (self.n_cells, depth, self.depth_squares))
        return TypeSums(
            self.name, self.samples[enough], {"counts": counts[enough]}, *rest
        )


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
    soups: Soups | None

    @classmethod
    def read(cls, adata: AnnData, request: Request) -> Experiment:
        """Check the arguments, and read the columns."""
        study = find_study(Columns.read(adata, request))
        require_count("min_cells", request.min_cells, or_none=True)
        require_flag("ambient", request.ambient)
        labels = arguments.gene_labels(adata, request.gene_symbols)
        mask = arguments.gene_mask(adata, request.mask_var)
        counts = Analysis(adata).counts(request.layer, check=request.check_values)
        has_cells = not study.has_rows_as_sums
        has_soup = request.ambient and has_cells
        genes = counts.without_foreign_features(mask)
        return cls(
            study=study,
            has_cells=has_cells,
            min_cells=request.min_cells or (_MIN_CELLS if has_cells else 1),
            labels=labels,
            reported=np.ones(adata.n_vars, bool) if mask is None else mask,
            features=features_like(adata, mask) if genes is None else genes,
            counts=counts,
            soups=Soups.read(adata, study, labels) if has_soup else None,
        )


def _cells_as_samples(study: Study) -> str:
    if study.has_rows_as_replicates:
        return not_independent(study.request.replicate_key)
    return (
        f"`obs[{study.request.condition_key!r}]` makes each row a sample, and cells of "
        "one sample are not independent. Pass a column with one value for all cells of a "
        "sample"
    )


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
    soups = experiment.soups
    needs_all_types = not one_by_one or (soups is not None and soups.measured is None)
    first = by_type.cells if needs_all_types else study.sample_of_cell
    request = SumRequest(dict.fromkeys(terms[:1] if one_by_one else terms, first))
    survey = counts.survey(LEFT_OUT, genes=features, sums=request)
    _refuse_cells_as_samples(study, survey.depth)
    _refuse_copied_samples(study, survey)
    if counts.check:
        totals = survey.sums["counts"]
        if needs_all_types:
            sample_of_sum = Groups.numbered(np.nonzero(by_type.size)[1])
            totals = sample_of_sum.indicator(totals.dtype).T @ totals
        features = _measured(experiment, totals * survey.used)

    n_cells = by_type.cells.totals(1.0 * (survey.depth > 0))
    depth = by_type.cells.totals(survey.depth)
    depth_squares = by_type.cells.totals(survey.depth**2)
    if features is not None:
        survey.sums["counts"][:, ~features] = 0
    expected = soups and soups.in_rows(survey.sums["counts"], n_cells, features)
    for k, cells in enumerate(study.types.members()):
        samples = np.flatnonzero(by_type.size[k])
        # A type's samples follow each other among the sums of all types.
        own = slice(by_type.number[k, samples[0]], by_type.number[k, samples[-1]] + 1)
        if one_by_one:
            sample_of_cell = Groups.numbered(by_type.cells.codes[cells] - own.start)
            sums = _sums_of(counts, cells, sample_of_cell, terms, experiment.features)
        else:
            sums = {term: survey.sums[term][own] for term in terms}
        if features is not None:
            sums["counts"][:, ~features] = 0
        yield TypeSums(
            name=study.types.names[k],
            samples=samples,
            sums=sums,
            n_cells=n_cells[own],
            depth=depth[own],
            depth_squares=depth_squares[own],
            soup=expected.soup(own, sums["counts"]) if expected else None,
        )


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


def _refuse_cells_as_samples(study: Study, depth: Floats) -> None:
    """Refuse rows that are taken for samples and look like cells, unless the user knows."""
    are_samples = study.has_rows_as_replicates or (
        study.is_trend and study.has_rows_as_samples
    )
    if not are_samples or study.request.min_cells == 1:
        return
    depth = depth[study.sample_of_cell.codes >= 0]
    if len(depth) >= _MANY_ROWS and np.median(depth) < _DEEPEST_CELL:
        msg = (
            f"{_cells_as_samples(study)}. If these {len(depth):,} rows are samples, pass "
            "`min_cells=1`."
        )
        raise ValueError(msg)


def _refuse_copied_samples(study: Study, survey: Survey) -> None:
    """Refuse a sample whose cells are mostly in another too, and warn of fewer copies."""
    samples = study.sample_of_cell
    margins = survey.depth, 1.0 * survey.n_genes, survey.checksum
    is_copy = originals_of(*map(samples.totals, margins)) != np.arange(len(samples))
    originals, are_copies = copied_cells(survey)
    source = samples.codes[originals]
    elsewhere = (source >= 0) & (source != samples.codes)
    is_copy |= samples.totals(1.0 * (are_copies & elsewhere)) > samples.sizes / 2
    if is_copy.any():
        msg = (
            "These samples are copies of others, with the same counts: "
            f"{listing(compress(study.sample_names(), is_copy))}. Copies pass for "
            "replicates that agree perfectly, so chance differences are called. Keep "
            "each sample once."
        )
        raise ValueError(msg)
    warn_of_copies(survey, "Copies pass for further evidence")


def _measured(experiment: Experiment, totals: Floats) -> Mask | None:
    """Return the features, less those that a condition or a sample never measured.

    Only common genes can show an outer join, but it leaves the rare ones at zero too.
    """
    study = experiment.study
    n_cells = study.sample_of_cell.sizes
    names, codes = np.unique(study.samples.conditions, return_inverse=True)
    conditions = Groups(codes, tuple(map(str, names)))
    each_alone = Groups(np.arange(len(codes)), tuple(study.sample_names()))
    for groups in (conditions, each_alone):
        sums = groups.indicator().T @ totals
        sizes = groups.totals(1.0 * n_cells)
        common = unmeasured_in_groups(sums, sizes)
        has_gaps = np.asarray(common.any(axis=1))
        if not has_gaps.any():
            continue
        examples = listing(experiment.labels[common.any(axis=0)][:3].tolist())
        sign = (
            f"Common genes such as {examples} have no count in "
            f"{listing(compress(groups.names, has_gaps))}, as after an outer join."
        )
        if not unmeasured_in_groups(sums, sizes, surely=True).any():
            warn(
                f"{sign} Others are nearly off too, so they are tested. If they were "
                "never measured, drop them."
            )
            break
        measured = np.all(sums[has_gaps] > 0, axis=0)
        notify(
            f"{sign} So the {np.count_nonzero(totals.any(axis=0) & ~measured):,} genes "
            "without counts there are not tested. If they were measured, pass "
            "`check_values=False`."
        )
        return np.asarray(measured)
    return experiment.features
