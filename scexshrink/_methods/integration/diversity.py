"""The diversity term, which pairs clusters that lack each other's batches.

Harmony's diversity penalty pushes every cluster toward the study's mix of batches. That is
too weak for a type that a treatment changed, and it drags a type that some samples lack
into one that all have. Ours draws cells only toward a cluster that is their own cluster's
best match among the other batches. For batch b, and clusters k, l and j with centres c:

    O_bk  the observed cells: the sum of the plain responsibilities o_ik over the batch
    E_bk  the expected cells: the batch's share of its family's cells in the cluster
    p_bk  = min(1, (2 O_bk + 0.1) / (E_bk + 0.1))          the batch's presence
    P_kl  = the mean of p_bl over the cells of k           how far l has the batches of k
    m_kl  = max_j (cos(c_l, c_j) − 1.2 (1 − P_kj))         l's best match in those batches
    A_kl  = the share of the two clusters' pairs of cells whose batches are similar
    π_kl  = max(0, θ A_kl (1 − max(P_kl, P_lk)) − 3 max(0, max(m_kl, m_lk) − cos(c_k, c_l)))

    a_il  ∝ exp(2 (cos(y_i, c_l) + (1 − p_bl) Σ_k o_ik π_kl) / σ)
    r_il  = (o_il + a_il) / 2

The constants were chosen on the designs of benchmarks/designs.py.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Floats
from .batch_traits import BatchTraits
from .soft_k_means import SHARPNESS, softmax

#: A pseudocount, so that an almost empty cluster does not seem to lack a batch.
_PSEUDOCOUNT = 0.1
#: How much cosine a cluster loses as a competing match, if it lacks the batches in
#: question.
_PENALTY_FOR_ABSENCE = 1.2
#: How fast a pairing weakens with the cosine by which another cluster is the better match.
_STEEPNESS = 3


class DiversityTerm(NamedTuple):
    """Which clusters are paired, and which batches that applies to."""

    #: π; clusters × clusters.
    pairing: Floats
    #: 1 − p; batches × clusters.
    absence: Floats

    def applied(self, own_logits: Floats, plain: Floats, batch: int) -> Floats:
        """Return r for cells of one batch, from their logits and o; all cells × clusters.

        It is the mean of a cell's own soft assignment and that to the clusters it is paired
        with. Without the first half, two clusters would swap their cells.
        """
        bonus = self.pairing * self.absence[batch]
        if not bonus.any():
            return plain
        paired = softmax(own_logits + plain @ (bonus * SHARPNESS))
        return (plain + paired) / 2


def diversity_term(
    observed: Floats, centres: Floats, traits: BatchTraits, theta: float
) -> DiversityTerm:
    """Return the term, given O as batches × clusters and the centres as clusters × axes."""
    observed = np.maximum(observed, 1e-30)
    presence = _presence(observed, traits)
    composition = observed / observed.sum(axis=0)
    coverage = composition.T @ presence
    of_judged = composition[traits.judged]
    similarity = 1 - of_judged.T @ traits.dissimilar @ composition[traits.judged]

    pairing = theta * (1 - np.maximum(coverage, coverage.T)) * similarity
    pairing -= _STEEPNESS * _lead_of_best_match(centres, coverage)
    return DiversityTerm(
        pairing=np.maximum(pairing, 0).astype(np.float32),
        absence=(1 - presence).astype(np.float32),
    )


def _presence(observed: Floats, traits: BatchTraits) -> Floats:
    """Return p, which is 1 from half of the expected cells on, and for a sorted batch."""
    families = traits.families
    of_family = (families.indicator().T @ observed)[families.codes]
    expected = of_family * (observed.sum(axis=1) / of_family.sum(axis=1))[:, None]
    presence = np.minimum(1, (2 * observed + _PSEUDOCOUNT) / (expected + _PSEUDOCOUNT))
    presence[traits.is_sorted] = 1
    return np.asarray(presence)


def _lead_of_best_match(centres: Floats, coverage: Floats) -> Floats:
    """Return clusters × clusters: the cosine by which either has a better match."""
    cosines = centres @ centres.T
    best_match = np.max(
        cosines - _PENALTY_FOR_ABSENCE * (1 - coverage[:, None]), axis=2
    )
    return np.asarray(np.maximum(0, np.maximum(best_match, best_match.T) - cosines))
