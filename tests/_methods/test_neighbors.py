import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors
from tables import assert_close

from scexshrink._methods.neighbors import search


@pytest.mark.parametrize(("same", "scale"), [(True, 1e-9), (False, 1e6)])
def test_the_search_in_lists_finds_nearly_all_neighbors(monkeypatch, same, scale):
    rng = np.random.default_rng(0)
    cloud = (rng.normal(size=(40_000, 30)) / np.arange(1, 31) ** 0.5).astype("f4")
    cloud[:32] += 5  # a rare type
    cloud *= scale  # outside the range of half precision
    points = cloud[::2]
    queries = points if same else cloud[1::2]
    exact = NearestNeighbors(n_neighbors=15).fit(points).kneighbors(queries[:2000])[1]
    monkeypatch.setattr(search, "EXACT_PAIRS", 0)
    monkeypatch.setattr(
        search, "_LIST", 100
    )  # as if the table were five times as large
    monkeypatch.setattr(search, "_BUDGET", 4000)
    distances, found = search.nearest(points, queries, 15)
    hits = (found[:2000, :, None] == exact[:, None]).any(axis=2)
    assert 0.95 < hits.mean() < 1
    assert hits[:15].all()
    assert_close(distances, np.linalg.norm(points[found] - queries[:, None], axis=2))


@pytest.mark.parametrize("exact_pairs", [0, 10**9])
def test_any_number_of_threads_finds_the_same(monkeypatch, on_one_thread, exact_pairs):
    points = np.random.default_rng(0).normal(size=(12_000, 12)).astype("f4")
    monkeypatch.setattr(search, "EXACT_PAIRS", exact_pairs)
    with on_one_thread():
        alone = search.nearest(points, points, 15)
    np.testing.assert_array_equal(search.nearest(points, points, 15), alone)


def test_equal_points_make_no_hubs():
    points = np.random.default_rng(0).normal(size=(3000, 5)).astype("f4")
    points[1000:] = 9
    distances, found = search.nearest_others(points, 15)
    assert np.bincount(found.ravel()).max() < 60
    assert not (found == np.arange(3000)[:, None]).any()
    assert_close(distances, np.sort(cdist(points, points))[:, 1:16])


@pytest.mark.parametrize(
    ("n_points", "n_queries", "k"),
    [(1, 1, 1), (17, 6, 17), (2500, 1027, 15), (9, 0, 2)],
)
def test_the_exact_search_finds_the_nearest(n_points, n_queries, k):
    rng = np.random.default_rng(0)
    points, queries = rng.normal(size=(n_points, 7)), rng.normal(size=(n_queries, 7))
    distances, found = search.nearest(points, queries, k)
    every = cdist(queries, points)
    np.testing.assert_array_equal(found, np.argsort(every)[:, :k])
    np.testing.assert_allclose(distances, np.sort(every)[:, :k], rtol=1e-5)


def test_a_query_whose_lists_run_out_is_searched_exactly(monkeypatch):
    # Each query then searches one list of about two points.
    monkeypatch.setattr(search, "_n_lists", lambda n_points: n_points // 2)
    for name, value in {"EXACT_PAIRS": 0, "_BUDGET": 0, "_FEWEST_PROBES": 1}.items():
        monkeypatch.setattr(search, name, value)
    points = np.random.default_rng(0).normal(size=(1000, 3)).astype("f4")
    distances = search.nearest(points, points, 15)[0]
    assert_close(distances, np.sort(cdist(points, points))[:, :15])


def test_near_ties_are_ranked_exactly():
    """Far from its list's centre, a product cannot tell a query's two nearest apart."""
    rng = np.random.default_rng(0)
    queries = (1000 * rng.normal(size=(300, 8))).astype("f4")
    points = np.vstack(
        [queries + 0.1 * rng.normal(size=(300, 8)) for _ in range(2)]
    ).astype("f4")
    found = search.nearest(points, queries, 1)[1]
    np.testing.assert_array_equal(found[:, 0], cdist(queries, points).argmin(axis=1))
