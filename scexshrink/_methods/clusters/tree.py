"""Pieces joined into states where noise could explain them, and the states in a tree."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ..._engine.groups import Groups, Strata
from ..._engine.sums import Sums, Term
from ..._utils.threads import one_blas_thread
from ..._utils.types import Floats, Indices, Mask
from ..markers.contrast import TINY
from .evidence import Splits

#: A split with less evidence is taken for noise.
LEAST_EVIDENCE = 1.1
#: Each group is tested against this many nearest groups.
_NEAREST = 3
#: Where the tree is cut by default.
CUT_HEIGHT = 0.8
#: The contact that two groups without a link are taken to have.
_LEAST_CONTACT = 0.02
#: So many pairs of cells give the median distance.
_PAIRS = 20_000


@dataclass(frozen=True)
class Tree:
    """States, numbered in the order in which the tree is drawn, and their joins."""

    #: The number of cells in each state.
    sizes: Indices
    #: Joins × (left, right), lowest first. Join k makes the node ``len(sizes) + k``.
    children: Indices
    heights: Floats

    def n_clusters_at(self, height: float) -> int:
        """Return the number of clusters that a cut at this height leaves."""
        return 1 + int(np.count_nonzero(self.heights >= height))

    def leaves(self) -> list[list[int]]:
        """Return the states under each node, from left to right."""
        under = [[state] for state in range(len(self.sizes))]
        for left, right in self.children:
            under.append(under[left] + under[right])
        return under

    def cut(self, n_clusters: int) -> Indices:
        """Return each state's cluster. The cuts of one tree are nested."""
        under, starts = self.leaves(), np.zeros(len(self.sizes), np.int32)
        for _, right in self.children[len(self.sizes) - n_clusters :]:
            starts[under[right][0]] = 1
        return np.cumsum(starts)

    def linkage(self, group_of_state: Indices, n_groups: int) -> Floats | None:
        """Return the joins of some groups in SciPy's layout, if each group is a branch.

        A state of the group -1 has no cells any more.
        """
        # For each node of the tree, its node in the result, and the groups under it.
        nodes = list(group_of_state)
        n_under = [1] * len(nodes)
        rows: list[list[float]] = []
        for (left, right), height in zip(self.children, self.heights, strict=True):
            if nodes[left] == nodes[right] or min(nodes[left], nodes[right]) < 0:
                only = left if nodes[left] >= 0 else right
                nodes.append(nodes[only])
                n_under.append(n_under[only])
            else:
                nodes.append(n_groups + len(rows))
                n_under.append(n_under[left] + n_under[right])
                rows.append([nodes[left], nodes[right], height, n_under[-1]])
        are_branches = len(rows) == n_groups - 1 == len(set(group_of_state) - {-1}) - 1
        return np.array(rows, np.float64) if are_branches else None


class _Joining:
    """Groups with their centroids and links. A joined group keeps its first number."""

    def __init__(self, splits: Splits, centres: Floats, links: Floats) -> None:
        self.splits, self.centres, self.links = splits, centres, links
        self.remaining, self.degrees = np.arange(len(centres)), links.sum(axis=1)

    def size(self, group: int) -> float:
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
        sizes = [self.size(a), self.size(b)]
        self.centres[a] = np.average(self.centres[[a, b]], 0, sizes)
        self.degrees[a] += self.degrees[b]
        self.links[a] += self.links[b]
        self.links[:, a] += self.links[:, b]
        self.splits.join(a, b)
        self.remaining = self.remaining[self.remaining != b]


def _join_noise(joining: _Joining) -> Indices:
    """Join groups until every close pair is a real split; return where each ended up."""
    home, real = np.arange(len(joining.remaining)), set[tuple[int, int]]()
    while untested := [pair for pair in joining.close_pairs() if pair not in real]:
        for a, b in untested:
            if joining.evidence(a, b) < LEAST_EVIDENCE:
                joining.join(a, b)
                home[home == b] = a
                real = {pair for pair in real if a not in pair}
                break
            real.add((a, b))
    return home


def _median_distance(points: Floats, rng: np.random.Generator) -> float:
    first, second = rng.integers(len(points), size=(2, _PAIRS))
    distances = np.linalg.norm(points[first] - points[second], axis=1)
    return float(np.median(distances)) or 1.0


@one_blas_thread()
def grow_tree(
    strata: Strata,
    sums: Sums,
    genes: Mask,
    pieces: Groups,
    graph: sparse.csr_array,
    points: Floats,
    rng: np.random.Generator,
) -> tuple[Tree, Groups, Indices]:
    """Return the tree, each cell's state, and joins × a marker's position for either side.

    The ``pieces`` are compared in the ``genes`` of a mask, by the ``sums`` of their
    ``split_terms``, which are used up. ``points`` is cells × axes.
    """
    splits = Splits(strata, sums["logs"], sums["log_squares"], genes)
    joining = _Joining(splits, pieces.centroids(points), pieces.links(graph).toarray())
    home = _join_noise(joining)
    states, scale = joining.remaining, _median_distance(points, rng)
    sizes = np.array([joining.size(state) for state in states.tolist()], np.int64)
    node = {group: k for k, group in enumerate(states)}
    children, heights, markers = [], [], []
    while len(joining.remaining) > 1:
        contact = joining.contacts() + _LEAST_CONTACT
        height = joining.distances() / scale / np.sqrt(contact)
        pair = joining.remaining[list(np.unravel_index(height.argmin(), height.shape))]
        a, b = sorted(pair, key=joining.size, reverse=True)
        children.append([node[a], node[b]])
        heights.append(height.min())
        markers.append(splits.genes[list(splits.split(a, b).first_genes())])
        joining.join(a, b)
        node[a] = len(states) + len(children) - 1

    joins = np.array(children, np.int64).reshape(-1, 2)
    unordered = Tree(sizes, joins, np.maximum.accumulate(np.array(heights)))
    order = unordered.leaves()[-1]
    number = np.r_[np.argsort(order), len(states) + np.arange(len(children))]
    tree = replace(unordered, sizes=sizes[order], children=number[unordered.children])
    of_cells = pieces.joined(number[np.searchsorted(states, home)])
    return tree, of_cells, np.array(markers, np.int64).reshape(-1, 2)


def split_terms(strata: Strata) -> dict[Term, Groups]:
    """Return the sums that ``grow_tree`` needs."""
    return {"logs": strata.cells, "log_squares": strata.groups}


def weight_leaving(graph: sparse.csr_array, groups: Groups) -> Floats:
    """Return the share of each group's weight in a graph that goes to other cells."""
    degree = groups.totals(graph.sum(axis=1, dtype=np.float64))
    inside = groups.links(graph).diagonal()
    return np.asarray(np.maximum(1 - inside / np.maximum(degree, TINY), 0))


def nearest_groups(
    strata: Strata, sums: Sums, genes: Mask, graph: sparse.csr_array, points: Floats
) -> tuple[Indices, list[float]]:
    """Return each group's nearest, and the evidence against it; ``sums`` are by stratum."""
    groups, every = strata.groups, np.arange(len(strata.groups))
    squares = strata.weighted(sums["log_squares"], every, np.ones_like(strata.size))
    splits = Splits(strata, sums["logs"], squares, genes)
    joining = _Joining(splits, groups.centroids(points), groups.links(graph).toarray())
    nearest = joining.distances().argmin(axis=1)
    return nearest, [joining.evidence(*pair) for pair in enumerate(nearest)]
