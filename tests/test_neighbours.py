import numpy as np
import pytest
from tables import assert_close

from scexshrink import _neighbours


@pytest.mark.parametrize("same", [True, False])
def test_the_search_in_bins_finds_nearly_all_neighbours(monkeypatch, same):
    rng = np.random.default_rng(0)
    cloud = rng.normal(size=(12_000, 20)) / np.arange(1, 21)
    cloud[:30] += 5  # a rare type
    points = cloud[::2]
    queries = points if same else cloud[1::2]
    exact = _neighbours.nearest(points, queries, 15)[1]
    monkeypatch.setattr(_neighbours, "EXACT_PAIRS", 0)
    monkeypatch.setattr(_neighbours, "_SEARCHED", 2000)
    distances, found = _neighbours.nearest(points, queries, 15)
    hits = (found[:, :, None] == exact[:, None]).any(axis=2)
    assert 0.95 < hits.mean() < 1
    assert hits[:15].all()
    assert_close(distances, np.linalg.norm(points[found] - queries[:, None], axis=2))
