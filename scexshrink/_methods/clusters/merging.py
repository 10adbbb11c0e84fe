"""Joining groups of cells whose difference noise could explain.

Each group is paired with its three nearest by centroid. The closest pair with too little
evidence is joined, until there is none.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._engine.groups import Groups, Strata
from ..._engine.sums import Sums
from ..._utils.types import Floats, Indices, Mask
from ..markers.contrast import TINY
from .evidence import Splits

#: A split with less evidence is taken for noise. The bound itself is 1, and this margin
#: gives simulated tables exactly as many states as they have types.
LEAST_EVIDENCE = 1.1
#: Each group is tested against this many nearest groups.
_NEAREST = 3


class Merging:
    """Groups with their centroids and links. A joined group keeps its first number."""

    def __init__(
        self, splits: Splits, groups: Groups, graph: sparse.csr_array, points: Floats
    ) -> None:
        """Take the cells' groups, their graph, and the cells × axes."""
        self.splits = splits
        self.centres = groups.centroids(points)
        self.links = groups.links(graph).toarray()
        self.degrees = self.links.sum(axis=1)
        self.remaining = np.arange(len(self.centres))

    def size(self, group: int) -> float:
        """Return a group's number of cells."""
        return float(self.splits.size[group].sum())

    def evidence(self, a: int, b: int) -> float:
        """Return the evidence for the split between two groups."""
        linked = self.links[a, b] / max(self.degrees[min(a, b, key=self.size)], TINY)
        return self.splits.split(a, b).evidence(linked)

    def distances(self) -> Floats:
        """Return the remaining centroids' distances, with an infinite diagonal."""
        distances = cdist(self.centres[self.remaining], self.centres[self.remaining])
        np.fill_diagonal(distances, np.inf)
        return distances

    def contacts(self) -> Floats:
        """Return the weight between the remaining groups, over what chance would give."""
        links = self.links[np.ix_(self.remaining, self.remaining)]
        totals = np.maximum(links.sum(axis=1), TINY)
        return np.asarray(links * links.sum() / np.outer(totals, totals))

    def close_pairs(self) -> list[tuple[int, int]]:
        """Return each group paired with its nearest few, the closest pair first."""
        distances = self.distances()
        near = np.argsort(distances, axis=1, kind="stable")[:, :_NEAREST]
        links = ((i, j) for i, row in enumerate(near) for j in row if i != j)
        pairs = {(min(link), max(link)) for link in links}
        ordered = sorted(pairs, key=lambda pair: (distances[pair], pair))
        return [(int(self.remaining[i]), int(self.remaining[j])) for i, j in ordered]

    def join(self, a: int, b: int) -> None:
        """Add group b to group a."""
        sizes = [self.size(a), self.size(b)]
        self.centres[a] = np.average(self.centres[[a, b]], 0, sizes)
        self.degrees[a] += self.degrees[b]
        self.links[a] += self.links[b]
        self.links[:, a] += self.links[:, b]
        self.splits.join(a, b)
        self.remaining = self.remaining[self.remaining != b]


def merge_noise(merging: Merging) -> Indices:
    """Join groups until every close pair is a real split; return where each ended up."""
    merged_into = np.arange(len(merging.remaining))
    real: set[tuple[int, int]] = set()
    while untested := [pair for pair in merging.close_pairs() if pair not in real]:
        for a, b in untested:
            if merging.evidence(a, b) < LEAST_EVIDENCE:
                merging.join(a, b)
                merged_into[merged_into == b] = a
                real = {pair for pair in real if a not in pair}
                break
            real.add((a, b))
    return merged_into


def weight_leaving(graph: sparse.csr_array, groups: Groups) -> Floats:
    """Return the share of each group's weight in a graph that goes to other cells."""
    degree = groups.totals(graph.sum(axis=1, dtype=np.float64))
    inside = groups.links(graph).diagonal()
    return np.asarray(np.maximum(1 - inside / np.maximum(degree, TINY), 0))


def nearest_groups(
    strata: Strata, sums: Sums, genes: Mask, graph: sparse.csr_array, points: Floats
) -> tuple[Indices, list[float]]:
    """Return each group's nearest, and the evidence against it; ``sums`` are by stratum."""
    all_groups = np.arange(len(strata.groups))
    squares = strata.weighted(
        sums["log_squares"], all_groups, np.ones_like(strata.size)
    )
    splits = Splits(strata, sums["logs"], squares, genes)
    merging = Merging(splits, strata.groups, graph, points)
    nearest = merging.distances().argmin(axis=1)
    return nearest, [merging.evidence(*pair) for pair in enumerate(nearest)]
