"""Moving batches onto each other within soft clusters of cells.

This is the loop of Harmony (Korsunsky et al. 2019). With the cells' coordinates z, the
corrected ones y = z at first, and b the batch of cell i, each round has three steps:

    assign    r_ik = the responsibility of cluster k for y_i       soft_k_means.py
                     with a term that favours diverse clusters     diversity.py
    correct   y_i  = z_i − Σ_k r_ik shift_bk                       shifts.py
    update    c_k  = the direction of Σ_i r_ik y_i / ‖y_i‖         with y before correcting

It differs from Harmony in two ways. The diversity term acts only between clusters that
lack each other's batches, and each shift is shrunk by what chance would give.

Cells are arrays of cells × axes in float32, none of them empty. They are worked on in
chunks, each of which has cells of one batch.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import in_threads
from ..._utils.types import Floats, Indices
from .batch_traits import BatchTraits
from .diversity import DiversityTerm, diversity_term
from .shifts import ClusterSums, shrunk_shifts
from .soft_k_means import (
    CELLS_PER_CLUSTER,
    MOST_CLUSTERS,
    chunks,
    directions,
    k_means,
    logits,
    softmax,
)


@dataclass(frozen=True)
class Round:
    """One round of an alignment, which can be repeated on any cells of its batches."""

    #: Clusters × axes, of unit length.
    centres: Floats
    diversity: DiversityTerm | None
    #: Batches × clusters × axes.
    shifts: Floats
    #: Batches × axes: the part of a batch's shifts that all clusters share.
    overall: Floats

    def responsibilities(self, cells: Floats, batch: int) -> Floats:
        """Return cells × clusters, for cells of one batch."""
        own_logits = logits(directions(cells), self.centres)
        plain = softmax(own_logits)
        if self.diversity is None:
            return plain
        return self.diversity.applied(own_logits, plain, batch)


def align(
    cells: Floats,
    batches: Groups,
    traits: BatchTraits | None,
    *,
    theta: float,
    n_rounds: int,
    seed: int,
) -> tuple[Floats, list[Round]]:
    """Return the corrected cells, and the rounds that led there.

    Without the batches' ``traits``, or at a ``theta`` of 0, there is no diversity term.
    """
    batch_of_chunk, positions = zip(*chunks(batches), strict=True)
    original = [cells[members] for members in positions]
    corrected = original
    centres = _first_centres(cells, seed)
    rounds = []
    for _ in range(n_rounds):
        unit = [directions(chunk) for chunk in corrected]
        responsibilities, diversity = _assign(
            unit, batch_of_chunk, centres, traits, theta
        )
        sums = map(ClusterSums.of, original, responsibilities)
        shifts, overall = _estimate_shifts(sums, batch_of_chunk)
        corrected = _correct(original, responsibilities, batch_of_chunk, shifts)
        rounds.append(Round(centres, diversity, shifts, overall))
        centres = _updated_centres(unit, responsibilities)
    aligned = np.empty_like(cells)
    aligned[np.concatenate(positions)] = np.concatenate(corrected)
    return aligned, rounds


def _first_centres(cells: Floats, seed: int) -> Floats:
    n_clusters = int(np.clip(len(cells) // CELLS_PER_CLUSTER, 2, MOST_CLUSTERS))
    return directions(k_means(directions(cells), n_clusters, seed=seed))


def _assign(
    unit: Sequence[Floats],
    batch_of_chunk: Sequence[int],
    centres: Floats,
    traits: BatchTraits | None,
    theta: float,
) -> tuple[list[Floats], DiversityTerm | None]:
    """Return each chunk's responsibilities (cells × clusters), and the diversity term."""
    own_logits = [logits(chunk, centres) for chunk in unit]
    plain = [softmax(chunk) for chunk in own_logits]
    if traits is None or theta == 0:
        return plain, None
    by_chunk = np.array([chunk.sum(axis=0) for chunk in plain])
    observed = Groups.numbered(np.array(batch_of_chunk)).indicator().T @ by_chunk
    diversity = diversity_term(observed, centres, traits, theta)
    return list(map(diversity.applied, own_logits, plain, batch_of_chunk)), diversity


def _estimate_shifts(
    by_chunk: Iterable[ClusterSums], batch_of_chunk: Sequence[int]
) -> tuple[Floats, Floats]:
    """Add up the chunks' sums by batch, and return the ``shrunk_shifts``."""
    n_batches = batch_of_chunk[-1] + 1
    totals: list[Floats] = []
    for batch, sums in zip(batch_of_chunk, by_chunk, strict=True):
        if not totals:
            totals = [np.zeros((n_batches, *part.shape)) for part in sums]
        for total, part in zip(totals, sums, strict=True):
            total[batch] += part
    return shrunk_shifts(ClusterSums(*totals))


def _correct(
    original: Sequence[Floats],
    responsibilities: Sequence[Floats],
    batch_of_chunk: Sequence[int],
    shifts: Floats,
) -> list[Floats]:
    by_chunk = zip(original, responsibilities, batch_of_chunk, strict=True)
    return [z - r @ shifts[batch] for z, r, batch in by_chunk]


def _updated_centres(
    unit: Sequence[Floats], responsibilities: Sequence[Floats]
) -> Floats:
    sums = [r.T @ cells for r, cells in zip(responsibilities, unit, strict=True)]
    return directions(np.sum(sums, axis=0))


def repeated(rounds: Sequence[Round], cells: Floats, batch: int) -> Floats:
    """Return cells of one batch after these rounds."""
    corrected = cells
    for step in rounds:
        corrected = cells - step.responsibilities(corrected, batch) @ step.shifts[batch]
    return corrected


def refit_last_round(
    last: Round, cells: Floats, corrected: Floats, batches: Groups
) -> None:
    """Overwrite ``corrected``, with shifts from all ``cells`` and not from a sample."""
    batch_of_chunk, positions = zip(*chunks(batches), strict=True)

    def sums(batch: int, members: Indices) -> ClusterSums:
        responsibilities = last.responsibilities(corrected[members], batch)
        return ClusterSums.of(cells[members], responsibilities)

    def correct(batch: int, members: Indices) -> None:
        responsibilities = last.responsibilities(corrected[members], batch)
        corrected[members] = cells[members] - responsibilities @ shifts[batch]

    by_chunk = in_threads(sums, batch_of_chunk, positions)
    shifts, _ = _estimate_shifts(by_chunk, batch_of_chunk)
    list(in_threads(correct, batch_of_chunk, positions))
