"""Fitting the genes of each type, and the table of those that change."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._methods.conditions.changes import Changes, fit_changes
from ..._methods.conditions.design import Design, DesignError, find_design
from ..._methods.conditions.noise import CELL_TERMS, CellSpread
from ..._utils.checks import listing
from ..._utils.log import notify
from ..._utils.messages import Argument, Message
from ..._utils.types import Floats
from .designs import how_it_is_compared, what_is_compared, whole_study_designs
from .pseudobulk import Experiment, TypeSums, summed_types
from .tables import change_columns, comparison_rows, mean_columns, whole_table


class TypeFit(NamedTuple):
    """One comparison in one type."""

    name: str
    changes: Changes
    #: The depth of each of the design's samples.
    depth: Floats


class GeneComparison:
    """A study's comparisons of genes, which keeps note of the types that fall short."""

    def __init__(self, experiment: Experiment) -> None:
        """Say what will be compared."""
        self.experiment = experiment
        self.study = experiment.study
        self.designs, self.notice = whole_study_designs(
            self.study, experiment.min_cells
        )
        if experiment.soups:
            said = f"{experiment.soups.notice} To expect none, pass "
            notify(Message(said, Argument("ambient", value=False), "."))
            self.notice += f"\n{experiment.soups.notice}"
        #: The types that were not tested, by cause; and those with another design, by it.
        self._untested = defaultdict[str, list[str]](list)
        self._differing = defaultdict[str, list[str]](list)

    def types(self) -> Iterator[TypeSums]:
        """Yield each type's sums."""
        terms = CELL_TERMS if self.experiment.has_cells else ()
        return summed_types(self.experiment, terms)

    def fits(self, summed: TypeSums) -> Iterator[TypeFit]:
        """Yield a type's fit for each question that its samples can answer."""
        study = self.study
        counts = summed.counts
        spread = None
        if self.experiment.has_cells:
            spread = CellSpread.of(summed.sums, summed.depth, summed.depth_squares)
        usable = np.zeros(len(study.samples), bool)
        usable[summed.samples] = summed.n_cells >= self.experiment.min_cells
        covariates = study.covariate_means(study.samples_of_type(summed.name))
        for announced in self.designs:
            try:
                design = find_design(
                    announced.question, study.samples, usable, covariates
                )
                rows = np.searchsorted(summed.samples, design.samples)
                noise = spread.noise(rows) if spread else None
                soup = None if summed.soup is None else summed.soup[rows]
                changes = fit_changes(counts[rows], design, noise, soup=soup)
            except DesignError as error:
                self.note_untested(summed.name, str(error))
                continue
            self._note_design(summed.name, design, announced)
            yield TypeFit(summed.name, changes, summed.depth[rows])

    def note_untested(self, name: str, cause: str) -> None:
        """Keep the reason for which a type has no rows."""
        self._untested[cause].append(name)

    def _note_design(self, name: str, design: Design, announced: Design) -> None:
        how = how_it_is_compared(design)
        idle = [c for c in design.idle_covariates if c not in announced.idle_covariates]
        if idle:
            how += f", without {listing(idle)}"
        if how == how_it_is_compared(announced):
            return
        if len(self.designs) > 1:
            how += f", for {what_is_compared(self.study, design.question)}"
        self._differing[how].append(name)

    def table(
        self, comparisons: Sequence[pd.DataFrame], call: Mapping[str, object]
    ) -> pd.DataFrame:
        """Join the rows, and say which types were tested otherwise or not at all."""
        causes = "; ".join(
            f"{listing(dict.fromkeys(names))}, as {cause}"
            for cause, names in self._untested.items()
        )
        untested = f"these types could not be tested: {causes}."
        fewest = self.experiment.min_cells
        without = f"Without the samples that have under {fewest} of their cells"
        if not comparisons:
            msg = (
                f"{without}, {untested} Check the replicates, or pass coarser types or a "
                "smaller `min_cells`."
            )
            raise ValueError(msg)
        notice = self.notice
        if self._differing:
            designs = (
                f"{listing(names)}: {how}" for how, names in self._differing.items()
            )
            differences = (
                f"{without}, these types differ from that. {'; '.join(designs)}."
            )
            notify(differences)
            notice += f"\n{differences}"
        if self._untested:
            notify(
                f"{without}, {untested} `tl.compare_shares` tests whether a condition "
                "lacks a type."
            )
        names = [name for names in self._untested.values() for name in names]
        return whole_table(comparisons, call, self.study.replicate_key, notice, names)


def gene_rows(comparison: GeneComparison) -> list[pd.DataFrame]:
    """Return the rows of each type and question, from the least p-value on."""
    tables = []
    for summed in comparison.types():
        for fit in comparison.fits(summed):
            if np.any(fit.changes.parts.tested & comparison.experiment.reported):
                tables.append(
                    _rows(comparison, fit).sort_values("pvals", kind="stable")
                )
            else:
                cause = "no gene of `mask_var` has enough counts"
                comparison.note_untested(fit.name, cause)
    return tables


def _rows(comparison: GeneComparison, fit: TypeFit) -> pd.DataFrame:
    parts = fit.changes.parts
    design = fit.changes.design
    reported = comparison.experiment.reported[parts.tested]
    means = mean_columns(design, parts.counts, fit.depth, per=1_000_000)
    results = {
        "names": comparison.experiment.labels[parts.tested][reported],
        **change_columns(fit.changes, reported),
        **{name: values[reported] for name, values in means.items()},
    }
    ambient = np.full(len(reported), np.nan)
    if parts.soup is not None:
        of_soup = mean_columns(design, parts.soup, fit.depth, per=1_000_000)
        rises = means["mean_condition"] > means["mean_reference"]
        soup, whole = (np.where(rises, *each.values()) for each in (of_soup, means))
        ambient = np.minimum(soup / whole, 1)
    return comparison_rows(design, fit.name, results, {"ambient": ambient[reported]})
