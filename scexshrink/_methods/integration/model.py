"""What an integration has learnt, and new cells mapped onto it.

The reference's centres and its clusters' means m stay fixed, as in Symphony (Kang et al.
2021). With the responsibilities r of the new cells z of one batch, each round sets

    y_i = z_i − Σ_k r_ik Σ_j r_jk (z_j − m_k) / (Σ_j r_jk + 30)
"""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby

import numpy as np

from ..._engine.groups import Groups
from ..._utils.threads import in_threads, one_blas_thread
from ..._utils.types import Floats, Indices
from .soft_k_means import chunks, directions, logits, softmax

_QUERY_ROUNDS = 5
#: Cells without a shift that are added to each cluster, so that few new cells move little.
_PSEUDOCOUNT = 30


@dataclass(frozen=True)
class Integration:
    """What an integration has learnt, as far as new cells need it."""

    #: T, which damps the directions of the batches' shifts; axes × axes.
    damper: Floats
    #: The clusters' directions and their means, in the result; clusters × axes.
    centres: Floats
    means: Floats
    #: For each batch, the number of its family; all zero if no families were taken.
    families: Indices

    def damped(self, cells: Floats) -> Floats:
        """Return cells (× axes) with the batches' directions damped, each on its own."""
        return cells @ self.damper.astype(np.float32)

    def mapped(self, cells: Floats, batches: Groups) -> Floats:
        """Return ``damped`` new cells, each batch shifted toward the clusters' means."""
        result = cells.copy()
        centres = self.centres.astype(np.float32)
        if not len(centres):  # only covariates were taken out
            return result

        def responsibilities(members: Indices) -> Floats:
            return softmax(logits(directions(result[members]), centres))

        def offsets(members: Indices) -> Floats:
            r = responsibilities(members)
            size = r.sum(axis=0, dtype=np.float64)[:, None]
            return np.hstack([size, r.T @ cells[members] - size * self.means])

        def move(shifts: Floats, members: Indices) -> None:
            result[members] = cells[members] - responsibilities(members) @ shifts

        with one_blas_thread():
            for _, of_batch in groupby(chunks(batches), key=lambda chunk: chunk[0]):
                parts = [members for _, members in of_batch]
                for _ in range(_QUERY_ROUNDS):
                    sums = reduce(np.add, in_threads(offsets, parts))
                    shifts = sums[:, 1:] / (sums[:, :1] + _PSEUDOCOUNT)
                    list(in_threads(partial(move, shifts.astype(np.float32)), parts))
        return result
