"""Each batch's shift in each soft cluster, shrunk by chance; see docs/method.md."""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Floats

#: A shift is dropped if its square is below this many times that expected by chance.
_MARGIN = 1.25
_TINY = 1e-30


class ClusterSums(NamedTuple):
    """Sums over each batch's cells z with memberships r; batches × clusters."""

    #: Σ r
    size: Floats
    #: Σ r²
    squared_memberships: Floats
    #: Σ r ‖z‖²
    squares: Floats
    #: Σ r z, with a last dimension for the axes.
    total: Floats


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
    pull = np.einsum("bk,bkd->bd", size, differences) / root
    shifts = (pull + (left * extra) @ (left.T @ pull)) / root
    return shifts, (1 + left**2 @ extra) / root[:, 0] ** 2


def shrunk_shifts(sums: ClusterSums) -> tuple[Floats, Floats]:
    """Return batches × clusters × axes, and their common part as batches × axes."""
    size = np.maximum(sums.size, _TINY)
    cluster_size = size.sum(axis=0)
    share = size / cluster_size

    def centred(values: Floats) -> Floats:
        return np.asarray(values - np.einsum("bk,bkd->kd", share, values))

    def in_every_cluster(shifts: Floats) -> Floats:
        return np.asarray(shifts[:, None] - share.T @ shifts)

    mean = sums.total.sum(axis=0) / cluster_size[:, None]
    variance = sums.squares.sum(axis=0) / cluster_size - np.sum(mean**2, axis=1)
    differences = sums.total / size[:, :, None] - mean

    overall, uncertainty = _overall_shifts(size, differences)
    chance = uncertainty * (size @ variance) / size.sum(axis=1)
    overall *= _kept_share(chance, np.sum(overall**2, axis=1))[:, None]

    local = differences - in_every_cluster(overall)
    noise = sums.squared_memberships / size**2
    noise = ((1 - 2 * share) * noise + np.sum(share**2 * noise, axis=0)) * variance
    seen = np.einsum("bk,bkd,bkd->b", size, local, local)
    kept = _kept_share(np.sum(size * noise, axis=1), seen)
    local *= (kept[:, None] * size / (size + 1))[:, :, None]
    shifts = in_every_cluster(overall) + centred(local)
    return shifts.astype(np.float32), overall.astype(np.float32)
