"""Each group's markers against its nearest rivals, and its tests against the rest."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._utils.types import Floats, Indices, Mask
from .contrast import TINY, Side, Weights, effects
from .sums import GroupSums

#: With this Σ w_b, a contrast stays within batches however many cells that leaves out.
_ENOUGH_WEIGHT = 20
#: A rival's distance is the mean of this many largest effects.
_TOP_GENES = 10
#: Of more groups, only this many with the most alike means are a group's rivals. That
#: keeps the time linear in the groups.
_MOST_RIVALS = 50
#: A group's scores count as across batches if such rivals have this share of the weight.
#: Most studies have two small, distant groups that share few batches, and do not matter.
_POOLED_SHARE = 0.25


class Markers(NamedTuple):
    """One group's results, with one value for each gene."""

    scores: Floats
    log_fold_changes: Floats
    p_values: Floats
    #: The share of cells with the gene, in the group and in the cells it is tested against.
    detected: Floats
    detected_in_rest: Floats
    #: Whether batches were ignored in its test, or against rivals that matter.
    pooled: bool


def _scores(g: Side, h: Side) -> tuple[Floats, Floats]:
    """Return each gene's score against the rivals h, and the rivals' weights a."""
    d, scores = effects(
        g.mean - h.mean, np.maximum(g.mean, h.mean), (g.variance + h.variance) / 2
    )
    n_top = min(_TOP_GENES, d.shape[1])
    a = np.maximum(np.partition(d, -n_top, axis=1)[:, -n_top:].mean(axis=1), 1e-6) ** -2
    a /= a.sum()
    return a @ scores, a


def _p_values(g: Side, h: Side) -> Floats:
    """Return Welch's test, with each side's variance raised to at least the pooled one.

    A gene that a small group lacks by chance has no variance there, and would otherwise
    be significant.
    """
    pooled = (g.size * g.variance + h.size * h.variance) / (g.size + h.size)
    error_g, error_h = (
        np.maximum(np.maximum(side.variance, pooled), TINY) / side.size
        for side in (g, h)
    )
    freedom = (error_g + error_h) ** 2 / (
        error_g**2 / np.maximum(g.size - 1, 1) + error_h**2 / np.maximum(h.size - 1, 1)
    )
    t = (g.mean - h.mean) / np.sqrt(error_g + error_h)
    return np.asarray(2 * special.stdtr(freedom, -np.abs(t)))


class Comparison:
    """The groups of a table, ready to be compared in the ``genes`` of a mask, or in all."""

    def __init__(self, sums: GroupSums, genes: Mask | None = None) -> None:
        """Work out what the comparisons of all groups share."""
        self.sums, self.genes = sums, slice(None) if genes is None else genes
        self.detected = sums.by_group.sum(axis=0)
        self.batch_size = sums.size.sum(axis=0)
        batch = np.nonzero(sums.strata >= 0)[1]
        flat = sums.by_stratum.reshape(len(batch), -1)
        entries = np.ones(len(batch), flat.dtype), (batch, np.arange(len(batch)))
        #: Batches × (genes and their three sums, flat).
        self.by_batch = (
            sparse.csr_array(entries, (len(self.batch_size), len(batch))) @ flat
        )
        #: Groups × groups, where each row is largest for the nearest means.
        self.likeness = None
        if len(sums.size) > _MOST_RIVALS + 1:
            u = np.ones_like(sums.size) / sums.size.sum(axis=1, keepdims=True)
            means = sums.weighted(np.arange(len(u)), u)[:, self.genes, 0].astype(
                np.float32
            )
            self.likeness = means @ means.T - np.sum(means**2, axis=1) / 2

    def _rivals(self, group: int) -> Indices:
        others = np.delete(np.arange(len(self.sums.size)), group)
        if self.likeness is None:
            return others
        nearest_first = np.argsort(-self.likeness[group, others], kind="stable")
        return others[nearest_first[:_MOST_RIVALS]]

    def _side(self, groups: Indices, u: Floats) -> Side:
        sums = self.sums.weighted(groups, u)
        return Side.of(sums[:, self.genes], u, self.sums.size[groups])

    def _with_groups(self, group: int, others: Indices) -> tuple[Side, Side, Mask]:
        own = np.full(len(others), group)
        u = Weights.of(self.sums.size[own], self.sums.size[others], _ENOUGH_WEIGHT)
        return self._side(own, u.g), self._side(others, u.h), u.pooled

    def _with_rest(self, group: int) -> tuple[Side, Side, Mask]:
        own = np.array([group])
        n_rest = self.batch_size - self.sums.size[own]
        u = Weights.of(self.sums.size[own], n_rest, _ENOUGH_WEIGHT)
        of_group = self.sums.weighted(own, u.h)
        of_all = (u.h.astype(of_group.dtype) @ self.by_batch).reshape(of_group.shape)
        rest = Side.of(np.maximum(of_all - of_group, 0)[:, self.genes], u.h, n_rest)
        return self._side(own, u.g), rest, u.pooled

    def markers(self, group: int, reference: int | None = None) -> Markers:
        """Compare a group with the group ``reference``, or else with all others."""
        sums, size = self.sums, self.sums.size.sum(axis=1)
        rivals = self._rivals(group) if reference is None else np.array([reference])
        g, h, pooled_rivals = self._with_groups(group, rivals)
        scores, a = _scores(g, h)
        if reference is None:
            g, h, pooled = self._with_rest(group)
            molecules = sums.molecules.sum() - sums.molecules[group]
            detected = (self.detected - sums.by_group[group]) / (
                size.sum() - size[group]
            )
        else:
            pooled, molecules = pooled_rivals, sums.molecules[reference]
            detected = sums.by_group[reference] / size[reference]
        epsilon = 1 / min(sums.molecules[group], molecules)
        return Markers(
            scores,
            np.log2((g.proportion[0] + epsilon) / (h.proportion[0] + epsilon)),
            _p_values(g, h)[0],
            sums.by_group[group, self.genes] / size[group],
            detected[self.genes],
            pooled=bool(pooled[0] or a[pooled_rivals].sum() >= _POOLED_SHARE),
        )
