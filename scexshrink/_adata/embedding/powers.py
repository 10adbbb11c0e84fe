"""Which power each cell gets: the one given, the one on record, or β*."""

from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from ..._engine.kernels.shrinkage import UNIFORM
from ..._engine.survey import Shrinkage, Survey
from ..._methods.ca.fit import Fit, PowerRule
from ..._methods.shrinkage import close_target
from ..._utils.checks import require_choice
from ..._utils.errors import OutOfDateError
from ..._utils.log import notify, warn
from ..._utils.types import Floats, Indices
from ..core import arguments
from ..core.counts import Counts
from ..core.records import keys_of
from ..core.sources import ShrinkageRecord


@dataclass(frozen=True)
class Powers:
    """The powers of a call, before any pass over the counts."""

    rule: PowerRule = PowerRule()  # noqa: RUF009
    #: One power for each cell; None if they are β*, which the survey computes.
    values: Floats | None = None
    #: How the survey computes β*; None if it need not.
    shrinkage: Shrinkage | None = None

    def of_cells(self, counts: Counts, survey: Survey) -> Floats:
        """Return each cell's power, from a survey that was given ``shrinkage``."""
        is_optimal = self.rule.kind == "optimal"
        if is_optimal and _are_stale(counts, self, survey.betas):
            return survey.betas
        return survey.betas if self.values is None else self.values


def _recorded(adata: AnnData, shrunk: ShrinkageRecord) -> tuple[PowerRule, Floats]:
    name = shrunk.column
    covered = name in adata.obs and not arguments.column(adata, "obs", name).hasnans
    if shrunk.power_rule is None or not covered:
        msg = (
            f"`uns[{shrunk.key!r}]` and `obs[{name!r}]` do not cover all cells, as "
            "happens when objects that were processed differently are "
            "concatenated. Run `pp.exshrink` again."
        )
        raise OutOfDateError(msg)
    if shrunk.target != "uniform":
        msg = (
            f"`pp.exshrink` shrank toward the target {shrunk.target!r}, but "
            "this analysis needs powers for the uniform one. Run it with "
            "`target='uniform'`, or pass `beta=` to set the powers yourself."
        )
        raise ValueError(msg)
    return shrunk.power_rule, arguments.powers(adata, name)


def choose_powers(counts: Counts, beta: arguments.Vector | None) -> Powers:
    """Return the powers given, or else those on record, or else β*."""
    adata = counts.adata
    if beta is not None:
        rule = arguments.power_rule(beta)
        values = arguments.powers(adata, beta)
    elif counts.shrunk:
        rule, values = _recorded(adata, counts.shrunk)
    else:
        rule = PowerRule("optimal", n_genes=adata.n_vars)
        values = None
    shrinkage = Shrinkage(rule.formula) if rule.kind == "optimal" else None
    return Powers(rule, values, shrinkage)


def query_powers(counts: Counts, fit: Fit, positions: Indices) -> Powers:
    """Return powers by a reference's rule; gene ``j`` is its ``positions[j]``, or -1."""
    adata = counts.adata
    shrunk = counts.shrunk
    rule = fit.power_rule
    if rule.kind == "per_cell" and rule.given not in adata.obs:
        msg = (
            "The reference's cells were given their powers one by one, so new "
            f"cells need theirs too. Put them in `query.obs[{rule.given!r}]`."
        )
        raise ValueError(msg)
    if rule.kind != "optimal":
        return choose_powers(counts, rule.given)

    # β* depends on the set of genes. The best set is the one that the reference's
    # powers came from, which the reference or the query's own record may still know.
    has_those_genes = rule.n_genes == len(fit.genes.mass)
    if shrunk and (own := shrunk.optimal_rule) and own.formula == rule.formula:
        cut_alike = adata.n_vars < own.n_genes == rule.n_genes
        if cut_alike or not has_those_genes:
            return Powers(values=_recorded(adata, shrunk)[1])
    if has_those_genes:
        parts = None if np.all(positions >= 0) else positions >= 0
        shrinkage = Shrinkage(rule.formula, parts=parts, n_parts=rule.n_genes)
        return Powers(shrinkage=shrinkage)
    if adata.n_vars < rule.n_genes:
        warn(
            f"The reference's powers came from {rule.n_genes} genes, and the query has "
            f"{adata.n_vars}, so its powers may differ. Pass the query with all its "
            "genes, or run `pp.exshrink` on it before they are cut."
        )
    n_parts = max(rule.n_genes, adata.n_vars)
    return Powers(shrinkage=Shrinkage(rule.formula, n_parts=n_parts))


def _are_stale(counts: Counts, powers: Powers, optimal: Floats) -> bool:
    """Return whether a column claims to hold β* and holds other values, and say so."""
    adata = counts.adata
    name = counts.shrunk.column if counts.shrunk else "exshrink_beta"
    stored = powers.values
    if stored is None and name in adata.obs and "exshrink" not in keys_of(adata):
        stored = np.asarray(adata.obs[name])  # `anndata.concat` dropped its record
    # Powers from all genes still hold after some were cut.
    if stored is None or powers.rule.n_genes != adata.n_vars:
        return False
    n_stale = np.count_nonzero(~np.isclose(stored, optimal, rtol=0, atol=1e-5))
    if n_stale:
        notify(
            f"For {n_stale:,} cells, `obs[{name!r}]` is not β* of {counts.name}, so β* was "
            f"computed anew. To use that column instead, pass `beta={name!r}`."
        )
    return bool(n_stale)


def tell_if_genes_cut(counts: Counts, figures: str) -> None:
    """Say so if figures from the remaining genes stand beside powers from all."""
    rule = counts.shrunk.power_rule if counts.shrunk else None
    if rule and (n_cut := rule.n_genes - counts.adata.n_vars) > 0:
        notify(
            f"{n_cut} genes were cut after `pp.exshrink`. Its powers came from all "
            f"genes, and {figures} from the remaining ones. Pass the object with all "
            "its genes, or run `pp.exshrink` again."
        )


def shrinkage_target(counts: Counts, target: arguments.Vector) -> Floats:
    """Return the closed target of shrinkage; the pooled one takes a pass of its own."""
    if isinstance(target, str):
        choices = ["uniform", "mean", *counts.adata.var.columns]
        require_choice("target", target, choices)
        if target == "uniform":
            return UNIFORM
        if target == "mean":
            pooled = counts.scan().totals[0]
            return close_target(pooled) if pooled.any() else UNIFORM
    return close_target(arguments.numbers(counts.adata, "var", "target", target))
