"""Each batch's shift in each soft cluster, shrunk by what chance would give.

With the responsibilities r of the cells z, for batch b and cluster k:

    n_bk = Σ_{i∈b} r_ik
    d_bk = the batch's mean of z in the cluster, less the cluster's mean
    g_b  = the overall shift that best explains d_b· in all clusters, by least squares
    e_bk = the local shift: what g leaves of d_bk

Each of g_b and e_b· is multiplied by max(0, 1 − (1.25 chance / seen)⁴), where *seen* is its
squared length, and *chance* that of cells dealt into batches at random. Harmony has a fixed
ridge in place of this, and so moves batches that do not differ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.types import Floats

#: A shift is dropped if its square is below this many times that expected by chance. With
#: this margin, random batches leave all neighbours of real cells as they were.
_MARGIN = 1.25
_TINY = 1e-30


class ClusterSums(NamedTuple):
    """Sums over each batch's cells z with responsibilities r; batches × clusters."""

    #: Σ r
    size: Floats
    #: Σ r²
    squared_responsibilities: Floats
    #: Σ r ‖z‖²
    squares: Floats
    #: Σ r z, with a last dimension for the axes.
    total: Floats

    @classmethod
    def of(cls, cells: Floats, responsibilities: Floats) -> ClusterSums:
        """Return the sums of one batch, from its cells × axes and cells × clusters."""
        r = responsibilities
        return cls(
            size=np.ones(len(r), np.float32) @ r,
            squared_responsibilities=np.einsum("ik,ik->k", r, r),
            squares=np.einsum("ik,ik->i", cells, cells) @ r,
            total=r.T @ cells,
        )


def _kept_share(chance: Floats, seen: Floats) -> Floats:
    """Return how much to keep of shifts, from their squared lengths and those of noise."""
    ratio = np.minimum(_MARGIN * np.maximum(chance, 0), seen) / np.maximum(seen, _TINY)
    return 1 - ratio**4


def _overall_shifts(size: Floats, differences: Floats) -> tuple[Floats, Floats]:
    """Return the one shift for each batch (× axes) that best explains its differences.

    Also return each shift's variance, for cells of variance 1. The normal equations have
    the matrix diag(batch sizes) − size · shareᵀ, which is diagonal but for one term for
    each cluster. So a thin SVD solves them in time linear in the number of batches. The
    shifts average to zero over the cells, so that a tiny batch cannot move the others.
    """
    root = np.sqrt(size.sum(axis=1))[:, None]
    scaled = size / root / np.sqrt(size.sum(axis=0))
    left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
    gap = 1 - singular**2  # zero along the shifts that no shared cluster can show
    extra = np.divide(1, gap, out=np.zeros_like(gap), where=gap > 1e-9) - 1
    right_side = np.einsum("bk,bkd->bd", size, differences) / root
    shifts = (right_side + (left * extra) @ (left.T @ right_side)) / root
    return shifts, (1 + left**2 @ extra) / root[:, 0] ** 2


def shrunk_shifts(sums: ClusterSums) -> tuple[Floats, Floats]:
    """Return batches × clusters × axes, and their common part as batches × axes."""
    size = np.maximum(sums.size, _TINY)
    cluster_size = size.sum(axis=0)
    share = size / cluster_size
    mean = sums.total.sum(axis=0) / cluster_size[:, None]
    variance = sums.squares.sum(axis=0) / cluster_size - np.sum(mean**2, axis=1)
    differences = sums.total / size[:, :, None] - mean

    overall, uncertainty = _overall_shifts(size, differences)
    chance = uncertainty * (size @ variance) / size.sum(axis=1)
    overall *= _kept_share(chance, np.sum(overall**2, axis=1))[:, None]
    in_each_cluster = overall[:, None] - share.T @ overall

    local = differences - in_each_cluster
    noise = (
        _variance_of_differences(sums.squared_responsibilities, size, share) * variance
    )
    seen = np.einsum("bk,bkd,bkd->b", size, local, local)
    kept = _kept_share(np.sum(size * noise, axis=1), seen)
    # A pseudocount of one cell, so that a batch hardly moves where it has hardly a cell.
    local *= (kept[:, None] * size / (size + 1))[:, :, None]
    local -= np.einsum("bk,bkd->kd", share, local)
    return (in_each_cluster + local).astype(np.float32), overall.astype(np.float32)


def _variance_of_differences(
    squared_responsibilities: Floats, size: Floats, share: Floats
) -> Floats:
    """Return that of d as batches × clusters, for cells of variance 1."""
    of_mean = squared_responsibilities / size**2
    return np.asarray((1 - 2 * share) * of_mean + np.sum(share**2 * of_mean, axis=0))
