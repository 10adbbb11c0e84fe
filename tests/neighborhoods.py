"""How well an embedding's 15 nearest neighbours agree with labels and batches."""

import numpy as np
from sklearn.neighbors import NearestNeighbors


def nearest(points):
    return NearestNeighbors(n_neighbors=15).fit(points).kneighbors()[1]


def purity(near, labels):
    labels = np.asarray(labels)
    shares = [labels[near[labels == name]] == name for name in np.unique(labels)]
    return np.mean([share.mean() for share in shares if len(share) >= 15])


def foreign_and_chance(near, groups, cells):
    chance = 1 - np.sum(
        (np.unique(groups[cells], return_counts=True)[1] / cells.sum()) ** 2
    )
    return np.mean(groups[near[cells]] != groups[cells, None]), chance


def mixing(near, groups):
    return np.divide(
        *foreign_and_chance(near, np.asarray(groups), np.full(len(near), True))
    )


def batch_mixing(near, labels, batches):
    labels, batches = np.asarray(labels), np.asarray(batches)
    types = [labels == name for name in np.unique(labels)]
    pairs = [
        foreign_and_chance(near, batches, cells) for cells in types if cells.sum() >= 15
    ]
    return np.mean([min(1, seen / chance) for seen, chance in pairs if chance > 0.1])
