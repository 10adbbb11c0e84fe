"""The test of a change in a set of genes, against the other genes.

Two things make a set seem to change. Its genes rise and fall together from sample to
sample, and any choice of genes has some that changed. The score allows for both.

With the values v of ``changes.py``, the genes' errors and scores t, and the weights w of a
set's m tested genes:

    w      ← w / Σ |w|, less its mean over all tested genes
    set_s  = Σ_j w_j v_sj / error_j                a sample's score
    effect, error, D                               the design's fit of set_s, with no prior
    G      = max(0, var(t) − 1) Σ w²               the variance from the choice of genes
    score  = effect / √(error² + G)
    freedom = (error² + G)² / (error⁴ / D + G² / (m − 1))      after Satterthwaite
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.types import Floats, Indices
from .changes import Changes
from .fold_changes import fold_changes
from .variances import Estimate, combined

#: A set is tested if it has this many tested genes, which is decoupler's default too.
FEWEST_GENES = 5
#: A set's residual variance is about 1 / m. This floor serves only where it is zero.
_LEAST_VARIANCE = 1e-12


class SetChanges(NamedTuple):
    """For each set."""

    estimate: Estimate
    #: The weighted mean of its genes' log₂ fold changes.
    logfoldchanges: Floats
    #: Sets × ``FEWEST_GENES``: the tested genes that add most to its score, in order.
    leading_genes: Indices


def fit_sets(changes: Changes, weights: sparse.csr_array) -> SetChanges:
    """Test sets × tested genes of weights, in which each set has ``FEWEST_GENES``."""
    weights = sparse.csr_array(weights / abs(weights).sum(axis=1)[:, None])
    gene_scores = changes.estimate.scores
    of_samples = _between_samples(changes, _sample_scores(changes, weights))
    estimate = _with_choice_of_genes(of_samples, weights, gene_scores)
    return SetChanges(
        estimate=estimate,
        logfoldchanges=weights @ fold_changes(changes).logfoldchanges,
        leading_genes=_leading_genes(weights, gene_scores, estimate.effects),
    )


def _sample_scores(changes: Changes, weights: sparse.csr_array) -> Floats:
    """Return samples × sets. Centring the values in place of w keeps the weights sparse."""
    standardised = changes.values / changes.estimate.errors
    standardised -= standardised.mean(axis=1, keepdims=True)
    return np.asarray(standardised @ weights.T)


def _between_samples(changes: Changes, scores: Floats) -> Estimate:
    """Fit the design to the sets' scores, each sample with its genes' mean variance."""
    precisions = changes.estimate.errors**-2
    noise = changes.ratios.noise @ precisions / len(precisions)
    noise = np.broadcast_to(noise[:, None], scores.shape)
    estimates = []
    for stratum, dispersion in zip(
        changes.design.strata, changes.dispersions, strict=True
    ):
        fitted = stratum.least_squares(scores, noise, dispersion * precisions.mean())
        residual = np.maximum(fitted.residual_variances, _LEAST_VARIANCE)
        errors = np.sqrt(fitted.unscaled_variances * residual)
        estimates.append(
            Estimate(fitted.effects, errors, np.full(len(errors), stratum.freedom))
        )
    return combined(estimates)


def _with_choice_of_genes(
    estimate: Estimate, weights: sparse.csr_array, gene_scores: Floats
) -> Estimate:
    """Add G, the variance that a random set with these weights would have."""
    n_members = np.diff(weights.indptr)
    squares = weights.power(2).sum(axis=1) - weights.sum(axis=1) ** 2 / len(gene_scores)
    of_genes = max(0.0, float(np.var(gene_scores)) - 1) * np.maximum(squares, 0)
    of_samples = estimate.errors**2
    variances = of_samples + of_genes
    uncertainty = of_samples**2 / estimate.freedom + of_genes**2 / (n_members - 1)
    return Estimate(estimate.effects, np.sqrt(variances), variances**2 / uncertainty)


def _leading_genes(
    weights: sparse.csr_array, gene_scores: Floats, set_effects: Floats
) -> Indices:
    set_of = np.repeat(np.arange(len(set_effects)), np.diff(weights.indptr))
    added = weights.data * gene_scores[weights.indices] * np.sign(set_effects)[set_of]
    by_set_then_added = np.lexsort([-added, set_of])
    firsts = weights.indptr[:-1, None] + np.arange(FEWEST_GENES)
    return np.asarray(weights.indices[by_set_then_added[firsts]])
