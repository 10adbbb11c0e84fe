"""The integration of a study's batches, and new cells mapped onto it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby

import numpy as np

from ..._engine.batches import Batches, sample_of_each
from ..._utils.threads import in_threads, one_blas_thread
from ..._utils.types import Floats, Indices
from .alignment import (
    affinities,
    align,
    directions,
    first_shifts,
    memberships,
    pieces,
    refit_last_round,
    repeated,
)

#: The widths σ of the soft clusters in the first and the second alignment.
_WIDE, _NARROW = 0.1, 0.05
#: How much the variance that the batches caused counts against a direction.
_DAMPER = 8
#: A larger study is fitted on a sample of this size, filled up to a number of cells from
#: each batch, which falls toward the second number as the batches become many.
_SAMPLE, _FROM_EACH_BATCH, _FILLED_UP = 12_000, (600, 100), 100_000
#: The rounds that carry the sample's first alignment over to all cells.
_REPEATED = (0, 2, 5, 9)
#: For new cells: the rounds, and the imagined cells without a shift in each cluster.
_QUERY_ROUNDS, _PRIOR_CELLS = 5, 30


@dataclass(frozen=True)
class Integration:
    """What an integration has learnt, as far as new cells need it."""

    #: T, which damps the directions of the batches' shifts; axes × axes.
    damper: Floats
    #: The clusters' directions and their means, in the result; clusters × axes.
    centres: Floats
    means: Floats

    def damped(self, cells: Floats) -> Floats:
        """Return cells (× axes) with the batches' directions damped, each on its own."""
        return cells @ self.damper.astype(np.float32)

    def mapped(self, cells: Floats, batches: Batches) -> Floats:
        """Return ``damped`` new cells, each batch shifted toward the clusters' means."""
        result, centres = cells.copy(), self.centres.astype(np.float32)

        def soft(members: Indices) -> Floats:
            return memberships(
                affinities(directions(result[members]), centres, _NARROW)
            )

        def offsets(members: Indices) -> Floats:
            r = soft(members)
            size = r.sum(axis=0, dtype=np.float64)[:, None]
            return np.hstack([size, r.T @ cells[members] - size * self.means])

        def move(shifts: Floats, members: Indices) -> None:
            result[members] = cells[members] - soft(members) @ shifts

        with one_blas_thread():
            for _, of_batch in groupby(pieces(batches), key=lambda piece: piece[0]):
                parts = [members for _, members in of_batch]
                for _ in range(_QUERY_ROUNDS):
                    sums = reduce(np.add, in_threads(offsets, parts))
                    shifts = sums[:, 1:] / (sums[:, :1] + _PRIOR_CELLS)
                    list(in_threads(partial(move, shifts.astype(np.float32)), parts))
        return result


def _sample(batches: Batches, rng: np.random.Generator) -> Indices:
    """Return the positions of the cells to fit on, in order."""
    most, fewest = _FROM_EACH_BATCH
    floor = int(np.clip(_FILLED_UP // len(batches), fewest, most))
    return np.sort(sample_of_each(batches.members(), _SAMPLE, floor, rng))


def _damper(cells: Floats, aligned: Floats) -> Floats:
    """Return axes × axes, from cells (× axes) before and after their alignment."""
    kept, removed = (
        np.atleast_2d(np.cov(part.T)) for part in (aligned, cells - aligned)
    )
    return np.linalg.pinv(kept + _DAMPER * removed, 1e-12, hermitian=True) @ kept


def integrate_batches(
    cells: Floats, batches: Batches, *, theta: float, rng: np.random.Generator
) -> tuple[Floats, Integration]:
    """Return the integrated cells (× axes) and the model. Each batch needs a cell."""
    seed, chosen = int(rng.integers(2**31 - 1)), _sample(batches, rng)
    sample, sampled = cells[chosen], Batches(batches.codes[chosen], batches.names)
    with one_blas_thread():
        offsets = first_shifts(sample, sampled)
        aligned, first = align(
            sample,
            sample - offsets[sampled.codes],
            sampled,
            width=_WIDE,
            theta=theta,
            seed=seed,
        )
        damper = _damper(sample, aligned)
        first = [first[k] for k in _REPEATED]
        damped = aligned @ damper.astype(np.float32)
        result, second = align(
            damped, damped, sampled, width=_NARROW, theta=0, seed=seed
        )
        r = second[-1].memberships(result, 0)
        model = Integration(
            damper, second[-1].centres, r.T @ result / r.sum(axis=0)[:, None]
        )
        if len(chosen) == len(cells):
            return result, model

        halfway, result = np.empty_like(cells), np.empty_like(cells)

        def carry_over(batch: int, members: Indices) -> None:
            part = cells[members]
            start = model.damped(repeated(first, part, part - offsets[batch], batch))
            halfway[members] = start
            result[members] = repeated([second[0], second[-1]], start, start, batch)

        list(in_threads(carry_over, *zip(*pieces(batches), strict=True)))
        refit_last_round(second[-1], halfway, result, batches)
    return result, model
