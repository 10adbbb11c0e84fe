"""One integration: two alignments with a damper between them.

It is fitted on a sample of the cells, and can then be applied to all of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import in_threads
from ..._utils.types import Floats, Indices
from .alignment import Round, align, first_shifts, pieces, refit_last_round, repeated
from .model import NARROW, WIDE

#: How much the variance that the batches caused counts against a direction.
_DAMPER = 8
#: The rounds that carry the sample's first alignment over to all cells.
_REPEATED = (0, 2, 5, 9)


def _damper(cells: Floats, aligned: Floats) -> Floats:
    """Return axes × axes, from cells (× axes) before and after their alignment."""
    kept, removed = (
        np.atleast_2d(np.cov(part.T)) for part in (aligned, cells - aligned)
    )
    return np.linalg.pinv(kept + _DAMPER * removed, 1e-12, hermitian=True) @ kept


@dataclass(frozen=True)
class Once:
    """An integration of *groups*, which are the batches or their families."""

    #: For each batch, its group.
    group_of: Indices
    #: Groups × axes: what is taken off the cells at the start, and off the first guess.
    means: Floats
    offsets: Floats
    first: list[Round]
    #: T; axes × axes.
    damper: Floats
    second: list[Round]
    #: The sample's integrated cells × axes.
    result: Floats

    @classmethod
    def fit(
        cls,
        sample: Floats,
        batches: Groups,
        group_of: Indices,
        *,
        centred: bool,
        theta: float,
        seed: int,
    ) -> Once:
        """Fit it, if ``centred`` after taking each group's mean off its cells."""
        groups, start = batches.joined(group_of), sample
        means = np.zeros((len(groups), sample.shape[1]), np.float32)
        if centred:
            means[:] = [sample[members].mean(axis=0) for members in groups.members()]
            start = sample - means[groups.codes]
        offsets = first_shifts(start, groups)
        guess = start - offsets[groups.codes]
        aligned, first = align(start, guess, groups, width=WIDE, theta=theta, seed=seed)
        # The means count among the shifts, so that new cells lose those directions too.
        damper = _damper(sample, aligned)
        damped = aligned @ damper.astype(np.float32)
        result, second = align(damped, damped, groups, width=NARROW, theta=0, seed=seed)
        first, second = [first[k] for k in _REPEATED], [second[0], second[-1]]
        return cls(group_of, means, offsets, first, damper, second, result)

    def applied_to(self, cells: Floats, batches: Groups) -> Floats:
        """Return any cells (× axes) of the same batches, integrated."""
        groups, damper = batches.joined(self.group_of), self.damper.astype(np.float32)
        halfway, result = np.empty_like(cells), np.empty_like(cells)

        def carry_over(group: int, members: Indices) -> None:
            part = cells[members] - self.means[group]
            start = (
                repeated(self.first, part, part - self.offsets[group], group) @ damper
            )
            halfway[members] = start
            result[members] = repeated(self.second, start, start, group)

        list(in_threads(carry_over, *zip(*pieces(groups), strict=True)))
        refit_last_round(self.second[-1], halfway, result, groups)
        return result
