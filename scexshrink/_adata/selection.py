"""Which counts, which genes and which powers a call uses: the one place that decides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from anndata import AnnData

from .._ca.fit import Fit, PowerRule
from .._choices import listing
from .._counts.survey import Batches, Shrinkage, Survey
from .._runtime import warn
from .._types import Array
from . import arguments
from .cautions import warn_of_unmeasured_genes
from .counts import NO_MASS, Counts, holds_whole_numbers
from .objects import main_matrix
from .records import RecipeRecord, ShrinkageRecord, keys_of

_DEFAULT_KEY = "exshrink"
#: Past so many batches × genes, looking for unmeasured genes would outweigh the call.
MOST_BATCH_TOTALS = 2**23


def _shrinkage_behind(adata: AnnData, layer: str | None) -> ShrinkageRecord | None:
    """Return the record of the ``pp.exshrink`` that ``layer`` stands for, if any."""
    keys = keys_of(adata, "exshrink")
    if layer is None and len(keys) > 1 and _DEFAULT_KEY not in keys:
        msg = (
            f"`pp.exshrink` wrote several layers: {listing(keys)}. Pass one as `layer`."
        )
        raise ValueError(msg)
    if layer is None and keys:
        layer = _DEFAULT_KEY if _DEFAULT_KEY in keys else keys[0]
    return ShrinkageRecord.read(adata, layer) if layer and layer in keys else None


def recipe_in_force(adata: AnnData) -> RecipeRecord | None:
    """Return the record of ``pp.recipe``, unless ``X`` has been given counts again."""
    record = RecipeRecord.read(adata)
    return record if record and not holds_whole_numbers(main_matrix(adata)) else None


def counts_in(
    adata: AnnData, layer: str | None, *, check: bool, read_by: str | None = None
) -> Counts:
    """Return a layer's counts. None is ``X``, or wherever ``pp.recipe`` moved that."""
    if layer is None and (recipe := recipe_in_force(adata)):
        return Counts(adata, recipe.layer, check, read_by="pp.recipe")
    return Counts(adata, layer, check, read_by)


def _n_different(recorded: Array, fresh: Array) -> int:
    return int(np.count_nonzero(~np.isclose(recorded, fresh, rtol=0, atol=1e-5)))


@dataclass(frozen=True)
class Selection:
    """The input of a call. Each ``with_`` method returns a more specific one."""

    counts: Counts
    #: The record of `pp.exshrink` that led to the counts.
    shrunk: ShrinkageRecord | None = None
    #: The mask of the genes to use; None for all.
    genes: Array | None = None
    batches: Batches | None = None
    power_rule: PowerRule = PowerRule()  # noqa: RUF009
    #: One power for each cell; None if they are β*, which the survey computes.
    powers: Array | None = None
    #: How the survey computes β*; None if it need not.
    shrinkage: Shrinkage | None = None

    @classmethod
    def of(
        cls, adata: AnnData, layer: str | None, *, check: bool, fit: Fit | None = None
    ) -> Selection:
        """Select ``layer``, or else the counts that ``fit`` or ``pp.exshrink`` read."""
        if layer is None and fit:
            return cls(counts_in(adata, fit.origin.layer, check=check, read_by="tl.ca"))
        if shrunk := _shrinkage_behind(adata, layer):
            return cls(
                counts_in(adata, shrunk.layer, check=check, read_by="pp.exshrink"),
                shrunk,
            )
        return cls(counts_in(adata, layer, check=check))

    def with_genes(self, mask_var: arguments.Vector | None) -> Selection:
        """Select the genes of a mask, or all."""
        return replace(self, genes=arguments.gene_mask(self.counts.adata, mask_var))

    def with_batches(self, batch_key: str | None) -> Selection:
        """Select the batches of an ``obs`` column, or none."""
        if batch_key is None:
            return self
        return replace(self, batches=arguments.batches(self.counts.adata, batch_key))

    def with_powers(self, beta: arguments.Vector | None) -> Selection:
        """Select the powers given, or else those on record, or else β*."""
        adata, shrunk = self.counts.adata, self.shrunk
        if beta is not None:
            rule, powers = arguments.power_rule(beta), arguments.powers(adata, beta)
        elif shrunk:
            rule, powers = self._recorded_powers(shrunk)
        else:
            rule, powers = PowerRule("optimal", n_genes=adata.n_vars), None
        shrinkage = Shrinkage(rule.formula) if rule.kind == "optimal" else None
        return replace(self, power_rule=rule, powers=powers, shrinkage=shrinkage)

    def _recorded_powers(self, shrunk: ShrinkageRecord) -> tuple[PowerRule, Array]:
        adata, name = self.counts.adata, shrunk.column
        covered = name in adata.obs and not arguments.column(adata, "obs", name).hasnans
        if shrunk.power_rule is None or not covered:
            msg = (
                f"`uns[{shrunk.key!r}]` and `obs[{name!r}]` do not cover all cells, as "
                "happens when objects that were processed differently are "
                "concatenated. Run `pp.exshrink` again."
            )
            raise ValueError(msg)
        if shrunk.target != "uniform":
            msg = (
                f"`pp.exshrink` shrank toward the target {shrunk.target!r}, but "
                "this analysis needs powers for the uniform one. Run it with "
                "`target='uniform'`, or pass `beta=` to set the powers yourself."
            )
            raise ValueError(msg)
        return shrunk.power_rule, arguments.powers(adata, name)

    def as_query(self, fit: Fit, positions: Array) -> Selection:
        """Select what a reference's fit did; gene ``j`` is its ``positions[j]``, or -1."""
        adata, rule = self.counts.adata, fit.power_rule
        batch_key = fit.origin.batch_key if fit.origin.batch_key in adata.obs else None
        genes = np.append(fit.genes.used, False)[positions]
        query = replace(self.with_batches(batch_key), genes=genes)
        if rule.kind == "per_cell" and rule.given not in adata.obs:
            msg = (
                "The reference's cells were given their powers one by one, so new "
                f"cells need theirs too. Put them in `query.obs[{rule.given!r}]`."
            )
            raise ValueError(msg)
        if rule.kind != "optimal":
            return query.with_powers(rule.given)

        # β* depends on the set of genes. The best set is the one that the reference's
        # powers came from, which the reference or the query's own record may still know.
        has_those_genes = rule.n_genes == len(fit.genes.mass)
        own = self.shrunk.optimal_rule if self.shrunk else None
        if self.shrunk and own and own.formula == rule.formula:
            cut_alike = adata.n_vars < own.n_genes == rule.n_genes
            if cut_alike or not has_those_genes:
                return replace(query, powers=self._recorded_powers(self.shrunk)[1])
        if has_those_genes:
            parts = None if np.all(positions >= 0) else positions >= 0
            shrinkage = Shrinkage(rule.formula, parts=parts, n_parts=rule.n_genes)
            return replace(query, shrinkage=shrinkage)
        if adata.n_vars < rule.n_genes:
            warn(
                f"The reference's powers came from {rule.n_genes} genes, and the query has "
                f"{adata.n_vars}, so its powers may differ. Pass the query with all its "
                "genes, or run `pp.exshrink` on it before they are cut."
            )
        n_parts = max(rule.n_genes, adata.n_vars)
        return replace(query, shrinkage=Shrinkage(rule.formula, n_parts=n_parts))

    def survey(self, empty_cells: str = NO_MASS) -> Survey:
        """Make the first pass and judge it; its ``betas`` are the powers to use."""
        survey = self.counts.survey(
            keep=self.genes, batches=self.batches, shrinkage=self.shrinkage
        )
        self.counts.require_some(survey)
        self.counts.review(survey, empty_cells)
        if len(survey.batches) > 1:
            warn_of_unmeasured_genes(survey, self.counts.adata.var_names)
        if self.power_rule.kind == "optimal":
            self._warn_of_other_powers(survey.betas)
        return survey if self.powers is None else replace(survey, betas=self.powers)

    def survey_across(self, batches: Batches, empty_cells: str = NO_MASS) -> Survey:
        """Do the same for a call that compares batches, but takes the table as one."""
        if len(batches) * self.counts.adata.n_vars > MOST_BATCH_TOTALS:
            return self.survey(empty_cells)
        return replace(self, batches=batches).survey(empty_cells).pooled()

    def _warn_of_other_powers(self, optimal: Array) -> None:
        """Say so where a column of ``obs`` claims to hold β*, and holds other values."""
        adata, name = self.counts.adata, f"{_DEFAULT_KEY}_beta"
        if self.shrunk and self.powers is not None:
            same_genes = self.power_rule.n_genes == adata.n_vars
            if same_genes and (n := _n_different(self.powers, optimal)):
                warn(
                    f"For {n} cells, `obs[{self.shrunk.column!r}]` is not β* of "
                    f"{self.counts.name}: the counts or the powers have changed since "
                    "`pp.exshrink`. The recorded powers are used; run `pp.exshrink` "
                    "again to renew them."
                )
        elif (
            name in adata.obs
            and _DEFAULT_KEY not in keys_of(adata)
            and _n_different(np.asarray(adata.obs[name]), optimal)
        ):
            warn(
                f"`obs[{name!r}]` has no record in `uns`, which `anndata.concat` "
                f"drops, so β* was computed anew from {self.counts.name}. It differs "
                f"from that column; pass `beta={name!r}` to use the column instead."
            )

    def warn_if_genes_cut(self, figures: str) -> None:
        """Say so if figures from the remaining genes stand beside powers from all."""
        rule = self.shrunk.power_rule if self.shrunk else None
        if rule and (n_cut := rule.n_genes - self.counts.adata.n_vars) > 0:
            warn(
                f"{n_cut} genes were cut after `pp.exshrink`. Its powers came from all "
                f"genes, and {figures} from the remaining ones. Pass the object with all "
                "its genes, or run `pp.exshrink` again."
            )
