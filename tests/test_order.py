"""The same cells give the same answer, in any order and under any names."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from tables import simulate, study

import scexshrink as sx


def analysed(adata):
    sx.pp.recipe(adata, "batch")
    sx.tl.cluster(adata)
    return adata


@pytest.mark.parametrize("is_large", [False, True])
def test_another_order_changes_no_bit(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr("scexshrink._methods.ca.plan.SMALL", 0)
        monkeypatch.setattr("scexshrink._methods.integration.study._SAMPLE", 300)
        monkeypatch.setattr("scexshrink._methods.clusters.communities.CHAINED_FROM", 0)
    adata = study(2400, 700)
    adata.X = sparse.csr_matrix(adata.X)
    order = np.random.default_rng(0).permutation(adata.n_obs)
    other = adata[order].copy()
    other.obs_names = [f"x{i}" for i in range(other.n_obs)]
    other.obs["batch"] = (
        other.obs["batch"].map({"a": "z", "b": "y", "c": "x"}).astype(str)
    )
    wanted = analysed(adata)[order]
    analysed(other)
    assert_array_equal(other.obsm["X_ca_integrated"], wanted.obsm["X_ca_integrated"])
    assert (other.obsp["connectivities"] != wanted.obsp["connectivities"]).nnz == 0
    assert_array_equal(other.obs["cluster_state"], wanted.obs["cluster_state"])


def test_stability_is_the_match_with_other_seeds_and_is_low_in_a_gradient():
    adata = simulate(1200, 300, 2, depth=2000)
    is_graded = (adata.obs["label"] == "type0").to_numpy()
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, (is_graded.sum(), 1))
    rates = 4 * np.exp(2 * np.cos(angles - np.linspace(0, 2 * np.pi, 100)))
    adata.X[is_graded, 200:] = rng.poisson(rates)
    sx.pp.recipe(adata)
    sx.tl.cluster(adata, 4)
    table = sx.get.clusters(adata)
    indices = []
    for seed in range(1, 6):
        other = sx.tl.cluster(adata, 4, rng=seed, copy=True).obs["cluster"]
        indices.append(
            [
                max(
                    np.sum(own & (other == b)) / np.sum(own | (other == b))
                    for b in set(other)
                )
                for own in (adata.obs["cluster"] == a for a in table.index)
            ]
        )
    np.testing.assert_allclose(table["stability"], np.mean(indices, axis=0))
    distinct = adata.obs["cluster"][~is_graded].mode()[0]
    assert table["stability"][distinct] > 0.99
    assert table["stability"].min() < 0.75
    assert "stability" not in sx.get.clusters(adata, "label")
