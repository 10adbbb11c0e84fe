"""The contrast of two sets of cells, g and h, with the batches weighted alike in both.

    w_b = n_gb n_hb / (n_gb + n_hb)
    u_i = w_b / n_gb for a cell of g in batch b, closed over g; likewise for h
    m = Σ u x          v = Σ u x² − m²          n' = 1 / Σ u²

Arrays have a row for each pair of sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._utils.types import Floats, Mask

#: Keeps a ratio finite where neither set varies, or has the gene.
TINY = 1e-12
#: With this Σ w_b, a contrast stays within batches however many cells that leaves out.
_ENOUGH_WEIGHT = 20


def _pairing(n_g: Floats, n_h: Floats) -> Floats:
    return n_g * n_h / np.maximum(n_g + n_h, 1)


class Weights(NamedTuple):
    """How the cells of two sets count."""

    #: Pairs × batches: u of one cell of g, and of one cell of h.
    g: Floats
    h: Floats
    #: Σ w_b.
    total: Floats
    #: Whether the sets share too few batches, so that all cells count as one batch.
    pooled: Mask

    @classmethod
    def of(cls, n_g: Floats, n_h: Floats, *, for_markers: bool = False) -> Weights:
        """Return the weights for sets with so many cells in each batch.

        Batches count if their Σ w_b is half of what one batch would give. For markers a
        smaller one will do, but half of g must lie in batches with cells of h. Otherwise a
        few mislabelled cells could speak for a sorted sample.
        """
        w = _pairing(n_g, n_h)
        as_one = _pairing(n_g.sum(axis=1), n_h.sum(axis=1))
        pooled = w.sum(axis=1) < as_one / 2
        if for_markers:
            pooled &= w.sum(axis=1) < _ENOUGH_WEIGHT
            pooled |= np.sum(n_g * (n_h > 0), axis=1) < n_g.sum(axis=1) / 2

        def of_a_cell(n: Floats) -> Floats:
            u = np.where(pooled[:, None], 1, w / np.maximum(n, 1))
            return np.asarray(u / np.sum(u * n, axis=1, keepdims=True))

        total = np.where(pooled, as_one, w.sum(axis=1))
        return cls(of_a_cell(n_g), of_a_cell(n_h), total, pooled)


class Side(NamedTuple):
    """One set in a contrast; pairs × genes."""

    mean: Floats
    variance: Floats
    #: The mean of the counts' proportions, with the same weights.
    proportion: Floats
    #: n', in a single column.
    size: Floats

    @classmethod
    def of(cls, sums: Sequence[Floats], u: Floats, n: Floats) -> Side:
        """Return a side from Σ u x, Σ u x² and Σ u · proportion, each pairs × genes."""
        mean, square, proportion = sums
        size = 1 / np.sum(u**2 * n, axis=1, keepdims=True)
        return cls(mean, np.maximum(square - mean**2, 0), proportion, size)


def effects(
    difference: Floats, larger_mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Return Cohen's d, and from it each gene's score in [−1, 1] as a marker of g."""
    d = difference / np.sqrt(np.maximum(variance, TINY))
    separation = special.erf(d / 2)  # which is 2 Φ(d / √2) − 1
    specificity = np.abs(difference) / np.maximum(larger_mean, TINY)
    return d, separation * specificity
