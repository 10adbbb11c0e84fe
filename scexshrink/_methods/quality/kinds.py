"""The kinds of sound cell in a capture, against which each barcode is judged.

The deep barcodes and the shallow ones are each cut into small groups. A group is *torn* if
it is shallow and rich in mitochondrial counts. The other deep groups are kinds. A shallow
one is a kind only if it has genes of its own, since an empty droplet's are the cells'.
With a group's sums y and their total T, and the pool q of the deep kinds:

    least_j   = (y_j − 2 √y_j) / T                  a lower bound of the gene's share
    own share = Σ_j max(0, least_j − 2 · the gene's largest share elsewhere)
    profile_j ∝ max(least_j, q_j (y_j + 2) / (T q_j + 2))

The last term is the posterior mean under a gamma prior. Alone, it would deny a group the
genes that the pool lacks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.groups import Groups
from ..._utils.types import Floats, Indices, Mask
from ..ca.fitting import fit_rarefied
from ..integration.soft_k_means import k_means
from ..neighbors.search import nearest
from .depths import SHALLOW

#: The groups are found among so many deep barcodes, and as many shallow ones.
SAMPLE = 1000
#: About so many deep and shallow barcodes make a group.
_GROUP_SIZES = (40, 25)
_MOST_GROUPS = 25
_N_AXES = 20
#: A torn group has under this share of the usual depth. Its mitochondrial odds are over
#: these, and over twice those of the barcodes with the usual depth.
_TORN_DEPTH = 1 / 2
_TORN_ODDS = 0.03
#: A shallow group with a larger own share is a small type of cell.
_LEAST_OWN_SHARE = 0.02
#: The shape of the prior on a group's fold change over the pool.
_PRIOR_COUNTS = 2


class Barcodes(NamedTuple):
    """Barcodes of one capture that are not tiny, in a random order."""

    #: Barcodes × genes, and their sums, without the mitochondrial genes.
    counts: sparse.csr_array
    depth: Floats
    mito: Floats
    #: The capture's usual depth.
    usual: float

    @property
    def odds(self) -> Floats:
        """The mitochondrial counts for each other count."""
        return mito_odds(self.mito, self.depth)

    @property
    def is_shallow(self) -> Mask:
        """Which barcodes may be empty."""
        return np.asarray(self.depth < SHALLOW * self.usual)


def mito_odds(mito: Floats, depth: Floats) -> Floats:
    """Return mitochondrial counts over other counts, kept above zero."""
    return np.asarray((mito + 0.5) / np.maximum(depth, 1))


class Kinds(NamedTuple):
    """Groups of sound cells."""

    #: Kinds × genes, and all of them as one; closed.
    profiles: Floats
    pool: Floats
    #: Each kind's median depth and mitochondrial odds.
    depth: Floats
    odds: Floats

    def likeliest(self, counts: sparse.csr_array) -> tuple[Indices, Floats]:
        """Return each barcode's kind, and its multinomial log likelihood there."""
        likelihoods = counts @ np.ascontiguousarray(np.log(self.profiles).T)
        return likelihoods.argmax(axis=1), likelihoods.max(axis=1)


def _grouped(counts: sparse.csr_array, size: int, seed: int) -> Indices:
    """Return a group for each row."""
    n_groups = min(counts.shape[0] // size, _MOST_GROUPS)
    n_axes = min(_N_AXES, len(np.unique(counts.indices[counts.data > 0])) - 1)
    if n_groups < 2 or n_axes < 1:
        return np.zeros(counts.shape[0], np.int32)
    rng = np.random.default_rng(seed)
    fit = fit_rarefied(counts, n_comps=n_axes, denoise=True, rng=rng, most_small_rows=0)
    points = fit.cells.coordinates
    return nearest(k_means(points, n_groups, seed=seed), points, 1)[1][:, 0]


def _groups(barcodes: Barcodes, sample: Mask, seed: int) -> tuple[Groups, Mask]:
    """Return the groups of the deep ``sample`` and of shallow ones, and the former."""
    shallow = np.flatnonzero(barcodes.is_shallow & (barcodes.depth > 0))[:SAMPLE]
    deep = np.flatnonzero(sample)
    codes = np.full(len(sample), -1)
    codes[deep] = _grouped(barcodes.counts[deep], _GROUP_SIZES[0], seed)
    of_shallow = _grouped(barcodes.counts[shallow], _GROUP_SIZES[1], seed)
    codes[shallow] = _MOST_GROUPS + of_shallow
    groups = Groups.numbered(codes).limited_to(codes >= 0)
    return groups, groups.totals(1.0 * sample) > 0


def _profiles(sums: Floats, at_least: Floats, pool: Floats) -> Floats:
    expected = sums.sum(axis=1, keepdims=True) * pool
    profiles = pool * (sums + _PRIOR_COUNTS) / (expected + _PRIOR_COUNTS)
    profiles = np.maximum(profiles, at_least)
    return np.asarray(profiles / profiles.sum(axis=1, keepdims=True))


def find_kinds(barcodes: Barcodes, sample: Mask, soup: Floats, seed: int) -> Kinds:
    """Return the kinds, given a ``sample`` of the deep barcodes and the soup's sums."""
    groups, is_deep = _groups(barcodes, sample, seed)
    odds = barcodes.odds
    median_depth = groups.medians(barcodes.depth)
    median_odds = groups.medians(odds)
    full = min(barcodes.usual, barcodes.depth[sample].max())
    usual_odds = float(np.median(odds[sample & (barcodes.depth >= full)]))
    is_torn = median_depth < _TORN_DEPTH * barcodes.usual
    is_torn &= median_odds > max(_TORN_ODDS, 2 * usual_odds)
    is_sound = is_deep & ~is_torn if np.any(is_deep & ~is_torn) else is_deep

    sums = (groups.indicator().T @ barcodes.counts).toarray()
    pool = sums[is_sound].sum(axis=0) + 0.5
    pool /= pool.sum()
    at_least = (sums - 2 * np.sqrt(sums)) / sums.sum(axis=1, keepdims=True)
    profiles = _profiles(sums, at_least, pool)
    elsewhere = np.maximum(profiles[is_sound].max(axis=0), soup / max(soup.sum(), 1))
    # A small type's genes are in the soup too, so the clearest group claims them first.
    while len(left := np.flatnonzero(~is_torn & ~is_sound)):
        own_share = np.maximum(at_least[left] - 2 * elsewhere, 0).sum(axis=1)
        if own_share.max() <= _LEAST_OWN_SHARE:
            break
        clearest = left[own_share.argmax()]
        is_sound[clearest] = True
        elsewhere = np.maximum(elsewhere, profiles[clearest])
    return Kinds(
        profiles[is_sound], pool, median_depth[is_sound], median_odds[is_sound]
    )
