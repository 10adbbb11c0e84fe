"""The method's formulas, written out literally on dense arrays.

This shares no code with the package, and is what the tests hold it against.
"""

import math
from types import SimpleNamespace

import numpy as np
from scipy.special import gammaln, softmax
from scipy.stats import binom, norm


def james_stein(n, tau):
    depth = n.sum()
    q = n / depth
    denominator = (depth - 1) * np.sum((tau - q) ** 2)
    weight = np.clip((1 - q @ q) / denominator, 0, 1) if denominator > 0 else 1.0
    return weight, weight * tau + (1 - weight) * q


def optimal_beta(n, tau=None, formula="published"):
    n = np.asarray(n, float)
    tau = np.full(len(n), 1 / len(n)) if tau is None else tau / tau.sum()
    depth, d = n.sum(), np.count_nonzero(n)
    if d <= 1:
        return 1.0
    p, tau = james_stein(n, tau)[1][n > 0], tau[n > 0]
    w = (1 - p) / (p * depth)
    c, t = np.log(p) - np.log(p).mean(), np.log(tau) - np.log(tau).mean()
    b = (w.mean() - w) / 2
    e = c + b
    if formula == "published":
        k, numerator = -(3 - 7 / d + 4 / d**2), np.sum((e - t) * (e - t + b))
    else:
        k, numerator = 1 - 1 / d, np.sum((e - t) * (c - t))
    v = (1 - 2 / d) * w + w.sum() / d**2 + k / depth
    denominator = np.sum(v + (e - t) ** 2)
    return np.clip(numerator / denominator, 0, 1) if denominator > 0 else 0.0


def shrunk(counts, beta, tau=1.0):
    beta = np.asarray(beta)[:, None]
    powered = np.where(counts > 0, tau ** (1 - beta) * counts**beta, 0)
    return powered / powered.sum(axis=1, keepdims=True)


def poisson_power(means, beta):
    """E[K^β] for each mean: by summing, or for large means by Taylor's series."""
    out = np.zeros_like(means)
    for low, high, terms in [(0, 1, 15), (1, 20, 60), (20, 100, 170)]:
        chosen, k = (means > low) & (means <= high), np.arange(1, terms)
        log_pmf = (
            np.outer(k, np.log(means[chosen])) - means[chosen] - gammaln(k + 1)[:, None]
        )
        out[chosen] = k**beta @ np.exp(log_pmf)
    large = means[means > 100]
    out[means > 100] = large**beta * (1 + beta * (beta - 1) / (2 * large))
    return out


def expected(depth, beta, tau):
    distinct, where = np.unique(tau, return_inverse=True)
    rows = [
        poisson_power(n * distinct, b)[where] for n, b in zip(depth, beta, strict=True)
    ]
    return rows / np.sum(rows, axis=1, keepdims=True)


def ca(counts, k, flavor="depth", beta=None, mask=None, batch=None, denoise=None):
    counts = np.asarray(counts, float)
    optimal = beta is None
    if optimal:
        beta = np.array([optimal_beta(row) for row in counts])
    beta = np.broadcast_to(beta, len(counts))
    used = (counts.sum(axis=0) > 0) & (True if mask is None else mask)
    n = counts[:, used]
    depth = n.sum(axis=1)
    if flavor == "depth" and optimal:
        beta = beta * min(1, 0.5 / np.average(beta, weights=depth))

    p = shrunk(n, beta)
    w = {
        "depth": depth,
        "chipower": np.ones(len(n)),
        "classic": np.where(n > 0, n ** beta[:, None], 0).sum(axis=1),
    }[flavor]
    w = w / w.sum()
    c, ridge = w @ p, 1 / n.shape[1] if flavor == "depth" else 0
    r = p.copy()
    batch = np.zeros(len(n)) if batch is None else np.asarray(batch)
    for name in np.unique(batch):
        rows = batch == name
        if flavor == "depth":
            r[rows] -= expected(
                depth[rows], beta[rows], n[rows].sum(axis=0) / n[rows].sum()
            )
        r[rows] -= np.average(r[rows], axis=0, weights=w[rows])
    r /= (w @ beta or 1) * np.sqrt(c + ridge)

    found = axes(r, w, k, denoise=flavor == "depth" if denoise is None else denoise)
    found.genes, found.beta = np.zeros((counts.shape[1], k)), beta
    found.genes[used] = found.v / np.sqrt(c + ridge)[:, None]
    return found


def axes(r, w, k, *, denoise):
    weighted = np.sqrt(w)[:, None] * r
    u, s, vt = np.linalg.svd(weighted, full_matrices=False)
    signs = np.sign(u[np.abs(u).argmax(axis=0), range(len(s))])[:k]
    v, inertia = vt[:k].T * signs, s[:k] ** 2
    left = (weighted - weighted @ v @ v.T) ** 2
    a, b = left.sum(axis=1), left.sum(axis=0)
    edge = (np.linalg.norm(a) + np.linalg.norm(b)) ** 2 / a.sum()
    damped = v
    if denoise and inertia[0] > edge:
        damped = v * np.sqrt(np.maximum(0, 1 - edge / inertia))
    return SimpleNamespace(
        cells=r @ damped,
        v=v,
        damped=damped,
        inertia=inertia,
        total=np.sum(s**2),
        edge=edge,
        r=r,
        w=w,
    )


def lra(counts, k, pseudocount=1):
    logs = np.log(counts + pseudocount)
    logs = logs - logs.mean(axis=0) - logs.mean(axis=1, keepdims=True) + logs.mean()
    u, s, _ = np.linalg.svd(logs / np.sqrt(logs.size), full_matrices=False)
    cells = np.sqrt(len(logs)) * u[:, :k] * s[:k]
    return SimpleNamespace(cells=cells, inertia=s[:k] ** 2, total=np.sum(s**2))


def binomial_power(counts, share, beta):
    return binomial_mean(counts, share, lambda k: k**beta)


def binomial_mean(counts, share, f):
    """E[f(K)] for K ~ Binomial(count, share), summed over all terms that matter."""
    low = np.floor(counts)
    whole = np.unique(np.r_[low, low + 1])
    means = []
    for n in whole:
        reach = 7 * np.sqrt(n * share * (1 - share)) + 20
        k = np.arange(max(1, int(n * share - reach)), min(n, n * share + reach) + 1)
        means.append((k, np.full(len(k), n)))
    k, n = map(np.concatenate, zip(*means, strict=True))
    terms = binom.pmf(k, n, share) * f(k)
    table = np.bincount(np.searchsorted(whole, n), terms, len(whole))
    return np.interp(counts, whole, table)


def rarefied(counts, k, beta=0.5, target=None, mask=None, batch=None, new=None):
    """Fit the rarefied flavor; ``new`` has the counts of cells to project."""
    used = (counts.sum(axis=0) > 0) & (True if mask is None else mask)
    old = slice(len(counts))
    n = np.vstack([counts] if new is None else [counts, new])[:, used].astype(float)
    depth = n.sum(axis=1)
    if target is None:
        votes = np.sort(np.repeat(depth[old], (n[old] > 0).sum(axis=1)))
        target = votes[int(np.ceil(0.15 * len(votes))) - 1]
    shares = np.minimum(1, target / depth)
    p = np.array([binomial_power(*row, beta) for row in zip(n, shares, strict=True)])
    p /= p.sum(axis=1, keepdims=True)
    w = np.minimum(depth, 10 * target) * (np.arange(len(n)) < len(counts))
    w /= w.sum()
    r, root = p.copy(), np.sqrt(w @ p + 1 / n.shape[1])
    batch = np.zeros(len(n)) if batch is None else np.asarray(batch)
    for name in np.unique(batch):
        rows = batch == name
        tau = np.average(n[rows] / depth[rows, None], axis=0, weights=w[rows])
        reached, where = np.unique(np.minimum(depth[rows], target), return_inverse=True)
        r[rows] -= expected(reached, np.full(len(reached), beta), tau)[where]
        r[rows] -= np.average(r[rows], axis=0, weights=w[rows])
    r /= (beta or 1) * root
    found = axes(r[old], w[old], k, denoise=True)
    found.new, found.beta, found.target = r[len(counts) :] @ found.damped, beta, target
    return found


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def soft(y, centres, bonus=0):
    return softmax(2 * (unit(y) @ centres.T + bonus) / 0.05, axis=1)


def visits(y, centres, member, theta):
    """Return the responsibilities, where no batch is sorted or dissimilar."""
    o = soft(y, centres)
    home = member.T @ o
    expected = np.outer(member.mean(axis=0), home.sum(axis=0))
    p = np.minimum(1, (2 * home + 0.1) / (expected + 0.1))
    holds, cos = (home / home.sum(axis=0)).T @ p, centres @ centres.T
    pull = np.zeros_like(cos)
    for k, j in np.ndindex(pull.shape):
        rivals = [np.max(cos[b] - 1.2 * (1 - holds[a])) for a, b in ((k, j), (j, k))]
        lack = 1 - max(holds[k, j], holds[j, k])
        pull[k, j] = max(0, theta * lack - 3 * max(0, max(rivals) - cos[k, j]))
    return (o + soft(y, centres, (1 - member @ p) * (o @ pull))) / 2


def align(z, batch, theta, rounds, first_centres):
    """Return one alignment's cells, and its last centres and overall shifts."""
    member, y, centres = np.eye(batch.max() + 1)[batch], z, unit(first_centres(unit(z)))

    def keep(chance, seen):
        return np.maximum(0, 1 - (1.25 * chance / seen) ** 4)

    for _ in range(rounds):
        r = visits(y, centres, member, theta)
        n, last, centres = member.T @ r, centres, unit(r.T @ unit(y))
        s = n / n.sum(axis=0)

        def centred(x, s=s):
            return x - (s[:, :, None] * x).sum(axis=0)

        d = centred(np.einsum("ib,ik,id->bkd", member, r, z) / n[:, :, None])
        mean = r.T @ z / n.sum(axis=0)[:, None]
        v = (r * ((z[:, None] - mean) ** 2).sum(axis=2)).sum(axis=0) / n.sum(axis=0)
        root = np.sqrt(np.outer(n.sum(axis=1), n.sum(axis=1)))
        inverse = np.linalg.pinv((np.diag(n.sum(axis=1)) - n @ s.T) / root, 1e-9) / root
        g = inverse @ (n[:, :, None] * d).sum(axis=1)
        g *= keep(np.diag(inverse) * (n @ v) / n.sum(axis=1), (g**2).sum(axis=1))[
            :, None
        ]
        e = d - centred(g[:, None])
        u = member.T @ r**2 / n**2
        h = ((1 - 2 * s) * u + (s**2 * u).sum(axis=0)) * v
        kept = keep((n * h).sum(axis=1), (n * (e**2).sum(axis=2)).sum(axis=1))
        e *= (kept[:, None] * n / (n + 1))[:, :, None]
        y = z - np.einsum("ik,ikd->id", r, centred(g[:, None] + e)[batch])
    return y, last, g


def integrate(x, batch, theta, first_centres, new):
    """Return the integrated cells and the ``new`` ones; ``first_centres`` is k-means."""
    pilot = align(x, batch, theta, 4, first_centres)[2]
    y = align(x - pilot[batch], batch, theta, 10, first_centres)[0]
    t = np.linalg.solve(np.cov(y.T) + 8 * np.cov((x - y).T), np.cov(y.T))
    y, centres, _ = align(y @ t, batch, 0, 6, first_centres)
    r = soft(y, centres)
    means = r.T @ y / r.sum(axis=0)[:, None]
    placed = z = new @ t
    for _ in range(5):
        r = soft(placed, centres)
        offsets = np.einsum("jk,jkd->kd", r, z[:, None] - means)
        placed = z - r @ (offsets / (r.sum(axis=0) + 30)[:, None])
    return y, placed


def denoise(counts, points, k=15, batch=None):
    """Return the proportions, and with batches also their factors."""
    used = counts.any(axis=0)
    n, depth = counts[:, used].astype(float), counts.sum(axis=1, dtype=float)[:, None]
    distances = np.linalg.norm(points[:, None].astype(float) - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    a = np.zeros_like(distances)
    np.put_along_axis(a, np.argsort(distances)[:, :k], 1, axis=1)
    a = np.maximum(a, a.T)
    a /= a.sum(axis=1, keepdims=True)
    w = a @ a
    np.fill_diagonal(w, 0)
    w /= w.sum(axis=1, keepdims=True)
    exposure = depth
    for _ in range(0 if batch is None else 10):
        member = np.eye(batch.max() + 1)[batch]
        f = (member.T @ n + 5) / (member.T @ (depth * (w @ n) / (w @ exposure)) + 5)
        f /= np.exp(np.log(f[batch]).mean(axis=0))
        exposure = depth * f[batch]
    m = (w @ exposure) ** 2 / (w**2 @ exposure)

    def post(n, depth, t):
        mu = depth * t
        phi = np.maximum(0, ((n - mu) ** 2 - n).sum(axis=0) / (mu**2).sum(axis=0))
        return t * (1 + phi * n) / (1 + phi * mu)

    out = np.zeros(counts.shape)
    t = post(m / (w @ exposure) * (w @ n), m, n.sum(axis=0) / exposure.sum(axis=0))
    out[:, used] = post(n, exposure, t)
    return out if batch is None else (out, f)


def rarefied_logs(counts, target=None):
    counts = counts.astype(float)
    depth = counts.sum(axis=1)
    if target is None:
        votes = np.sort(np.repeat(depth, (counts > 0).sum(axis=1)))
        target = votes[int(np.ceil(0.02 * len(votes))) - 1]
    return np.array(
        [
            binomial_mean(n, share, np.log1p) if share <= 1 else np.log1p(n * share)
            for n, share in zip(counts, target / depth, strict=True)
        ]
    )


def contrast(x, g, h, batch):
    """Return the mean, variance and size n' of the cells in the masks ``g`` and ``h``."""
    u = np.zeros((2, len(x)))
    for b in np.unique(batch):
        sides = g & (batch == b), h & (batch == b)
        n_g, n_h = (side.sum() for side in sides)
        if n_g and n_h:
            w = n_g * n_h / (n_g + n_h)
            u[0, sides[0]], u[1, sides[1]] = w / n_g, w / n_h
    if np.isin(batch[g], batch[h]).mean() < 0.5 or u[0].sum() < min(
        20, g.sum() * h.sum() / (g.sum() + h.sum()) / 2
    ):
        u = np.array([g, h], float)
    u /= u.sum(axis=1, keepdims=True)
    return u @ x, u @ x**2 - (u @ x) ** 2, 1 / (u**2).sum(axis=1, keepdims=True)


def marker_scores(x, groups, batch, group, rivals):
    effects, specificity = [], []
    for rival in rivals:
        m, v, _ = contrast(x, groups == group, groups == rival, batch)
        effects.append((m[0] - m[1]) / np.sqrt(v.mean(axis=0) + 1e-300))
        specificity.append(np.abs(m[0] - m[1]) / (m.max(axis=0) + 1e-300))
    a = np.sort(effects)[:, -10:].mean(axis=1) ** -2
    return (
        a @ ((2 * norm.cdf(np.array(effects) / np.sqrt(2)) - 1) * specificity) / a.sum()
    )


def evidence(x, a, b, batch, graph):
    """Return the evidence for the split between the cells in the masks ``a`` and ``b``."""
    n_a, n_b, n = a.sum(), b.sum(), (a | b).sum()

    def weights(batch):
        sizes = [
            ((a & (batch == k)).sum(), (b & (batch == k)).sum())
            for k in np.unique(batch)
        ]
        return np.array([p * q / max(p + q, 1) for p, q in sizes])

    if weights(batch).sum() < n_a * n_b / n / 2:
        batch = np.zeros(len(x))

    def variance(cells):
        parts = [x[cells & (batch == k)] for k in np.unique(batch[cells])]
        return sum(((p - p.mean(axis=0)) ** 2).sum(axis=0) for p in parts) / (
            cells.sum() - len(parts)
        )

    w = weights(batch)
    delta = (
        sum(
            w_k * (x[a & (batch == k)].mean(axis=0) - x[b & (batch == k)].mean(axis=0))
            for k, w_k in zip(np.unique(batch), w, strict=True)
            if w_k
        )
        / w.sum()
    )
    v, e = variance(a | b), 1 - np.exp(-x[a | b].mean(axis=0))
    s = 1 / (v + v.mean())
    u = s * v
    small, large = (a, b) if n_a <= n_b else (b, a)
    if graph[small][:, large].sum() >= 0.02 * graph[small].sum():
        delta -= e * np.sum(s * e * delta) / np.sum(s * e**2)
    level = (n_b * np.sum(s * variance(a)) + n_a * np.sum(s * variance(b))) / n
    freedom = min(n, 2 * math.log(math.comb(n, n_a)))
    edge = level * (1 + np.sqrt(freedom * np.sum(u**2)) / u.sum()) ** 2
    return w.sum() * np.sum(s * delta**2) / edge
