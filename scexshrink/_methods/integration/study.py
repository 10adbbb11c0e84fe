"""The integration of a study: its families, then its batches.

Samples that come in *families*, such as two treatments, are each too small to show the
family's shift in every cluster. So the families are integrated first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..._engine.groups import Groups
from ..._utils.types import Floats, Indices, Mask
from ..neighbors.search import nearest_others
from .mixing import MIXING_NEIGHBORS, batch_mixing, find_families, without_counterpart
from .model import Integration
from .stage import Stage

#: A larger study is fitted on a sample of about this many cells.
_SAMPLE = 12_000
#: The sample has at least so many cells of each batch: fewer as the batches become many.
_FROM_EACH_BATCH = (100, 600)
_MOST_FOR_SMALL_BATCHES = 100_000
#: Families that mix at least this well before any alignment are none.
_FAMILY_MIXING = 0.8
#: Groups that mix less after their alignment are tried again, from a centred start.
_POOR_MIXING = 0.7
#: The centred start is kept if it mixes better by this much.
_CLEAR_GAIN = 0.15


@dataclass(frozen=True)
class Outcome:
    """How an integration went, for the user to hear. Batches are given by their codes."""

    #: Whether groups shared no cells, and were centred.
    centred: bool
    #: The batches that vary as little as one sorted type, and those of another tissue.
    narrow: Indices
    foreign: Indices
    #: The batches of each group that has cells with no counterpart, and about how many.
    unmatched: list[tuple[Indices, int]]


def _neighbors(cells: Floats) -> Indices:
    return nearest_others(cells, min(MIXING_NEIGHBORS, len(cells) - 1))[1]


def _mixing(groups: Groups, near: Indices) -> float:
    return batch_mixing(groups.codes, groups.codes[near])


def _joined(fit: Callable[..., Stage], groups: Groups) -> tuple[Stage, Indices]:
    """Return a stage and its cells' neighbours; centred if the groups share no cells."""
    stage = fit()
    mixing = _mixing(groups, near := _neighbors(stage.result))
    alike = stage.kinship.whole.all() and not stage.kinship.foreign.any()
    if mixing < _POOR_MIXING and alike:
        centred = fit(centred=True)
        if _mixing(groups, other := _neighbors(centred.result)) >= mixing + _CLEAR_GAIN:
            return centred, other
    return stage, near


def _outcome(
    stages: list[Stage],
    sample: Groups,
    near: Indices,
    families: Indices,
    sizes: Indices,
) -> Outcome:
    """Judge a sample's result; ``sizes`` has the number of each batch's cells in all."""
    narrow, foreign = np.zeros((2, len(sample)), bool)
    for stage in stages:
        narrow |= ~stage.kinship.whole[stage.group_of]
        foreign |= stage.kinship.apart[stage.group_of]
    weights = (sizes / sample.sizes)[sample.codes]
    unmatched: list[tuple[Indices, int]] = []
    for group_of in (families, np.arange(len(sample))):
        groups = sample.joined(np.where(foreign | narrow, -1, group_of))
        lone = without_counterpart(groups, near)
        numbers = groups.totals(weights * lone)
        if not unmatched and np.count_nonzero(numbers) > 1:
            for g in np.flatnonzero(numbers):
                unmatched.append((np.flatnonzero(group_of == g), round(numbers[g])))
    centred = stages[0].centred
    return Outcome(centred, np.flatnonzero(narrow), np.flatnonzero(foreign), unmatched)


def integrate_batches(
    cells: Floats,
    batches: Groups,
    *,
    theta: float,
    known_sorted: Mask | None = None,
    rng: np.random.Generator,
) -> tuple[Floats, Integration, Outcome]:
    """Return the integrated cells (× axes), the model, and how it went.

    Each batch needs a cell. ``known_sorted`` says which batches are of one sorted type, in
    place of the guess from their spread.
    """
    seed, each = int(rng.integers(2**31 - 1)), np.arange(len(batches))
    fewest = int(np.clip(_MOST_FOR_SMALL_BATCHES // len(batches), *_FROM_EACH_BATCH))
    chosen = np.sort(batches.sample(_SAMPLE, fewest, rng))
    points, sample = cells[chosen], Groups(batches.codes[chosen], batches.names)
    fit = partial(Stage.fit, known_sorted=known_sorted, theta=theta, seed=seed)
    near = _neighbors(points)
    families = find_families(sample.codes, sample.codes[near], len(batches), seed)
    by_family = _mixing(sample.joined(families), near) < _FAMILY_MIXING
    group_of = families if by_family else each
    fitted = partial(fit, points, sample, group_of)
    stage, near = _joined(fitted, sample.joined(group_of))
    stages = [stage]
    if by_family:
        stages.append(stage := fit(stage.result, sample, each, families))
        near = _neighbors(stage.result)

    r = stage.second[-1].memberships(stage.result, 0)
    damper = reduce(np.matmul, [step.damper for step in stages])
    means = r.T @ stage.result / r.sum(axis=0)[:, None]
    model = Integration(damper, stage.second[-1].centres, means, families * by_family)
    if len(points) == len(cells):
        cells = stage.result
    else:
        for step in stages:
            cells = step.applied_to(cells, batches)
    return cells, model, _outcome(stages, sample, near, families, batches.sizes)
