"""What new cells take over from their nearest cells in a reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._neighbours import nearest
from .._types import Array

N_NEIGHBOURS = 15


@dataclass(frozen=True)
class Neighbours:
    """Each new cell's nearest cells in a reference, nearest first."""

    positions: Array
    #: 1 for a cell as near to them as they are to theirs, falling to 0 with distance.
    familiarity: Array

    @classmethod
    def among(cls, reference: Array, query: Array) -> Neighbours:
        """Search the reference for the query's cells, and for its own."""
        k = min(N_NEIGHBOURS, len(reference))
        distances, positions = nearest(reference, query, k)
        named, where = np.unique(positions, return_inverse=True)
        own = nearest(reference, reference[named], min(k + 1, len(reference)))[0]
        usual = (own.sum(axis=1) / max(own.shape[1] - 1, 1))[where].mean(axis=1)
        actual = distances.mean(axis=1)
        far = actual > usual
        return cls(positions, np.divide(usual, actual, np.ones(len(query)), where=far))

    def vote(self, codes: Array) -> tuple[Array, Array]:
        """Return the winning codes, and their confidence. A tie goes to the nearest."""
        votes = codes[self.positions]
        support = np.column_stack(
            [np.count_nonzero(votes == vote[:, None], axis=1) for vote in votes.T]
        )
        winners = votes[np.arange(len(votes)), support.argmax(axis=1)]
        return winners, support.max(axis=1) / votes.shape[1] * self.familiarity

    def median_position(self, picture: Array) -> Array:
        """Return the neighbours' median in a picture; a mean would fall between islands."""
        return np.column_stack(
            [np.median(axis[self.positions], axis=1) for axis in picture.T]
        )
