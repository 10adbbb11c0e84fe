"""The integration of a study, stage by stage.

1. The covariates are taken out.
2. Samples that come in *families*, such as two treatments, are each too small to show the
   family's shift in every cluster. So any families are found, and integrated.
3. The batches are integrated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._engine.groups import Groups
from ..._utils.types import Floats, Indices, Mask
from ..neighbors.search import nearest_others
from .covariates import without_covariates
from .mixing import MIXING_NEIGHBORS, batch_mixing, find_families, without_counterpart
from .model import Integration
from .stage import Sample, Stage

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

    #: The covariates that the axes do not predict, and that were not taken out.
    unpredicted: Sequence[int] = ()
    #: Whether groups shared no cells, and were centred.
    centred: bool = False
    #: The batches that vary as little as one sorted type, and those of another tissue.
    sorted_batches: Sequence[int] = ()
    other_tissues: Sequence[int] = ()
    #: The batches of each group that has cells with no counterpart, and about how many.
    unmatched: Sequence[tuple[Sequence[int], int]] = ()


def integrate_study(
    cells: Floats,
    batches: Groups,
    covariates: Floats,
    *,
    theta: float,
    known_sorted: Mask | None,
    rng: np.random.Generator,
) -> tuple[Floats, Integration, Outcome]:
    """Return the integrated cells (× axes), the model, and how it went.

    ``covariates`` is cells × columns, and may be empty. ``known_sorted`` says which batches
    are of one sorted type, in place of the guess from their spread.
    """
    n_axes = cells.shape[1]
    no_clusters = np.empty((0, n_axes))
    model = Integration(np.eye(n_axes), no_clusters, no_clusters, np.zeros(0, np.int32))
    outcome = Outcome()
    if covariates.size:
        projection, is_predicted = without_covariates(cells, covariates, batches)
        model = replace(model, damper=projection)
        cells = model.damped(cells)
        outcome = Outcome(unpredicted=np.flatnonzero(~is_predicted).tolist())
    if len(batches) > 1:
        cells, learnt, of_batches = integrate_batches(
            cells, batches, theta=theta, known_sorted=known_sorted, rng=rng
        )
        model = replace(learnt, damper=model.damper @ learnt.damper)
        outcome = replace(of_batches, unpredicted=outcome.unpredicted)
    return cells, model, outcome


def integrate_batches(
    cells: Floats,
    batches: Groups,
    *,
    theta: float,
    known_sorted: Mask | None = None,
    rng: np.random.Generator,
) -> tuple[Floats, Integration, Outcome]:
    """Run the stages of the families and the batches, each of which needs a cell."""
    seed = int(rng.integers(2**31 - 1))
    chosen = _draw_sample(batches, rng)
    sampled = Groups(batches.codes[chosen], batches.names)
    sample = Sample(cells[chosen], sampled, known_sorted, theta=theta, seed=seed)

    near = _neighbors(sample.cells)
    families = find_families(sampled.codes, sampled.codes[near], len(batches), seed)
    has_families = _mixing(sampled.joined(families), near) < _FAMILY_MIXING

    each_alone = np.arange(len(batches))
    first, near = _first_stage(sample, families if has_families else each_alone)
    stages = [first]
    if has_families:
        sample = replace(sample, cells=first.result)
        stages.append(Stage.fit(sample, each_alone, families, start="as they are"))
        near = _neighbors(stages[-1].result)

    if len(chosen) == len(cells):
        cells = stages[-1].result
    else:
        for stage in stages:
            cells = stage.applied_to(cells, batches)
    model = _model(stages, families * has_families)
    return cells, model, _outcome(stages, sampled, near, families, batches.sizes)


def _neighbors(cells: Floats) -> Indices:
    return nearest_others(cells, min(MIXING_NEIGHBORS, len(cells) - 1))[1]


def _mixing(groups: Groups, near: Indices) -> float:
    return batch_mixing(groups.codes, groups.codes[near])


def _first_stage(sample: Sample, group_of: Indices) -> tuple[Stage, Indices]:
    """Return a stage and its cells' neighbours; centred if the groups share no cells."""
    groups = sample.batches.joined(group_of)
    one_family = np.zeros(len(groups), np.int32)
    stage = Stage.fit(sample, group_of, one_family, start="shifted")
    near = _neighbors(stage.result)
    mixing = _mixing(groups, near)
    alike = not (stage.traits.is_sorted.any() or stage.traits.dissimilar.any())
    if mixing < _POOR_MIXING and alike:
        centred = Stage.fit(sample, group_of, one_family, start="centred")
        near_if_centred = _neighbors(centred.result)
        if _mixing(groups, near_if_centred) >= mixing + _CLEAR_GAIN:
            return centred, near_if_centred
    return stage, near


def _outcome(
    stages: list[Stage],
    sample: Groups,
    near: Indices,
    families: Indices,
    sizes: Indices,
) -> Outcome:
    """Judge a sample's result; ``sizes`` has the number of each batch's cells in all."""
    is_sorted, is_other_tissue = np.zeros((2, len(sample)), bool)
    for stage in stages:
        is_sorted |= stage.traits.is_sorted[stage.group_of]
        is_other_tissue |= stage.traits.is_other_tissue[stage.group_of]
    weights = (sizes / sample.sizes)[sample.codes]
    unmatched: list[tuple[list[int], int]] = []
    for group_of in (families, np.arange(len(sample))):
        groups = sample.joined(np.where(is_other_tissue | is_sorted, -1, group_of))
        is_unmatched = without_counterpart(groups, near)
        numbers = groups.totals(weights * is_unmatched)
        if not unmatched and np.count_nonzero(numbers) > 1:
            for g in np.flatnonzero(numbers):
                unmatched.append(
                    (np.flatnonzero(group_of == g).tolist(), round(numbers[g]))
                )
    return Outcome(
        centred=stages[0].start == "centred",
        sorted_batches=np.flatnonzero(is_sorted).tolist(),
        other_tissues=np.flatnonzero(is_other_tissue).tolist(),
        unmatched=unmatched,
    )


def _draw_sample(batches: Groups, rng: np.random.Generator) -> Indices:
    """Return the positions of the cells on which the stages are fitted."""
    fewest = int(np.clip(_MOST_FOR_SMALL_BATCHES // len(batches), *_FROM_EACH_BATCH))
    return np.sort(batches.sample(_SAMPLE, fewest, rng))


def _model(stages: list[Stage], families: Indices) -> Integration:
    """Return what new cells need of the stages."""
    result = stages[-1].result
    last_round = stages[-1].second[-1]
    responsibilities = last_round.responsibilities(result, 0)
    return Integration(
        damper=reduce(np.matmul, [stage.damper for stage in stages]),
        centres=last_round.centres,
        means=responsibilities.T @ result / responsibilities.sum(axis=0)[:, None],
        families=families,
    )
