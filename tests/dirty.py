"""Simulated captures with known dirt, and their files as Cell Ranger writes them."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import io, sparse

N_GENES = 1000
N_MITO = 10
#: Each type has these genes at a high level.
MARKERS = {f"type{k}": [f"g{j}" for j in range(20 * k, 20 * k + 8)] for k in range(4)}
INDUCED = [f"g{j}" for j in range(100, 120)]


def _profiles(treated):
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1, N_GENES) * rng.lognormal(0, 0.5, (4, N_GENES))
    rates[:, :80] = np.kron(np.eye(4) * 15, np.ones(20)) + 0.01
    rates[0, 100:120] *= 5 if treated else 1
    rates[:, -N_MITO:] = 0.03 * rates.sum(axis=1, keepdims=True) / N_MITO
    return rates / rates.sum(axis=1, keepdims=True)


def capture(
    n_cells=600, *, torn=0.1, n_empty=120, n_tiny=0, special=None, treated=False, seed=0
):
    """Return cells of four types and then droplets, with `obs["truth"]`."""
    rng = np.random.default_rng(seed)
    profiles = _profiles(treated)
    label = rng.integers(4, size=n_cells)
    means = profiles[label] * 3000 * rng.lognormal(0, 0.3, (n_cells, 1))
    is_special = (label == 1) & (special is not None)
    if special == "small":
        means[is_special] *= 0.15
    means[is_special, -N_MITO:] *= 6 if special == "rich" else 1
    is_torn = rng.random(n_cells) < torn
    means[is_torn, :-N_MITO] *= rng.uniform(0.05, 0.25, (is_torn.sum(), 1))
    depths = np.r_[rng.uniform(200, 600, n_empty), rng.uniform(5, 40, n_tiny)]
    soup = np.outer(depths, profiles.mean(axis=0))
    counts = sparse.csr_matrix(rng.poisson(np.vstack([means, soup])), dtype=np.float32)
    truth = np.select([is_torn, is_special], ["damaged", "special"], "sound")
    obs = pd.DataFrame(
        {
            "truth": [*truth, *["empty"] * n_empty, *["tiny"] * n_tiny],
            "label": [f"type{k}" for k in label] + ["none"] * len(depths),
        },
        [f"cell{i}" for i in range(counts.shape[0])],
    )
    genes = [f"g{j}" for j in range(N_GENES - N_MITO)] + [
        f"MT-{j}" for j in range(N_MITO)
    ]
    return ad.AnnData(counts, obs, pd.DataFrame(index=genes))


def dirty_samples(n_tiny=0):
    """Return six samples, of which the odd ones are treated and "s3" has failed."""
    return {
        f"s{k}": capture(
            250,
            torn=0.6 if k == 3 else 0.05,
            n_empty=25,
            n_tiny=n_tiny,
            treated=k % 2,
            seed=k,
        )
        for k in range(6)
    }


def dirty_study():
    return ad.concat(dirty_samples(), label="sample", index_unique="-")


def write_sample(barcodes, folder, *, raw=True):
    called = barcodes[barcodes.obs["truth"] != "tiny"]
    for word, own in {"filtered": called, **({"raw": barcodes} if raw else {})}.items():
        path = folder / f"outs/{word}_feature_bc_matrix"
        path.mkdir(parents=True)
        io.mmwrite(path / "matrix.mtx", own.X.T.astype(int))
        (path / "barcodes.tsv").write_text("\n".join(own.obs_names))
        (path / "features.tsv").write_text(
            "\n".join(f"ID{g}\t{g}" for g in own.var_names)
        )
