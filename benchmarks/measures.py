"""How good an embedding's neighbours are."""

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from sklearn.neighbors import NearestNeighbors

K = 15


def neighbors(points, metric="euclidean"):
    """Return each cell's 15 exact nearest neighbours, without itself."""
    search = NearestNeighbors(n_neighbors=K, metric=metric, algorithm="brute")
    return search.fit(points).kneighbors(return_distance=False)


def purity(near, labels):
    """Return the share of neighbours of a cell's label, over labels of 15 or more."""
    labels = np.asarray(labels)
    shares = pd.Series((labels[near] == labels[:, None]).mean(axis=1)).groupby(labels)
    return shares.mean()[shares.size() >= K].mean()


def mixing(near, groups):
    """Return the share of neighbours from another group, over the share by chance."""
    codes = pd.factorize(np.asarray(groups))[0]
    chance = 1 - np.sum((np.bincount(codes) / len(codes)) ** 2)
    return (codes[near] != codes[:, None]).mean() / chance


def mixing_by_label(near, labels, batches):
    """Return ``mixing`` within each label that can mix, at most 1."""
    labels, codes = np.asarray(labels), pd.factorize(np.asarray(batches))[0]
    foreign, scores = (codes[near] != codes[:, None]).mean(axis=1), {}
    for label in np.unique(labels):
        cells = labels == label
        chance = 1 - np.sum((np.bincount(codes[cells]) / cells.sum()) ** 2)
        if cells.sum() >= K and chance > 0.1:
            scores[label] = min(1, foreign[cells].mean() / chance)
    return pd.Series(scores, dtype=float)


def staying(before, after):
    """Return the share of each cell's neighbours that two embeddings have in common."""
    first, second = neighbors(before), neighbors(after)
    return (first[:, :, None] == second[:, None]).any(axis=2).mean()


def recall(predicted, labels):
    """Return the share of right labels, averaged over the labels of 15 cells or more."""
    shares = pd.Series(predicted == labels).groupby(labels)
    return shares.mean()[shares.size() >= K].mean()


def graph(points, metric="euclidean"):
    """Return an object with scanpy's graph of the exact neighbours."""
    adata = ad.AnnData(
        obsm={"points": points},
        obs=pd.DataFrame(index=np.arange(len(points)).astype(str)),
    )
    sc.pp.neighbors(adata, K, use_rep="points", metric=metric, transformer="sklearn")
    return adata


def best_match_f1(labels, clusters, most=np.inf):
    """Return the F1 of each label's best cluster, over labels of 10 to ``most`` cells."""
    table = pd.crosstab(labels, clusters).to_numpy()
    sizes = table.sum(axis=1)
    best = (2 * table / (sizes[:, None] + table.sum(axis=0))).max(axis=1)
    return pd.Series(best[(sizes >= 10) & (sizes <= most)]).mean()


def thin(adata, cells, rng):
    """Return a copy in which the cells in a mask keep a quarter of their counts."""
    thinned = adata.copy()
    counts = thinned.X
    chosen = np.repeat(cells, np.diff(counts.indptr))
    counts.data[chosen] = rng.binomial(
        np.rint(counts.data[chosen]).astype(np.int64), 0.25
    )
    counts.eliminate_zeros()
    return thinned


def thin_half(adata, seed):
    """Thin a random half of the cells; return the table and which half."""
    rng = np.random.default_rng(seed)
    half = rng.permutation(adata.n_obs) < adata.n_obs // 2
    return thin(adata, half, rng), half
