"""What the batches' covariance matrices say of which may be mixed.

A batch is *sorted* if it varies as little as one cell type does, and so lacks most clusters
for a good reason. Two batches are *dissimilar* if they vary in other directions, as two
tissues do. The diversity term leaves both kinds alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.groups import Groups
from ..._utils.types import Floats, Indices, Mask

#: The covariance of fewer cells says nothing, so a smaller batch is taken as ordinary.
_FEWEST_CELLS = 30
#: A batch with less than this share of the total variance of similar ones is sorted.
_LEAST_SPREAD = 1 / 3
#: That must hold with the cells' squared distances clipped at both of these quantiles. The
#: first keeps a batch wide that has a few other cells. The second keeps a rare type that
#: lies far out in one batch from making the others seem narrow.
_CLIPPED_AT = (0.97, 0.8)
#: A batch is held against this quantile of the others, as the widest is so partly by
#: chance.
_WIDE_QUANTILE = 0.9
#: Batches are dissimilar if their covariance matrices have a smaller cosine. Two tissues
#: have about 0.03, and treated cells and their controls 0.6.
_LEAST_COSINE = 0.1


@dataclass(frozen=True)
class BatchTraits:
    """Which batches are sorted or dissimilar, and their families."""

    is_sorted: Mask
    #: The batches that are large enough to be judged, and which pairs of them are
    #: dissimilar.
    judged: Indices
    dissimilar: Mask
    #: Whether each batch is dissimilar to half of the cells or more.
    is_other_tissue: Mask
    #: The family of each batch.
    families: Groups

    @classmethod
    def of(
        cls,
        cells: Floats,
        batches: Groups,
        families: Indices,
        known_sorted: Mask | None,
    ) -> BatchTraits:
        """Judge the batches of some cells (× axes), unless the sorted ones are known."""
        judged = np.flatnonzero(batches.sizes >= _FEWEST_CELLS)
        members = batches.members()
        by_batch = [cells[members[batch]] for batch in judged]
        dissimilar = _dissimilar_pairs(by_batch, n_axes=cells.shape[1])

        is_sorted = known_sorted
        if is_sorted is None:
            is_sorted = np.zeros(len(batches), bool)
            is_sorted[judged] = _are_narrow(by_batch, dissimilar)

        sizes = batches.sizes[judged]
        is_other_tissue = np.zeros(len(batches), bool)
        is_other_tissue[judged] = dissimilar @ sizes >= sizes.sum() / 2
        return cls(
            is_sorted=is_sorted,
            judged=judged,
            dissimilar=dissimilar,
            is_other_tissue=is_other_tissue,
            families=Groups.numbered(families),
        )


def _dissimilar_pairs(by_batch: Sequence[Floats], n_axes: int) -> Mask:
    """Return batches × batches, from each batch's cells × axes."""
    matrices = np.array([np.cov(cells.T) for cells in by_batch], np.float32)
    matrices = matrices.reshape(len(by_batch), n_axes**2)
    lengths = np.linalg.norm(matrices, axis=1, keepdims=True)
    unit = matrices / np.maximum(lengths, 1e-30)
    dissimilar = (unit @ unit.T < _LEAST_COSINE) & ~np.eye(len(by_batch), dtype=bool)
    # Cells that are all alike have no direction.
    return np.asarray(dissimilar & (lengths * lengths.T > 0))


def _spreads(cells: Floats) -> Floats:
    """Return the total variance of cells (× axes), clipped at each of ``_CLIPPED_AT``."""
    squares = np.sum((cells - cells.mean(axis=0)) ** 2, axis=1)
    limits = np.quantile(squares, _CLIPPED_AT)
    return np.asarray(np.minimum(squares[:, None], limits).mean(axis=0))


def _are_narrow(by_batch: Sequence[Floats], dissimilar: Mask) -> list[bool]:
    """Return whether each batch varies far less than the batches that are similar to it."""
    spreads = np.array([_spreads(cells) for cells in by_batch])
    narrow = []
    for own, is_dissimilar in zip(spreads, dissimilar, strict=True):
        wide = np.quantile(
            spreads[~is_dissimilar], _WIDE_QUANTILE, axis=0, method="higher"
        )
        narrow.append(not np.any(own >= _LEAST_SPREAD * wide))
    return narrow
