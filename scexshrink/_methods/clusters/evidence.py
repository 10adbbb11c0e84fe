"""Whether noise could explain the split between two groups of cells, a and b.

The *evidence* is the sum of squares that the split explains, over the most that any
direction of noise could: the edge of the spectrum of a random matrix. That bound holds
however the split was chosen, so testing on the cells that were clustered does not inflate
it. With n cells in all, the batches' weights w of markers/contrast.py, and sums over genes:

    δ, m, v   the difference of the means, the mean of all cells, the variance in batches
    s         = 1 / (v + mean(v))                      the gene's weight;  u = s v
    level     = (n_b Σ s v_a + n_a Σ s v_b) / n        the noise, as Welch's test has it
    freedom   = min(n, 2 log (n choose n_a))           in how many ways a can be chosen
    genes     = (Σ u)² / Σ u²                          their effective number
    evidence  = Σw · Σ s δ² / (level · (1 + √(freedom / genes))²)

If the groups touch, δ first loses its least-squares fit on e = 1 − exp(−m).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._engine.groups import Strata
from ..._utils.types import Floats, Indices, Mask
from ..markers.contrast import TINY, Weights, effects

#: Two groups touch if this share of the smaller one's links leads to the other.
_TOUCHING = 0.02


class Split(NamedTuple):
    """Two groups as their contrast sees them; vectors have one value for each gene."""

    #: The numbers of cells, and Σ w_b.
    n_a: float
    n_b: float
    weight: float
    #: Each group's mean, with the batches weighted alike.
    mean_a: Floats
    mean_b: Floats
    #: The mean of all their cells.
    mean: Floats
    #: The variances within batches: of each group, and of both as one.
    variance_a: Floats
    variance_b: Floats
    variance: Floats

    def evidence(self, linked: float) -> float:
        """Return the sum of squares that the split explains, over the most noise could.

        ``linked`` is the share of the smaller group's links that lead to the other.
        """
        if self.variance.max() <= TINY:  # within batches, the cells are all the same
            return 0.0
        gene_weights = 1 / (self.variance + self.variance.mean())
        difference: Floats = self.mean_a - self.mean_b
        if linked >= _TOUCHING:
            difference = self._without_common_factor(difference, gene_weights)
        explained = self.weight * (gene_weights @ difference**2)
        return float(explained / self._noise_edge(gene_weights))

    def _without_common_factor(
        self, difference: Floats, gene_weights: Floats
    ) -> Floats:
        """Take out what scaling all counts alike does to their logs.

        A dominant gene's share scales all others, which makes no type. Red cells differ
        mostly by that too, but they touch no other group.
        """
        slope = -np.expm1(-self.mean)
        weighted = gene_weights * slope
        return np.asarray(
            difference - slope * (weighted @ difference) / (weighted @ slope)
        )

    def _noise_edge(self, gene_weights: Floats) -> float:
        """Return the largest sum of squares that a split of noise could explain."""
        n = self.n_a + self.n_b
        noise = gene_weights * self.variance
        # A small group can have been chosen in few ways, however large the other is.
        log_ways = -np.log(n + 1) - special.betaln(self.n_a + 1, self.n_b + 1)
        freedom = min(n, 2 * log_ways)
        # With the pooled variance in place of Welch's level, a few deep cells would be
        # judged by the noise of many shallow ones, and joined to them.
        level = (
            self.n_b * gene_weights @ self.variance_a
            + self.n_a * gene_weights @ self.variance_b
        ) / n
        if not (self.variance_a.any() and self.variance_b.any()):  # as of a single cell
            level = max(level, noise.sum())
        effective_genes = noise.sum() ** 2 / (noise @ noise)
        return float(level * (1 + np.sqrt(freedom / effective_genes)) ** 2)

    def first_genes(self) -> tuple[int, int]:
        """Return the position of the best marker of a, and of b."""
        larger = np.maximum(self.mean_a, self.mean_b)
        # The mean of the variances stands in where a side has too few cells to show one.
        variance = (self.variance_a + self.variance_b) / 2 + self.variance.mean()
        scores = effects(self.mean_a - self.mean_b, larger, variance)[1]
        return int(scores.argmax()), int(scores.argmin())


def _variance(squares: Floats, sums: Floats, size: Floats) -> Floats:
    """Return each gene's unbiased variance within batches, from Σ x² and Σ x by batch."""
    between = (1 / np.maximum(size, 1)) @ sums**2
    freedom = size.sum() - np.count_nonzero(size)
    within = np.maximum(squares - between, 0)
    return within / freedom if freedom else np.zeros_like(squares)


class Splits:
    """The contrasts between groups, from sums that add up when groups are joined."""

    def __init__(
        self, strata: Strata, logs: Floats, squares: Floats, genes: Mask
    ) -> None:
        """Take over Σ x by stratum and Σ x² by group; ``genes`` are those compared."""
        self.strata = strata.number.copy()
        self.size = strata.size.copy()
        self.by_stratum = logs
        self.squares = squares
        self.genes = np.flatnonzero(genes)

    def _by_batch(self, group: int, batches: Indices) -> Floats:
        strata = self.strata[group, batches]
        sums = self.by_stratum[strata].take(self.genes, axis=1)
        sums = sums.astype(np.float64, copy=False)
        sums[strata < 0] = 0
        return np.asarray(sums)

    def split(self, a: int, b: int) -> Split:
        """Return the contrast of two groups."""
        batches = np.flatnonzero(self.size[a] + self.size[b])
        n_a = self.size[a, batches]
        n_b = self.size[b, batches]
        sums_a = self._by_batch(a, batches)
        sums_b = self._by_batch(b, batches)
        squares_a = self.squares[a, self.genes]
        squares_b = self.squares[b, self.genes]
        u = Weights.of(n_a[None], n_b[None])
        mean_a = u.g[0] @ sums_a
        mean_b = u.h[0] @ sums_b
        if u.pooled[0]:
            n_a, n_b = (n.sum(axis=0, keepdims=True) for n in (n_a, n_b))
            sums_a, sums_b = (x.sum(axis=0, keepdims=True) for x in (sums_a, sums_b))
        both = sums_a + sums_b
        return Split(
            n_a=n_a.sum(),
            n_b=n_b.sum(),
            weight=u.total[0],
            mean_a=mean_a,
            mean_b=mean_b,
            mean=both.sum(axis=0) / (n_a + n_b).sum(),
            variance_a=_variance(squares_a, sums_a, n_a),
            variance_b=_variance(squares_b, sums_b, n_b),
            variance=_variance(squares_a + squares_b, both, n_a + n_b),
        )

    def join(self, a: int, b: int) -> None:
        """Add group b to group a."""
        own = self.strata[a]
        other = self.strata[b]
        shared = (own >= 0) & (other >= 0)
        self.by_stratum[own[shared]] += self.by_stratum[other[shared]]
        self.strata[a] = np.where(own >= 0, own, other)
        self.size[a] += self.size[b]
        self.squares[a] += self.squares[b]
