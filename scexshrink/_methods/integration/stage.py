"""One stage of an integration: two alignments with a damper between them.

    y      = align(z less each group's offset, with the diversity term)
    T      = (cov(y) + 8 cov(z − y))⁻¹ cov(y)
    result = align(y T, without that term)

The *damper* T shrinks the directions in which the batches were shifted, since what is left
of a batch effect lies in those too. A stage is fitted on a sample of the cells, and can
then be applied to all of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import in_threads
from ..._utils.types import Floats, Indices, Mask
from .alignment import Round, align, refit_last_round, repeated
from .batch_traits import BatchTraits
from .soft_k_means import chunks

#: The rounds of the alignment that finds the offsets, of the first and of the second. The
#: first has as many as Harmony's default.
_PILOT_ROUNDS = 4
_FIRST_ROUNDS = 10
_SECOND_ROUNDS = 6
#: How much the variance that the batches caused counts against a direction. A weaker
#: damper did no better on the designs of benchmarks/designs.py.
_DAMPER = 8
#: The rounds that carry the sample's first alignment over to all cells, in half the time.
_REPEATED = (0, 1, 2, 4, 9)


#: What is taken off each group's cells before its alignment: nothing, its mean, or its
#: shift in the clusters that it shares. Unlike a mean, that shift does not depend on the
#: mix of types, and taking it off first also moves the types that have no counterpart.
Start: TypeAlias = Literal["as they are", "centred", "shifted"]


@dataclass(frozen=True)
class Sample:
    """The cells (× axes) on which a stage is fitted, and the settings of the fit."""

    cells: Floats
    batches: Groups
    #: Which batches are of one sorted type, if the user has said so.
    known_sorted: Mask | None
    theta: float
    seed: int


def _damper(cells: Floats, aligned: Floats) -> Floats:
    """Return axes × axes, from cells (× axes) before and after their alignment."""
    kept = np.atleast_2d(np.cov(aligned.T))
    removed = np.atleast_2d(np.cov((cells - aligned).T))
    return np.linalg.pinv(kept + _DAMPER * removed, 1e-12, hermitian=True) @ kept


@dataclass(frozen=True)
class Stage:
    """An integration of *groups*, which are the batches or their families."""

    #: For each batch, its group.
    group_of: Indices
    traits: BatchTraits
    #: Groups × axes: what is taken off the cells at the start.
    offsets: Floats
    start: Start
    first: list[Round]
    #: T; axes × axes.
    damper: Floats
    second: list[Round]
    #: The sample's integrated cells × axes.
    result: Floats

    @classmethod
    def fit(
        cls, sample: Sample, group_of: Indices, family_of: Indices, *, start: Start
    ) -> Stage:
        """Fit it, given each batch's group and each group's family."""
        cells = sample.cells
        groups = sample.batches.joined(group_of)
        known_sorted = sample.known_sorted
        if known_sorted is not None:  # a group is sorted if all of its batches are
            known_sorted = np.bincount(group_of, ~known_sorted) == 0
        traits = BatchTraits.of(cells, groups, family_of, known_sorted)
        diversified = partial(
            align, batches=groups, traits=traits, theta=sample.theta, seed=sample.seed
        )
        offsets = np.zeros((len(groups), cells.shape[1]), np.float32)
        if start == "centred":
            offsets[:] = groups.centroids(cells)
        elif start == "shifted":
            movable = ~traits.is_sorted & ~traits.is_other_tissue
            pilot = diversified(cells, n_rounds=_PILOT_ROUNDS)[1][-1]
            offsets[movable] = pilot.overall[movable]
        shifted = cells - offsets[groups.codes]
        aligned, first = diversified(shifted, n_rounds=_FIRST_ROUNDS)
        # The offsets count among the shifts, so that new cells lose those directions too.
        damper = _damper(cells, aligned)
        damped = aligned @ damper.astype(np.float32)
        result, second = align(
            damped, groups, None, theta=0, n_rounds=_SECOND_ROUNDS, seed=sample.seed
        )
        return cls(
            group_of=group_of,
            traits=traits,
            offsets=offsets,
            start=start,
            first=[first[k] for k in _REPEATED],
            damper=damper,
            second=[second[0], second[-1]],
            result=result,
        )

    def applied_to(self, cells: Floats, batches: Groups) -> Floats:
        """Return any cells (× axes) of the same batches, integrated."""
        groups = batches.joined(self.group_of)
        damper = self.damper.astype(np.float32)
        halfway = np.empty_like(cells)
        result = np.empty_like(cells)

        def carry_over(group: int, members: Indices) -> None:
            shifted = cells[members] - self.offsets[group]
            start = repeated(self.first, shifted, group) @ damper
            halfway[members] = start
            result[members] = repeated(self.second, start, group)

        list(in_threads(carry_over, *zip(*chunks(groups), strict=True)))
        refit_last_round(self.second[-1], halfway, result, groups)
        return result
