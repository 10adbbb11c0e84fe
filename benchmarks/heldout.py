"""Ask whether shrinkage denoises, on any folder of .h5ad files with counts in X.

    python benchmarks/heldout.py FOLDER

Each cell's counts are split in two at random. An estimate from one half is compared
with the proportions of the other, less the error that their own sampling explains.
"""

import argparse
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from report import markdown
from scipy import sparse

from scexshrink import estimators

MOST_CELLS = 500  # the James–Stein estimate is dense
FEWEST_CELLS = 100


def errors(counts, rng):
    """Return each estimator's squared error, over that of plain proportions."""
    seen = rng.binomial(counts, 0.5)
    enough = (seen.sum(axis=1) > 1) & ((counts - seen).sum(axis=1) > 1)
    seen, held = seen[enough], (counts - seen)[enough]
    truth = estimators.empirical(held)
    noise = estimators.james_stein_risk(held, 0).sum()

    def error(estimate):
        return np.sum((estimate - truth) ** 2) - noise

    plain = error(estimators.empirical(seen))
    to_mean = estimators.james_stein(seen, target=seen.sum(axis=0))
    return {
        "exponential": error(estimators.exponential(seen)) / plain,
        "James–Stein toward the mean": error(to_mean) / plain,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder, rows = parser.parse_args().folder, {}
    for path in sorted(folder.glob("*.h5ad")):
        counts, rng = sparse.csr_array(ad.read_h5ad(path).X), np.random.default_rng(0)
        if counts.shape[0] < FEWEST_CELLS:
            continue
        sample = counts[rng.permutation(counts.shape[0])[:MOST_CELLS]].toarray()
        rows[path.stem] = {
            "median β*": np.median(estimators.optimal_beta(counts)),
            **errors(np.rint(sample).astype(np.int64), rng),
        }
    if not rows:
        parser.error(f"{folder} has no .h5ad file of {FEWEST_CELLS} cells or more")
    print(markdown(pd.DataFrame(rows).T, "{:#.3g}"))


if __name__ == "__main__":
    main()
