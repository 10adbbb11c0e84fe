import measures
import numpy as np
import pytest


def test_the_measures_on_a_known_layout():
    points = np.r_[np.arange(16), 1000 + np.arange(16)][:, None].astype(float)
    near, sides = measures.neighbors(points), np.arange(32) < 16
    assert measures.purity(near, sides) == 1
    assert measures.mixing(near, sides) == 0
    assert measures.mixing(near, np.arange(32) % 2) == pytest.approx(16 / 15)


def test_the_f1_takes_each_labels_best_cluster():
    labels = np.repeat(["a", "b", "rare"], [20, 10, 2])
    clusters = np.repeat([0, 1, 2], [10, 20, 2])
    assert measures.best_match_f1(labels, clusters) == pytest.approx(2 / 3)
