"""Measure how far the answer moves with the order of the cells, and with the seed.

    python benchmarks/orders.py [FOLDER] [--cells N]

FOLDER needs the ten labelled tables. The atlas is shuffled too, in memory and on disk.
"""

import argparse
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import atlas
import data
import numpy as np
import pandas as pd
import scanpy as sc
from clusters import simulate
from report import markdown
from sklearn.metrics import adjusted_rand_score
from timing import row

import scexshrink as sx


def shuffled(adata):
    """Return the cells in another order, with other names for them and their batches."""
    order = np.random.default_rng(0).permutation(adata.n_obs)
    other = adata[order].copy()
    other.obs_names = [f"x{i}" for i in range(adata.n_obs)]
    other.obs["batch"] = pd.factorize(other.obs["batch"])[0].astype(str)
    return other, order


def analysed(adata):
    batch_key = "batch" if adata.obs["batch"].nunique() > 1 else ()
    adata = sx.pp.recipe(adata, batch_key, copy=True)
    sx.tl.cluster(adata)
    return adata


def broken_up(adata, seed):
    """Return each cluster's best Jaccard index with the clusters of another seed."""
    other = sx.tl.cluster(adata, rng=seed, copy=True).obs["cluster"]
    shared = pd.crosstab(adata.obs["cluster"], other).to_numpy()
    sizes = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0)
    return (shared / (sizes - shared)).max(axis=1)


def on_table(adata):
    """Return how two orders agree, and each cluster's stability and fate in new seeds."""
    if "batch" not in adata.obs:
        adata.obs["batch"] = "all"
    other, order = shuffled(adata)
    both = [sx.pp.quality(each, "batch", copy=True) for each in (adata, other)]
    verdicts = [each.obs["quality"].to_numpy() for each in both]
    first, second = (analysed(each[each.obs["quality"] == "cell"]) for each in both)
    clusters = first.obs["cluster"].astype(str).reindex(adata.obs_names[order]).dropna()
    agreement = {
        "verdicts that agree": np.mean(verdicts[0][order] == verdicts[1]),
        "ARI of the clusters": adjusted_rand_score(clusters, second.obs["cluster"]),
    }
    # These seeds are not those of `stability`.
    fate = np.mean([broken_up(first, seed) for seed in (11, 12, 13)], axis=0)
    return agreement, np.column_stack([sx.get.clusters(first)["stability"], fate])


def on_atlas(source, n_cells):
    study = atlas.in_batches(atlas.build(source, n_cells))
    other, order = shuffled(study)
    first, second = (analysed(each).obs["cluster"] for each in (study, other))
    row(
        "the atlas in memory: ARI",
        f"{adjusted_rand_score(first.iloc[order], second):.3f}",
    )
    with TemporaryDirectory() as folder:
        other.write_h5ad(f"{folder}/other.h5ad")
        lazy = ad.experimental.read_lazy(
            f"{folder}/other.h5ad", load_annotation_index=True
        )
        lazy.obs = other.obs
        third = analysed(lazy).obs["cluster"]
    row(
        "the atlas on disk: ARI", f"{adjusted_rand_score(first.iloc[order], third):.3f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument(
        "--cells", type=int, default=100_000, help="of the atlas; 0 for none"
    )
    args = parser.parse_args()
    folder = args.folder or data.required(data.LABELLED)
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    found = {
        name: on_table(ad.read_h5ad(folder / f"{name}.h5ad")) for name in data.LABELLED
    }
    agreement = pd.DataFrame({name: own[0] for name, own in found.items()})
    print(f"### Two orders\n\n{markdown(agreement.T)}\n")
    stability, fate = np.vstack([own[1] for own in found.values()]).T
    for what, chosen in [("break up", fate < 0.6), ("keep", fate > 0.9)]:
        n_low = np.count_nonzero(stability[chosen] < 0.75)
        row(
            f"clusters that new seeds {what}: stability under 0.75",
            f"{n_low} of {chosen.sum()}",
        )
    source = atlas.read_labelled(folder / "pbmc_facs.h5ad")
    types = simulate(source, 5, 3000, 1)
    types.obs["batch"] = "all"
    least = sx.get.clusters(analysed(types))["stability"].min()
    row("five simulated types: the least stability", f"{least:.3f}")
    if args.cells:
        on_atlas(source, args.cells)


if __name__ == "__main__":
    main()
