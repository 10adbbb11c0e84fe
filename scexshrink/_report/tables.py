"""The tables of a report, each the result of a public call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, islice, product
from string import ascii_uppercase
from typing import Any

import pandas as pd
import scanpy as sc
from anndata import AnnData

from .. import get, tl
from .._adata.clusters.names import UNKNOWN, name_columns
from .._adata.conditions.tables import SIGNIFICANT
from .._adata.core import arguments
from .._adata.core.genes import symbol_column
from .._adata.core.objects import stand_in
from .._adata.core.records import kind_of
from .._adata.core.storable import storable_names
from .._utils.checks import listing
from .._utils.log import printing_notices, warn
from ..pl._results import read_results
from ..tl._lists import Lists

#: The files of the tables are named after these.
TABLES = ("samples", "clusters", "markers", "genes", "gene_sets", "shares")


@dataclass(frozen=True)
class Question:
    """What a report compares, in the arguments of ``tl.compare_genes``."""

    condition_key: str
    replicate_key: str
    reference: str | float | None = None
    covariates: str | Sequence[str] | None = None
    interaction: str | tuple[str, str | float] | None = None
    trend: bool = False

    def arguments(self, *but: str) -> dict[str, Any]:
        """Return those that are not at their defaults."""
        given = {k: v for k, v in vars(self).items() if not (v is None or v is False)}
        return {name: value for name, value in given.items() if name not in but}


def question_of(
    condition_key: str | None, replicate_key: str | None, gene_sets: object, **more: Any
) -> Question | None:
    """Return the question, or None if nothing is to be compared."""
    if condition_key is not None:
        return Question(condition_key, replicate_key or "sample", **more)
    others = {"replicate_key": replicate_key, "gene_sets": gene_sets, **more}
    idle = [
        name for name, value in others.items() if not (value is None or value is False)
    ]
    if idle:
        msg = f"Nothing is compared without `condition_key`. Leave out {listing(idle)}."
        raise ValueError(msg)
    return None


def column_of_types(adata: AnnData, groupby: str | None) -> str:
    """Return ``groupby``, or else the column of names, or else that of the clusters."""
    choices = [*name_columns(adata), "cell_type", "cluster", "leiden"]
    column = groupby or next((name for name in choices if name in adata.obs), "cluster")
    arguments.groups(adata, column)
    return column


def marker_table(adata: AnnData, groupby: str) -> pd.DataFrame:
    """Return all genes of all groups, whose names may be any text."""
    cells = stand_in(adata)
    groups = arguments.groups(adata, groupby)
    plain = storable_names(groups.names)
    cells.obs[groupby] = pd.Categorical.from_codes(groups.codes, pd.Index(plain))
    cells.var_names_make_unique()
    with printing_notices(lambda _: None):  # of the stand-in's entries
        tl.rank_genes_groups(cells, groupby)
    table: pd.DataFrame = sc.get.rank_genes_groups_df(cells, None)
    names = dict(zip(plain, groups.names, strict=True))
    table["group"] = table["group"].astype(str).map(names)
    if symbols := symbol_column(adata):
        labels = pd.Series(arguments.gene_labels(adata, symbols), cells.var_names)
        table["symbol"] = table["names"].map(labels)
    return table


@dataclass
class Results:
    """An analysed object, and the tables that could be had."""

    adata: AnnData
    groupby: str
    question: Question | None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        adata: AnnData,
        groupby: str,
        question: Question | None,
        gene_sets: Lists | None,
    ) -> Results:
        """Make the calls. Those that may refuse an argument go first."""
        results = cls(adata, groupby, question)
        tables = results.tables
        symbols = symbol_column(adata)
        if question:
            design = question.arguments()
            design["groupby"] = groupby
            tables["genes"] = tl.compare_genes(adata, **design, gene_symbols=symbols)
            with printing_notices(lambda _: None):  # the design has just been told
                if gene_sets is not None:
                    tables["gene_sets"] = tl.compare_gene_sets(
                        adata, **design, gene_sets=gene_sets, gene_symbols=symbols
                    )
                try:
                    tables["shares"] = tl.compare_shares(adata, **design)
                except ValueError as error:
                    warn(f"The types' shares were not compared. {error}")
        if kind_of(adata, "quality") == "quality":
            tables["samples"] = get.samples(adata).reset_index()
        clusters = get.clusters(adata, results.cluster_key, gene_symbols=symbols)
        tables["clusters"] = clusters.reset_index()
        if len(results.sizes) > 1:
            tables["markers"] = marker_table(adata, groupby)
        return results

    @property
    def replicate_key(self) -> str:
        """The column of the replicates: that of the donors, if they pool the given ones."""
        return str(self.tables["genes"].attrs["params"]["replicates"])

    @property
    def cluster_key(self) -> str:
        """The column of the clusters, or of the types if there are none of ours."""
        has_tree = kind_of(self.adata, "cluster") == "cluster"
        return "cluster" if has_tree and "cluster" in self.adata.obs else self.groupby

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Each type's number of cells."""
        groups = arguments.groups(self.adata, self.groupby)
        return dict(zip(groups.names, groups.sizes.tolist(), strict=True))

    @cached_property
    def markers(self) -> dict[str, pd.DataFrame]:
        """Each type's first three markers, with the column ``gene`` as it is shown."""
        table = self.tables.get("markers")
        if table is None:
            return {}
        first = table.groupby("group", sort=False).head(3)
        first = first.assign(gene=first.get("symbol", first["names"]))
        return {str(name): own for name, own in first.groupby("group", sort=False)}

    @cached_property
    def titles(self) -> dict[str, str]:
        """Each type's name; one that has none goes by its first markers."""
        titles = {name: name for name in self.sizes}
        for name, markers in self.markers.items():
            is_number = name.replace(".", "").isdecimal()
            if is_number or name == UNKNOWN:
                genes = ", ".join(markers["gene"][:2])
                titles[name] = f"{'cluster ' * is_number}{name} ({genes})"
        return titles

    @cached_property
    def marks(self) -> list[str]:
        """Each type's letters on the map, where a number would pass for a cluster's."""
        words = (product(ascii_uppercase, repeat=n) for n in count(1))
        return list(map("".join, islice(chain.from_iterable(words), len(self.sizes))))

    @cached_property
    def changes(self) -> dict[str, pd.DataFrame]:
        """The comparisons' tables, with the columns of ``read_results``."""
        worded = {}
        for name in {"genes", "gene_sets", "shares"} & set(self.tables):
            table = self.tables[name]
            named = table if "names" in table else table.assign(names="")
            worded[name] = read_results(named, None)[0]
        return worded

    def calls(self, name: str) -> pd.DataFrame:
        """Return a table's calls from the surest on; none if there is no such table."""
        rows = self.changes.get(name, self.changes["genes"][:0])
        return rows[rows["pvals_adj"] < SIGNIFICANT].sort_values("pvals", kind="stable")
