"""A tree of states, and its cuts."""

from dataclasses import dataclass

import numpy as np

from ..._utils.types import Floats, Indices

#: Where the tree is cut by default. It was chosen on 34 tables with published types.
CUT_HEIGHT = 0.8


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
        under = self.leaves()
        starts = np.zeros(len(self.sizes), np.int32)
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
