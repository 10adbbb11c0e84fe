"""Each group's markers against its nearest rivals, and its tests against the rest.

A group's *rivals* are the other groups. Against all of them pooled, two related types would
get the same markers. So with the contrasts of contrast.py, for group g, rival h and gene j:

    d_ghj    = (m_gj − m_hj) / √((v_gj + v_hj) / 2)            Cohen's d
    score_gj = Σ_h a_gh · (2 Φ(d_ghj / √2) − 1) · |m_gj − m_hj| / max(m_gj, m_hj)
    a_gh     ∝ 1 / (the mean of the ten largest d_gh·)²        closed over h

The middle factor says how well the gene separates the cells, and the last how specific it
is. P-values are from Welch's test against all other cells.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._engine.groups import Groups, Strata
from ..._engine.sums import Term
from ..._engine.survey import Survey
from ..._utils.threads import in_threads, one_blas_thread
from ..._utils.types import Array, Floats, Indices, Mask
from .contrast import TINY, Side, Weights, effects

#: A rival's distance is the mean of this many largest effects: about as many as a user
#: reads.
_TOP_GENES = 10
#: Of more groups, only this many with the most alike means are a group's rivals. That
#: keeps the time linear in the groups.
_MOST_RIVALS = 50
#: A group's scores count as across batches if such rivals have this share of the weight.
#: Most studies have two small, distant groups that share few batches, and do not matter.
_POOLED_SHARE = 0.25
#: Such scores are in doubt unless most of these first markers hold within the batches,
#: where they must be this much higher, in log₂, than in the other cells.
_MARKERS_CHECKED = 10
_CLEARLY_HIGHER = 0.5


#: The sums by stratum from which a side of a contrast follows.
_SIDE: tuple[Term, ...] = ("logs", "log_squares", "proportions")


class Markers(NamedTuple):
    """One group's results, with one value for each gene."""

    scores: Floats
    log_fold_changes: Floats
    p_values: Floats
    #: The share of cells with the gene, in the group and in the cells it is tested against.
    detected: Floats
    detected_in_rest: Floats
    #: Whether batches had to be ignored, so that its markers may be genes of its batches.
    confounded: bool


def _scores(g: Side, h: Side) -> tuple[Floats, Floats]:
    """Return each gene's score against the rivals h, and the rivals' weights a."""
    variance = (g.variance + h.variance) / 2
    d, scores = effects(g.mean - h.mean, np.maximum(g.mean, h.mean), variance)
    n_top = min(_TOP_GENES, d.shape[1])
    distances = np.partition(d, -n_top, axis=1)[:, -n_top:].mean(axis=1)
    rival_weights = np.maximum(distances, 1e-6) ** -2
    rival_weights /= rival_weights.sum()
    return rival_weights @ scores, rival_weights


def _p_values(g: Side, h: Side) -> Floats:
    """Return Welch's test, with each side's variance raised to at least the pooled one.

    A gene that a small group lacks by chance has no variance there, and would otherwise
    be significant.
    """
    pooled = (g.size * g.variance + h.size * h.variance) / (g.size + h.size)
    least = np.maximum(pooled, TINY)
    error_g, error_h = (np.maximum(side.variance, least) / side.size for side in (g, h))
    freedom = (error_g + error_h) ** 2 / (
        error_g**2 / np.maximum(g.size - 1, 1) + error_h**2 / np.maximum(h.size - 1, 1)
    )
    t = (g.mean - h.mean) / np.sqrt(error_g + error_h)
    return np.asarray(2 * special.stdtr(freedom, -np.abs(t)))


def _hold_within_batches(scores: Floats, log_fold_changes: Floats) -> bool:
    """Return whether most first markers are higher than in their batches' other cells."""
    first = np.argsort(-scores)[:_MARKERS_CHECKED]
    return bool(np.mean(log_fold_changes[first] > _CLEARLY_HIGHER) > 0.5)


def marker_terms(strata: Strata) -> dict[Term, Groups]:
    """Return the sums that a ``Comparison`` needs."""
    return {**dict.fromkeys(_SIDE, strata.cells), "detected": strata.groups}


class Comparison:
    """The groups of a table, ready to be compared in the ``genes`` of a mask, or in all."""

    def __init__(
        self, strata: Strata, survey: Survey, genes: Mask | None = None
    ) -> None:
        """Work out what the comparisons of all groups share."""
        self.strata = strata
        self.genes = slice(None) if genes is None else genes
        self.sums = [survey.sums[term] for term in _SIDE]
        self.detected = survey.sums["detected"][:, self.genes]
        self.detected_in_all = self.detected.sum(axis=0)
        self.molecules = strata.groups.totals(survey.depth)
        self.batch_size = strata.size.sum(axis=0)
        batches = Groups.numbered(np.nonzero(strata.size)[1], len(self.batch_size))
        self.by_batch = [batches.indicator(sums.dtype).T @ sums for sums in self.sums]
        #: Groups × groups, where each row is largest for the nearest means.
        self.likeness = None
        if len(strata.size) > _MOST_RIVALS + 1:
            u = np.ones_like(strata.size) / strata.size.sum(axis=1, keepdims=True)
            means = strata.weighted(self.sums[0], np.arange(len(u)), u)
            means = means[:, self.genes].astype(np.float32)
            self.likeness = means @ means.T - np.sum(means**2, axis=1) / 2

    def _rivals(self, group: int) -> Indices:
        others = np.delete(np.arange(len(self.strata.size)), group)
        if self.likeness is None:
            return others
        nearest_first = np.argsort(-self.likeness[group, others], kind="stable")
        return others[nearest_first[:_MOST_RIVALS]]

    def _side(self, groups: Indices, u: Floats) -> Side:
        sums = [self.strata.weighted(x, groups, u)[:, self.genes] for x in self.sums]
        return Side.of(sums, u, self.strata.size[groups])

    def _with_groups(self, group: int, others: Indices) -> tuple[Side, Side, Mask]:
        own = np.full(len(others), group)
        sizes = self.strata.size
        u = Weights.of(sizes[own], sizes[others], for_markers=True)
        return self._side(own, u.g), self._side(others, u.h), u.pooled

    def _with_rest(self, group: int) -> tuple[Side, Side, Mask]:
        own = np.array([group])
        n_rest = self.batch_size - self.strata.size[own]
        u = Weights.of(self.strata.size[own], n_rest, for_markers=True)
        rest = [
            u.h.astype(sums.dtype) @ by_batch - self.strata.weighted(sums, own, u.h)
            for sums, by_batch in zip(self.sums, self.by_batch, strict=True)
        ]
        rest = [np.maximum(sums, 0)[:, self.genes] for sums in rest]
        return self._side(own, u.g), Side.of(rest, u.h, n_rest), u.pooled

    def _markers(self, group: int, reference: int | None) -> Markers:
        size = self.strata.size.sum(axis=1)
        rivals = self._rivals(group) if reference is None else np.array([reference])
        g, h, pooled_rivals = self._with_groups(group, rivals)
        scores, rival_weights = _scores(g, h)
        if reference is None:
            g, h, pooled = self._with_rest(group)
            molecules = self.molecules.sum() - self.molecules[group]
            n_rest = size.sum() - size[group]
            detected = (self.detected_in_all - self.detected[group]) / n_rest
        else:
            pooled = pooled_rivals
            molecules = self.molecules[reference]
            detected = self.detected[reference] / size[reference]
        epsilon = 1 / min(self.molecules[group], molecules)
        ratio = (g.proportion[0] + epsilon) / (h.proportion[0] + epsilon)
        log_fold_changes = np.log2(ratio)
        across_batches = rival_weights[pooled_rivals].sum() >= _POOLED_SHARE
        in_doubt = across_batches and not _hold_within_batches(scores, log_fold_changes)
        return Markers(
            scores=scores,
            log_fold_changes=log_fold_changes,
            p_values=_p_values(g, h)[0],
            detected=self.detected[group] / size[group],
            detected_in_rest=detected,
            confounded=bool(pooled[0] or in_doubt),
        )

    def scores_against(self, group: int, rival: int) -> Floats:
        """Return each gene's score as a marker of one group against one other."""
        g, h, _ = self._with_groups(group, np.array([rival]))
        return _scores(g, h)[0]

    def masked_shares(self) -> Floats:
        """Return the mean share of each group's counts that is in the genes left out."""
        proportions = self.sums[_SIDE.index("proportions")]
        masked = proportions.sum(axis=1) - proportions[:, self.genes].sum(axis=1)
        groups = Groups.numbered(np.nonzero(self.strata.size)[0])
        return groups.totals(masked) / self.strata.groups.sizes

    def markers(
        self, groups: Sequence[int], reference: int | None = None
    ) -> list[Markers]:
        """Compare some groups with the group ``reference``, or else with all others."""
        with one_blas_thread():
            return list(in_threads(partial(self._markers, reference=reference), groups))


def first_genes(scores: Sequence[Floats], names: Array) -> list[str]:
    """Return the names of each group's three best genes, from the genes' scores in each."""
    best = (np.argsort(-own, kind="stable")[:3] for own in scores)
    return [", ".join(names[genes]) for genes in best]
