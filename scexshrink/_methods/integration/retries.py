"""The integration of a study, which measures its result and tries again where it must.

Once is not enough in two designs. Batches of a single type share no cluster, so nothing
moves. And samples that come in *families*, such as two treatments, mix only within their
family, since each is too small to show the family's shift in every cluster.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import one_blas_thread
from ..._utils.types import Floats, Indices
from ..neighbors.search import nearest
from .mixing import MIXING_NEIGHBORS, batch_mixing, find_families
from .model import Integration
from .once import Once

#: A larger study is fitted on a sample of this size, filled up to a number of cells from
#: each batch, which falls toward the second number as the batches become many.
_SAMPLE, _FROM_EACH_BATCH, _FILLED_UP = 12_000, (600, 100), 100_000
#: Mixing is measured around about this many cells, and at least so many of each batch.
_PROBES, _PROBES_OF_A_BATCH = 3000, 30
#: Below these, the mixing of groups and of families calls for another try.
POOR_MIXING, _POOR_FAMILY_MIXING = 0.5, 0.8
#: A retry is kept if it mixes better by this much.
_CLEAR_GAIN = 0.15
#: A group that spreads less than this share of the widest may be one sorted type. The
#: spread of fewer cells than the second number says nothing.
_NARROW, _FEWEST_FOR_SPREAD = 1 / 3, 15
#: A sorted batch counts as merged if this share of its neighbours is from unsorted ones.
_MERGED = 0.25


@dataclass(frozen=True)
class Outcome:
    """How an integration went, for the user to hear."""

    #: Whether groups shared no cells, and were centred.
    centred: bool
    #: The mixing of the batches at the end.
    mixing: float
    #: Each batch's family, and the families' mixing at first and at the end. These are
    #: the families that were seen, also if a retry did not help them.
    families: Indices
    family_mixing: tuple[float, float]
    #: The batches that look sorted, and were merged with others.
    merged: Indices


class _Attempt(NamedTuple):
    steps: list[Once]
    #: The probed cells × the batches of their neighbours.
    of_neighbors: Indices


@dataclass(frozen=True)
class _Sample:
    """The cells (× axes) on which all attempts are fitted and measured."""

    cells: Floats
    batches: Groups
    probes: Indices
    theta: float
    seed: int

    @property
    def probed_batches(self) -> Indices:
        return self.batches.codes[self.probes]

    def once(
        self, group_of: Indices, *, after: Sequence[Once] = (), centred: bool = False
    ) -> _Attempt:
        start = after[-1].result if after else self.cells
        step = Once.fit(
            start,
            self.batches,
            group_of,
            centred=centred,
            theta=self.theta,
            seed=self.seed,
        )
        k = min(MIXING_NEIGHBORS + 1, len(start))
        others = nearest(step.result, step.result[self.probes], k)[1][:, 1:]
        return _Attempt([*after, step], self.batches.codes[others])

    def mixing(self, attempt: _Attempt, group_of: Indices) -> float:
        return batch_mixing(
            group_of[self.probed_batches], group_of[attempt.of_neighbors]
        )

    def better(self, old: _Attempt, new: _Attempt, group_of: Indices) -> _Attempt:
        gain = self.mixing(new, group_of) - self.mixing(old, group_of)
        return new if gain >= _CLEAR_GAIN else old

    def spreads(self, group_of: Indices, *, clipped_at: float = 1) -> Floats:
        """Return each group's total variance before integration; NaN for a tiny one.

        No cell counts for more than the one at the quantile ``clipped_at``.
        """

        def spread(cells: Floats) -> float:
            squares = np.sum((cells - cells.mean(axis=0)) ** 2, axis=1)
            return float(np.minimum(squares, np.quantile(squares, clipped_at)).mean())

        groups = self.batches.joined(group_of).members()
        return np.array(
            [
                spread(self.cells[g]) if len(g) >= _FEWEST_FOR_SPREAD else np.nan
                for g in groups
            ]
        )

    def alike(self, group_of: Indices) -> bool:
        known = (spreads := self.spreads(group_of))[~np.isnan(spreads)]
        return len(known) > 1 and bool(known.min() >= _NARROW * known.max())

    def joined(self, group_of: Indices) -> _Attempt:
        """Integrate once, or from a centred start if the groups share no cells."""
        attempt = self.once(group_of)
        if self.mixing(attempt, group_of) < POOR_MIXING and self.alike(group_of):
            return self.better(attempt, self.once(group_of, centred=True), group_of)
        return attempt

    def sorted_and_merged(self, attempt: _Attempt) -> Indices:
        # A few odd cells must not make their batch look so wide that others look sorted.
        spreads = self.spreads(np.arange(len(self.batches)), clipped_at=0.97)
        if np.isnan(spreads).all():
            return np.empty(0, int)
        # Among many batches, the widest is so partly by chance, and is passed over.
        narrow = spreads < _NARROW * np.nanquantile(spreads, 0.9, method="higher")
        own = self.probed_batches
        wide_share = (~narrow[attempt.of_neighbors]).mean(axis=1)
        return np.flatnonzero(
            narrow & (np.bincount(own, wide_share) > _MERGED * np.bincount(own))
        )


def _draw(
    cells: Floats, batches: Groups, theta: float, rng: np.random.Generator
) -> _Sample:
    seed, (most, fewest) = int(rng.integers(2**31 - 1)), _FROM_EACH_BATCH
    floor = int(np.clip(_FILLED_UP // len(batches), fewest, most))
    chosen = np.sort(batches.sample(_SAMPLE, floor, rng))
    sampled = Groups(batches.codes[chosen], batches.names)
    # The probes come at one rate, so that they hold the batches in the sample's shares.
    probes = sampled.sample(max(_PROBES, _PROBES_OF_A_BATCH * len(batches)), 1, rng)
    return _Sample(cells[chosen], sampled, probes, theta, seed)


def integrate_batches(
    cells: Floats, batches: Groups, *, theta: float, rng: np.random.Generator
) -> tuple[Floats, Integration, Outcome]:
    """Return the integrated cells (× axes), the model, and how it went.

    Each batch needs a cell.
    """
    sample, each = _draw(cells, batches, theta, rng), np.arange(len(batches))
    with one_blas_thread():
        first = best = sample.joined(each)
        families = find_families(
            sample.probed_batches, first.of_neighbors, len(each), sample.seed
        )
        if np.bincount(families).min() < 2:  # a lone sample may hold a type of its own
            families = np.zeros_like(families)
        if sample.mixing(first, families) < _POOR_FAMILY_MIXING and sample.alike(
            families
        ):
            retry = sample.once(each, after=sample.joined(families).steps)
            best = sample.better(first, retry, families)

        last = best.steps[-1]
        r = last.second[-1].memberships(last.result, 0)
        model = Integration(
            reduce(np.matmul, [step.damper for step in best.steps]),
            last.second[-1].centres,
            r.T @ last.result / r.sum(axis=0)[:, None],
            np.zeros_like(families) if best is first else families,
        )
        if len(sample.cells) == len(cells):
            cells = last.result
        else:
            for step in best.steps:
                cells = step.applied_to(cells, batches)
    outcome = Outcome(
        centred=any(step.means.any() for step in best.steps),
        mixing=sample.mixing(best, each),
        families=families,
        family_mixing=(sample.mixing(first, families), sample.mixing(best, families)),
        merged=sample.sorted_and_merged(best),
    )
    return cells, model, outcome
