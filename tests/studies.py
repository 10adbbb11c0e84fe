"""Simulated studies of any design, with cells or only their numbers."""

from functools import partial

import anndata as ad
import dense_changes
import numpy as np
import pandas as pd
from scipy import sparse

import scexshrink as sx

genes = partial(sx.tl.compare_genes, condition_key="condition", replicate_key="donor")
shares = partial(
    sx.tl.compare_shares,
    condition_key="condition",
    replicate_key="donor",
    groupby="label",
)
#: The direction in which each of the first genes changes.
PLANTED = np.resize([1, -1], 20)
AB = np.repeat(["a", "b"], 6)
#: Each design's samples, and the keywords that ask its question.
DESIGNS = {
    "unpaired": ({"condition": AB, "donor": range(12)}, {}),
    "paired": ({"condition": AB, "donor": [*range(6)] * 2}, {}),
    "partly paired": (
        {"condition": AB[1:], "donor": [0, 1, 2, 3, 4, 0, 1, 2, 5, 6, 7]},
        {},
    ),
    "trend": (
        {"condition": np.linspace(0, 1, 10), "donor": range(10)},
        {"trend": True},
    ),
    "doses within donors": (
        {"condition": np.resize([0, 0.5, 1], 13), "donor": np.arange(13) // 3},
        {"trend": True},
    ),
    "interaction": (
        {"condition": list("ab") * 8, "level": list("xxyy") * 4, "donor": range(16)},
        {"interaction": "level"},
    ),
    "split plot": (
        {
            "condition": list("ab") * 8,
            "level": list("xxyy") * 4,
            "donor": np.arange(16) // 2,
        },
        {"interaction": "level"},
    ),
    "both within donors": (
        {
            "condition": list("ab") * 8,
            "level": list("xxyy") * 4,
            "donor": np.arange(16) // 4,
        },
        {"interaction": "level"},
    ),
}


def term_of(sheet):
    """Return what the planted change is multiplied with in each sample."""
    condition = sheet["condition"]
    term = condition if condition.dtype.kind in "if" else condition == "b"
    return term.to_numpy(float) * np.asarray(sheet.get("level", "y") == "y")


def trial(
    samples="unpaired",
    *,
    n_genes=300,
    n_cells=60,
    change=0.0,
    donors=0.1,
    main_effects=0.0,
    batch=0.0,
    seed=0,
):
    """Return two types in the samples of a design; the first 20 genes have the change."""
    rng = np.random.default_rng(seed)
    sheet = pd.DataFrame(DESIGNS[samples][0] if isinstance(samples, str) else samples)
    n = len(sheet)
    sheet["site"] = np.arange(n) % 6 < np.where(np.arange(n) < n / 2, 4, 2)
    sheet["age"] = rng.uniform(20, 80, n)
    donor = pd.factorize(sheet["donor"])[0]
    logs = rng.normal(0, 1, n_genes) + rng.normal(0, 0.1, (n, n_genes))
    logs += rng.normal(0, donors, (n, n_genes))[donor]
    logs += np.outer(sheet["site"], rng.normal(0, batch, n_genes))
    for factor in (
        (sheet["condition"] == "b", sheet["level"] == "y") if main_effects else ()
    ):
        effects = rng.normal(0, main_effects, n_genes) * (rng.random(n_genes) < 1 / 3)
        logs += np.outer(factor, effects)
    logs[:, :20] += np.outer(term_of(sheet), change * np.log(2) * PLANTED)
    sample = np.repeat(np.arange(n), rng.poisson(n_cells, n))
    rates = np.exp(logs[sample] + rng.normal(0, 0.3, (len(sample), 1)))
    obs = sheet.iloc[sample].reset_index(drop=True).rename(index=str)
    obs["donor"] = obs["donor"].astype(str)
    obs["label"] = np.resize(["T", "B"], len(sample))
    counts = rng.poisson(rates * rng.gamma(3, 1 / 3, rates.shape))
    return ad.AnnData(sparse.csr_matrix(counts), obs)


def summed(adata):
    """Return a bulk table of a trial's samples."""
    members = adata.obs.groupby(["condition", "donor"]).indices.values()
    counts = np.array([np.ravel(adata.X[rows].sum(axis=0)) for rows in members])
    return ad.AnnData(counts, adata.obs.iloc[[rows[0] for rows in members]])


def census(numbers, names=None, **columns):
    """Return cells without counts, from samples × types; the second half is treated."""
    sample, label = np.nonzero(numbers)
    sample, label = (np.repeat(x, numbers[numbers > 0]) for x in (sample, label))
    obs = {
        "donor": sample,
        "condition": np.where(sample >= len(numbers) / 2, "b", "a"),
        "label": label.astype(str) if names is None else np.asarray(names)[label],
    }
    obs |= {name: np.asarray(values)[sample] for name, values in columns.items()}
    return ad.AnnData(obs=pd.DataFrame(obs).rename(index=str))


def numbers(n_types=8, seed=0, n_samples=12):
    rng = np.random.default_rng(seed)
    means = np.geomspace(800, 30, n_types) * rng.lognormal(0, 0.2, (n_samples, n_types))
    return rng.poisson(means)


def called(table):
    return table["pvals_adj"] < 0.05


def planted_rows(table):
    return table.set_index("names").loc[np.arange(20).astype(str)]


def literal_fit(cells, options, covariates=None):
    """Return the literal fit of a trial, its sums, and the samples on the upper side."""
    by_sample = cells.obs.groupby("age")  # which each sample has its own of
    counts = [cells.X[rows].toarray() for rows in by_sample.indices.values()]
    sheet = by_sample.first().reset_index()
    x, arm = (
        np.c_[sheet[[covariates] if covariates else []] / 100, term_of(sheet)],
        None,
    )
    upper = (
        sheet["condition"] > 0.5 + 1e-9
        if "trend" in options
        else sheet["condition"] == "b"
    )
    if "interaction" in options:
        x = np.c_[upper, sheet["level"] == "y", x]
        arm = (x[:, 0] + 2 * x[:, 1]).astype(int)
    y = np.array([n.sum(axis=0) for n in counts])
    psi, m = dense_changes.cell_noise(counts)
    n_largest = len(y) if "trend" in options else 2 * upper.value_counts().min()
    donor = sheet["donor"].to_numpy(str)
    fit = dense_changes.changes(y, donor, x, n_largest, arm=arm, psi=psi, m=m)
    return fit, y, upper
