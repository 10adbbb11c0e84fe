"""Which clusters are pulled together: those that lack each other's batches, and match.

docs/method.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.groups import Groups
from ..._utils.types import Floats, Indices, Mask

#: The covariance of fewer cells says nothing, so a smaller batch is whole, and akin to all.
_FEWEST_CELLS = 30
#: A batch with less than this share of the total variance of its kin may be a sorted type.
_LEAST_SPREAD = 1 / 3
#: That must hold with the cells' squared distances clipped at both of these quantiles. The
#: first keeps a batch wide that has a few other cells. The second keeps a rare type that
#: lies far out in one batch from making the others seem narrow.
_CLIPPED_AT = (0.97, 0.8)
#: Batches whose covariance matrices have a smaller cosine are of different tissues.
_LEAST_COSINE = 0.1
#: The imagined cells that keep a batch's presence in an almost empty cluster at 1.
_PRIOR_CELLS = 0.1
#: How much cosine a cluster loses as a rival match, if it lacks the batches in question.
_RIVAL_PENALTY = 1.2
#: How fast the pull falls with the cosine by which a rival is the better match.
_RIVAL_STEEPNESS = 3


def _spreads(cells: Floats) -> Floats:
    """Return the total variance of cells (× axes), clipped at each of ``_CLIPPED_AT``."""
    squares = np.sum((cells - cells.mean(axis=0)) ** 2, axis=1)
    limits = np.quantile(squares, _CLIPPED_AT)
    return np.asarray(np.minimum(squares[:, None], limits).mean(axis=0))


@dataclass(frozen=True)
class Kinship:
    """What the batches' covariance matrices say of which may be pulled together."""

    #: Whether each batch varies as a whole sample does, and not as one sorted type.
    whole: Mask
    #: The batches that are large enough to be judged, and which pairs of them are not akin.
    judged: Indices
    foreign: Mask
    #: Whether each batch is foreign to half of the cells or more, as another tissue is.
    apart: Mask
    #: The family of each batch.
    families: Groups

    @classmethod
    def of(
        cls,
        cells: Floats,
        batches: Groups,
        families: Indices | None = None,
        known_sorted: Mask | None = None,
    ) -> Kinship:
        """Judge the batches of some cells (× axes), unless the sorted ones are known."""
        judged = np.flatnonzero(batches.sizes >= _FEWEST_CELLS)
        members = batches.members()
        matrices = np.array([np.cov(cells[members[b]].T) for b in judged], np.float32)
        matrices = matrices.reshape(len(judged), cells.shape[1] ** 2)
        lengths = np.linalg.norm(matrices, axis=1, keepdims=True)
        unit = matrices / np.maximum(lengths, 1e-30)
        foreign = (unit @ unit.T < _LEAST_COSINE) & ~np.eye(len(judged), dtype=bool)
        foreign &= lengths * lengths.T > 0  # cells that are all alike have no direction
        spread = np.array([_spreads(cells[members[b]]) for b in judged])
        whole = np.ones(len(batches), bool)
        for b, own, others in zip(judged, spread, foreign, strict=True):
            # Among many batches, the widest is so partly by chance, and is passed over.
            wide = np.quantile(spread[~others], 0.9, axis=0, method="higher")
            whole[b] = np.any(own >= _LEAST_SPREAD * wide)
        if known_sorted is not None:
            whole = ~known_sorted
        alone = Groups.one(len(batches))
        of_batches = alone if families is None else Groups.numbered(families)
        apart, sizes = np.zeros(len(batches), bool), batches.sizes[judged]
        apart[judged] = foreign @ sizes >= sizes.sum() / 2
        return cls(whole, judged, foreign, apart, of_batches)


class Pull(NamedTuple):
    """Where the cells of each batch are drawn to."""

    #: Clusters × clusters: how far the cells at home in one are drawn to the other.
    strength: Floats
    #: Batches × clusters: how far a batch is lacking there, which alone lets it be drawn.
    absence: Floats


def pull_between(
    occupancy: Floats, centres: Floats, kinship: Kinship, theta: float
) -> Pull:
    """Return the pull, given batches × clusters of the cells at home, and the centres."""
    families, occupancy = kinship.families, np.maximum(occupancy, 1e-30)
    of_family = (families.indicator().T @ occupancy)[families.codes]
    expected = of_family * (occupancy.sum(axis=1) / of_family.sum(axis=1))[:, None]
    presence = np.minimum(1, (2 * occupancy + _PRIOR_CELLS) / (expected + _PRIOR_CELLS))
    presence[~kinship.whole] = 1
    mix = occupancy / occupancy.sum(axis=0)
    holds, cosines = mix.T @ presence, centres @ centres.T
    rival = np.max(cosines - _RIVAL_PENALTY * (1 - holds[:, None]), axis=2)
    akin = 1 - mix[kinship.judged].T @ kinship.foreign @ mix[kinship.judged]
    strength = theta * (1 - np.maximum(holds, holds.T)) * akin
    strength -= _RIVAL_STEEPNESS * np.maximum(0, np.maximum(rival, rival.T) - cosines)
    absence = (1 - presence).astype(np.float32)
    return Pull(np.maximum(strength, 0).astype(np.float32), absence)
