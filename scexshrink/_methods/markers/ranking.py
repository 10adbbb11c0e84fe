"""Each group's markers against its nearest rivals, and its tests against the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..._utils.types import Floats, Indices
from .sums import GroupSums

#: A rival's distance is the mean of this many largest effects.
_TOP_GENES = 10
#: Of more groups, only this many with the most alike means are a group's rivals. That
#: keeps the time linear in the groups.
_MOST_RIVALS = 50
#: Keeps an effect finite where neither group varies.
_LEAST_VARIANCE = 1e-12


class Markers(NamedTuple):
    """One group's results, with one value for each gene."""

    scores: Floats
    log_fold_changes: Floats
    p_values: Floats
    #: The share of cells with the gene, in the group and in the cells it is tested against.
    detected: Floats
    detected_in_rest: Floats


def _mean_and_variance(size: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """Return both as sets × genes, from sets × genes × (Σ x, Σ x²); one cell has none."""
    mean = sums[..., 0] / size[:, None]
    spread = np.maximum(sums[..., 1] - mean * sums[..., 0], 0)
    return mean, spread * ((size > 1) / np.maximum(size - 1, 1))[:, None]


def _welch(
    size: Floats, sums: Floats, other_size: Floats, other_sums: Floats
) -> Floats:
    """Return each gene's p-value for the weighted mean of the batches' differences.

    Sizes have one value for each batch, and sums are batches × genes × (Σ x, Σ x²).
    """
    joint = size + other_size
    weight = (size * other_size / joint)[:, None]
    difference, error, spread = np.zeros((3, sums.shape[1]))
    for sign, n, part in ((1, size, sums), (-1, other_size, other_sums)):
        mean, variance = _mean_and_variance(n, part)
        lone = n == 1  # one cell shows no variance, so it takes that of both sides
        variance[lone] = _mean_and_variance(joint[lone], sums[lone] + other_sums[lone])[
            1
        ]
        terms = weight**2 * variance / n[:, None]
        difference += sign * np.sum(weight * mean, axis=0)
        error += terms.sum(axis=0)
        spread += np.sum(terms**2 / (np.where(lone, joint, n) - 1)[:, None], axis=0)
    varies = spread > 0
    freedom = np.where(varies, error**2, 1) / np.where(varies, spread, 1)
    t = difference / np.sqrt(np.maximum(error, _LEAST_VARIANCE))
    return np.asarray(2 * special.stdtr(freedom, -np.abs(t)))


@dataclass(frozen=True)
class Comparison:
    """The groups of a table, ready to be compared."""

    sums: GroupSums

    def _summed(self, side: int) -> tuple[Floats, Floats]:
        """Return the sizes and the sums of the groups (side 0) or the batches (side 1)."""
        sums, present = self.sums, self.sums.strata >= 0
        entries = np.nonzero(present)[side], sums.strata[present]
        adding = sparse.csr_array(
            (np.ones(len(sums.size)), entries), (present.shape[side], len(sums.size))
        )
        total = adding @ sums.logs.reshape(len(sums.size), -1)
        return adding @ sums.size, total.reshape(len(total), -1, 2)

    @cached_property
    def _groups(self) -> tuple[Floats, Floats]:
        return self._summed(0)

    @cached_property
    def _batches(self) -> tuple[Floats, Floats]:
        return self._summed(1)

    @cached_property
    def _all_counts(self) -> Floats:
        return np.asarray(self.sums.counts.sum(axis=0))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Return the means and variances of the strata, and below them of the groups."""
        parts = (
            _mean_and_variance(self.sums.size, self.sums.logs),
            _mean_and_variance(*self._groups),
        )
        return np.vstack([p[0] for p in parts]), np.vstack([p[1] for p in parts])

    @cached_property
    def _likeness(self) -> Floats:
        """Return groups × groups, where each row is largest for the nearest means."""
        means = self._moments[0][len(self.sums.size) :].astype(np.float32)
        return np.asarray(means @ means.T - np.sum(means**2, axis=1) / 2)

    def prepared(self) -> Comparison:
        """Work out what all groups share, so that threads need not."""
        _ = self._moments, self._batches, self._all_counts, self._rivals(0)
        return self

    def _rivals(self, group: int) -> Indices:
        others = np.delete(np.arange(len(self.sums.strata)), group)
        if len(others) <= _MOST_RIVALS:
            return others
        return others[
            np.argsort(-self._likeness[group, others], kind="stable")[:_MOST_RIVALS]
        ]

    def _effects(self, group: int, rivals: Indices) -> Floats:
        """Return Cohen's d within batches; rivals × genes."""
        strata, n_strata = self.sums.strata, len(self.sums.size)
        size = np.append(self.sums.size, 0)[strata[[group, *rivals]]]
        weight = size[0] * size[1:] / np.maximum(size[0] + size[1:], 1)
        # One more column, for all batches as one, serves the pairs that share none.
        weight = np.column_stack([weight, ~weight.any(axis=1)])
        weight /= weight.sum(axis=1, keepdims=True)
        rival, batch = np.nonzero(weight)
        rows = np.column_stack(
            [strata[[group, *rivals]], n_strata + np.r_[group, rivals]]
        )
        mean, variance = self._moments
        own, other = (
            sparse.csr_array(
                (weight[rival, batch], (rival, columns)), (len(rivals), len(mean))
            )
            for columns in (rows[0, batch], rows[1 + rival, batch])
        )
        spread = np.sqrt(np.maximum((own + other) @ variance / 2, _LEAST_VARIANCE))
        return np.asarray((own - other) @ mean / spread)

    def _scores(self, group: int, rivals: Indices) -> Floats:
        effects = self._effects(group, rivals)
        n_top = min(_TOP_GENES, effects.shape[1])
        distance = np.partition(effects, -n_top, axis=1)[:, -n_top:].mean(axis=1)
        weight = np.maximum(distance, 1e-6) ** -2
        return np.asarray(
            weight @ special.erf(effects / 2) / weight.sum()
        )  # 2Φ(d/√2) − 1

    def _p_values(self, group: int, reference: int | None) -> Floats:
        sums, batches = self.sums, np.flatnonzero(self.sums.strata[group] >= 0)
        own = sums.strata[group, batches]
        if reference is None:
            size = self._batches[0][batches] - sums.size[own]
            logs = self._batches[1][batches] - sums.logs[own]
        else:
            other = sums.strata[reference, batches]
            size, logs = sums.size[other] * (other >= 0), sums.logs[other]
        if (shared := size > 0).any():
            return _welch(
                sums.size[own[shared]],
                sums.logs[own[shared]],
                size[shared],
                logs[shared],
            )
        size, logs = self._groups
        rest = np.arange(len(size)) != group if reference is None else [reference]
        return _welch(
            size[[group]],
            logs[[group]],
            size[rest].sum()[None],
            logs[rest].sum(axis=0)[None],
        )

    def markers(self, group: int, reference: int | None) -> Markers:
        """Compare a group with the group ``reference``, or else with all others."""
        size, molecules, counts = self._groups[0], self.sums.molecules, self.sums.counts
        own = counts[group] / size[group]
        if reference is None:
            rivals = self._rivals(group)
            other_molecules = molecules.sum() - molecules[group]
            other = np.maximum(self._all_counts - counts[group], 0) / (
                size.sum() - size[group]
            )
        else:
            rivals, other_molecules = np.array([reference]), molecules[reference]
            other = counts[reference] / size[reference]
        ratio = (own[:, 0] + 1 / molecules[group]) / (other[:, 0] + 1 / other_molecules)
        return Markers(
            self._scores(group, rivals),
            np.log2(ratio),
            self._p_values(group, reference),
            own[:, 1],
            other[:, 1],
        )
