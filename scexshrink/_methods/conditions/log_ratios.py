"""From counts to values on which least squares works.

A count y_sj is compared with μ_sj, its mean if the tested term had no effect. With the
dispersion φ between samples, and ψ and m of ``noise.py``:

    noise_sj = 1 / μ_sj + ψ_j / m_s
    c_j      = mean_s (1 / μ_sj)                     one count, in an average sample
    bias_sj  = ½ log(1 + (noise_sj + φ) / (1 + c_j)²)
    L_sj     = (1 + c_j) (log(y_sj / μ_sj + c_j) + bias_sj − mean_s bias_sj)

The shift c keeps a zero finite. Unlike a pseudocount, it is the same share of every
sample, so it makes no difference between deep and shallow ones. The factor 1 + c gives L a
slope of 1 at y = μ. The log of a noisier sum is lower on average, which the bias offsets.

With the counts A of ambient RNA (``ambient.py``), only the rest is the type's own:

    μ_sj = A_sj + size_s · rate_j · (1 − Σ_s A_sj / Σ_s y_sj)
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Floats
from .ambient import SOUP_ERROR
from .design import Design
from .least_squares import in_chunks
from .noise import CellNoise

#: The weights of an interaction's four arms in the difference of its two effects.
INTERACTION_SIGNS = np.array([[1], [-1], [-1], [1]])


class LogRatios(NamedTuple):
    """The transformed counts."""

    #: L and the noise, as samples × parts.
    logs: Floats
    noise: Floats
    #: c, for each part.
    shifts: Floats
    #: Σ μ and Σ A over the samples of each arm, as arms × parts; and A / μ.
    expected_in_arms: Floats
    soup_in_arms: Floats
    soup_shares: Floats


def _mean_rates(counts: Floats, sizes: Floats, dispersion: float) -> Floats:
    """Return each part's mean of y / size, with the weights of a negative binomial."""
    pooled = sizes[:, None] * (counts.sum(axis=0) / sizes.sum())
    damping = 1 / (1 + dispersion * pooled)
    return np.asarray(np.einsum("sj,sj->j", damping, counts) / (sizes @ damping))


def _own_rates(
    counts: Floats, soup: Floats, sizes: Floats, dispersion: float
) -> Floats:
    """Return the rates without soup. A gene that is all soup keeps half a count."""
    totals = counts.sum(axis=0)
    own = np.maximum(totals - soup.sum(axis=0), 0.5)
    return np.asarray(
        _mean_rates(counts, sizes, dispersion) * own / np.maximum(totals, own)
    )


def _rates_without_interaction(
    counts: Floats, soup: Floats, sizes: Floats, dispersion: float, design: Design
) -> Floats:
    """Return arms × parts of rates that keep both main effects.

    Without these, a part that is merely rarer at one level would seem to respond less
    there. Each arm gives up a share of the interaction, the more the less is known of it.
    """
    rates = np.empty((len(design.arms), counts.shape[1]))
    variances = np.empty_like(rates)
    soup_errors = np.empty_like(rates)
    for arm, own in enumerate(design.arms.members()):
        half_a_count = 0.5 / sizes[own].sum()
        rates[arm] = _own_rates(counts[own], soup[own], sizes[own], dispersion)
        rates[arm] += half_a_count
        of_samples = 1 / (np.outer(sizes[own], rates[arm]) + soup[own]) + dispersion
        variances[arm] = 1 / np.sum(1 / of_samples, axis=0)
        soup_errors[arm] = SOUP_ERROR * soup[own].sum(axis=0) / sizes[own].sum()
    # A rate that is all error must not set the scale, so a level's higher one does.
    of_level = np.repeat(np.maximum(rates[::2], rates[1::2]), 2, axis=0)
    variances += (soup_errors / of_level) ** 2
    interaction = np.sum(INTERACTION_SIGNS * np.log(rates), axis=0)
    shares = variances / variances.sum(axis=0)
    return np.asarray(rates * np.exp(-INTERACTION_SIGNS * shares * interaction))


def _expected_counts(
    counts: Floats, soup: Floats, sizes: Floats, dispersion: float, design: Design
) -> Floats:
    """Return μ, as samples × parts."""
    if design.question.is_interaction:
        rates = _rates_without_interaction(counts, soup, sizes, dispersion, design)
        return np.asarray(soup + sizes[:, None] * rates[design.arms.codes])
    return soup + np.outer(sizes, _own_rates(counts, soup, sizes, dispersion))


def log_ratios(
    counts: Floats,
    soup: Floats | None,
    sizes: Floats,
    dispersion: float,
    cells: CellNoise,
    design: Design,
) -> LogRatios:
    """Transform samples × parts of counts, given the samples' sizes and φ."""
    arms = design.arms.indicator().T.toarray()

    def transform(parts: slice) -> LogRatios:
        observed = counts[:, parts].astype(np.float64)
        ambient = np.zeros_like(observed) if soup is None else soup[:, parts]
        expected = _expected_counts(observed, ambient, sizes, dispersion, design)
        poisson_noise = 1 / expected
        noise = poisson_noise + np.outer(1 / cells.n_cells, cells.dispersions[parts])
        shifts = poisson_noise.mean(axis=0)
        bias = 0.5 * np.log(1 + (noise + dispersion) / (1 + shifts) ** 2)
        logs = np.log(observed / expected + shifts) + bias - bias.mean(axis=0)
        return LogRatios(
            logs=(1 + shifts) * logs,
            noise=noise,
            shifts=shifts,
            expected_in_arms=arms @ expected,
            soup_in_arms=arms @ ambient,
            soup_shares=ambient / expected,
        )

    return LogRatios(*in_chunks(transform, counts.shape[1], len(counts)))
