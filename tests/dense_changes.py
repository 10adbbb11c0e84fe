"""The test of conditions, written out part by part, with a column for each donor.

This shares no code with the package, and is what the tests hold it against.
"""

from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.special import digamma, polygamma


def cell_noise(samples):
    """Return ψ and m from a list of cells × genes."""
    above, below, m = 0, 0, []
    for n in samples:
        depth = n.sum(axis=1, keepdims=True)
        m.append(depth.sum() ** 2 / (depth**2).sum())
        expected = depth * n.sum(axis=0) / n.sum()
        above += ((n - expected) ** 2).sum(axis=0) - n.sum(axis=0) * (1 - 1 / m[-1])
        below += (expected**2).sum(axis=0)
    return np.maximum(0, above / np.maximum(below, 1e-300)), np.array(m)


def strata(donor, x):
    """Return (rows × samples, model) within and between donors; x has the term last."""
    member = 1.0 * (donor == np.unique(donor)[:, None])
    several = member[member.sum(axis=1) > 1]
    within = np.eye(len(donor))[several.any(axis=0)]
    between = member / member.sum(axis=1, keepdims=True)
    found = []
    for rows, levels in ((within, several.T), (between, np.ones((len(donor), 1)))):
        model = rows @ np.c_[levels, x]
        if len(rows):
            rank = np.linalg.matrix_rank(model)
            if np.linalg.matrix_rank(model[:, :-1]) < rank < len(rows):
                found.append((rows, model, len(rows) - rank))
    return found


def least_squares(stratum, v, variance):
    """Return b, u and s² of each column."""
    rows, x, d = stratum
    results = []
    for values, variances in zip((rows @ v).T, (rows**2 @ variance).T, strict=True):
        w = 1 / variances
        inverse = np.linalg.pinv(x.T * w @ x, 1e-11)
        b = inverse @ x.T @ (w * values)
        results.append((b[-1], inverse[-1, -1], w @ (values - x @ b) ** 2 / d))
    return np.transpose(results)


def dispersion(stratum, v, noise):
    low, high, d = 0.001, 100, stratum[2]
    for _ in range(26):
        phi = np.sqrt(low * high)
        s2 = least_squares(stratum, v, noise + phi)[2]
        low, high = (
            (phi, high) if np.median(s2) > stats.chi2.median(d) / d else (low, phi)
        )
    return phi


def prior(s2, d, totals, psi):
    n = len(s2)
    e = np.log(s2) - digamma(d / 2) + np.log(d / 2)
    if n < 100:
        return np.exp(e.mean() + digamma(2) - np.log(2)), min(4, (n - 2) * d / 2)
    r, p = np.interp(stats.rankdata(totals), [1, n], [-1, 1]), np.log1p(psi)
    terms = np.c_[r**0, r, r**2, r**3, r**4, p, p**2, p * r]
    mean = terms @ np.linalg.pinv(terms) @ e
    left = np.sum((e - mean) ** 2) / (n - np.linalg.matrix_rank(terms))
    grid = np.geomspace(198, 0.01, 10**4)
    d0 = np.interp(left - polygamma(1, d / 2), polygamma(1, grid / 2), grid)
    return np.exp(mean + digamma(d0 / 2) - np.log(d0 / 2)), d0


def combine(b, variance, freedom):
    """Return the effect, its error and their freedom, from strata × parts."""
    b, variance, freedom = np.array(b), np.array(variance), np.array(freedom)[:, None]
    f = 1 / variance / (1 / variance).sum(axis=0)
    error2 = (1 + 4 * (f * (1 - f) / freedom).sum(axis=0)) / (1 / variance).sum(axis=0)
    return (f * b).sum(axis=0), np.sqrt(error2), 1 / (f**2 / freedom).sum(axis=0)


def null_means(y, size, phi, arm):
    def rate(y, size):
        with np.errstate(divide="ignore", invalid="ignore"):
            w = 1 / (1 / (size * y.sum(axis=0) / size.sum()) + phi)
            return np.nan_to_num((w * y / size).sum(axis=0) / w.sum(axis=0))

    if arm is None:
        return size * rate(y, size)
    sizes = [size[arm == g] for g in range(4)]
    r = np.array([rate(y[arm == g], s) + 0.5 / s.sum() for g, s in enumerate(sizes)])
    w = np.array([1 / (1 / (1 / (s * r[g]) + phi)).sum(0) for g, s in enumerate(sizes)])
    sign = np.c_[[1, -1, -1, 1]]
    return size * (r * np.exp(-sign * w / w.sum(0) * (sign * np.log(r)).sum(0)))[arm]


def changes(y, donor, x, n_largest, *, arm=None, psi=0.0, m=1.0):
    """Fit samples × parts. ``x`` has the term last, and ``arm`` is for an interaction."""
    size, phi = y.sum(axis=1, keepdims=True), 0.05
    tested = np.sort(y, axis=0)[-n_largest:].sum(axis=0) >= 3 * n_largest
    tested |= (y.shape[1] < 100) & (y.sum(axis=0) >= 30)
    tested &= (y > 0).sum(axis=0) >= 2
    y, psi = y[:, tested], np.broadcast_to(psi, tested.shape)[tested]
    totals, steady, error = y.sum(axis=0), 1, None
    top = totals >= np.quantile(totals, 0.7 * (len(totals) >= 100))
    both = strata(donor, x)
    for _ in range(5):
        mu = null_means(y, size, phi, arm)
        c, noise = (1 / mu).mean(axis=0), 1 / mu + psi / np.reshape(m, (-1, 1))
        error = np.sqrt(noise.mean(axis=0) + phi) if error is None else error
        bias = np.log(1 + (noise + phi) / (1 + c) ** 2) / 2
        z = (1 + c) * (np.log(y / mu + c) + bias - bias.mean(axis=0))
        logs = z.copy()
        z -= z.mean(axis=0)
        a = steady / error**2 / np.sum(steady / error**2)
        v = (z - (z @ a)[:, None]) / (1 - a)
        phis = [dispersion(stratum, v[:, top], noise[:, top]) for stratum in both]
        estimates = []
        for stratum, own_phi in zip(both, phis, strict=True):
            (b, u, s2), d = least_squares(stratum, v, noise + own_phi), stratum[2]
            s2 = np.maximum(s2, 1e-5)
            s02, d0 = prior(s2, d, totals, psi)
            shrunk = np.maximum((d0 * s02 + d * s2) / (d0 + d), 0.75 * s2)
            estimates.append((b, u * shrunk, d0 + d))
        effect, error, freedom = combine(*zip(*estimates, strict=True))
        order = np.argsort(effect)
        middle = np.searchsorted(np.cumsum(1 / error[order]), np.sum(1 / error) / 2)
        steady = 1 / (1 + ((effect - effect[order][middle]) / (2 * error)) ** 4)
        size, phi = size * np.exp(z @ a)[:, None], max(phis)
    return SimpleNamespace(
        tested=tested,
        effect=effect,
        error=error,
        freedom=freedom,
        scores=effect / error,
        p_values=2 * stats.t.sf(np.abs(effect / error), freedom),
        steady=steady,
        v=v,
        logs=logs,
        c=c,
        mu=mu,
        noise=noise,
        strata=both,
        phis=phis,
    )


def set_test(fit, w):
    """Return the score and the p-value of a set, from a weight for each tested gene."""
    m, w = np.count_nonzero(w), w / np.abs(w).sum()
    w = w - w.mean()
    values, estimates = (fit.v / fit.error @ w)[:, None], []
    for stratum, phi in zip(fit.strata, fit.phis, strict=True):
        variance = ((fit.noise + phi) / fit.error**2).mean(axis=1, keepdims=True)
        b, u, s2 = least_squares(stratum, values, variance)
        estimates.append((b, u * s2, stratum[2]))
    effect, error, d = (x.item() for x in combine(*zip(*estimates, strict=True)))
    g = max(0, fit.scores.var() - 1) * w @ w
    score = effect / np.sqrt(error**2 + g)
    freedom = (error**2 + g) ** 2 / (error**4 / d + g**2 / (m - 1))
    return score, 2 * stats.t.sf(abs(score), freedom)


def slope_between_ends(fit, doses):
    """Return a trend's fold changes: its fitted ends, mapped back to proportions."""
    upper = doses > doses.mean()
    weights = 1 / (fit.noise + max(fit.phis))
    mean_level = np.average(fit.logs, 0, weights)
    mean_dose = np.average(doses[:, None] + 0 * weights, 0, weights)
    added = 0.5 / np.minimum(fit.mu[upper].sum(axis=0), fit.mu[~upper].sum(axis=0))
    levels = [
        mean_level + fit.effect * (end - mean_dose) for end in (min(doses), max(doses))
    ]
    low, high = (np.maximum(np.exp(x / (1 + fit.c)) - fit.c, 0) + added for x in levels)
    return np.log2(high / low) / np.ptp(doses)
