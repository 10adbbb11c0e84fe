"""Our UMAP keeps what is distinct apart, and what is near together."""

import numpy as np
import pytest
from sklearn.manifold import trustworthiness
from sklearn.neighbors import NearestNeighbors

from scexshrink._engine.groups import Groups
from scexshrink._methods import layout


@pytest.mark.parametrize("laid_out", [10_000, 300])
def test_types_stay_apart_and_a_rare_one_shows(laid_out, monkeypatch):
    monkeypatch.setattr(layout, "_LAID_OUT", laid_out)
    rng = np.random.default_rng(0)
    codes = np.repeat(np.arange(4), [1500, 800, 500, 25])
    points = rng.normal(size=(len(codes), 10)) + 10 * np.eye(10)[codes]
    places = layout.umap(points, Groups.numbered(codes))
    near = (
        NearestNeighbors(n_neighbors=15).fit(places).kneighbors(return_distance=False)
    )
    is_own = (codes[near] == codes[:, None]).mean(axis=1)
    assert min(is_own[codes == k].mean() for k in range(4)) > 0.99


def test_a_ring_is_not_torn_or_folded():
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 800)
    points = np.c_[np.cos(angles), np.sin(angles), rng.normal(0, 0.02, (800, 5))]
    assert trustworthiness(points, layout.umap(points, None), n_neighbors=30) > 0.99
