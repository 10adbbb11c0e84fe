import anndata as ad
import dense
import numpy as np
import pytest
from scipy import sparse
from tables import simulate, to_dense

import scexshrink as sx


def test_matches_the_authors_r_script(r_values):
    for case in r_values("shrinkage"):
        adata = ad.AnnData(np.array([case["counts"]]))
        sx.pp.exshrink(adata)
        assert adata.obs["exshrink_beta"].item() == pytest.approx(
            case["beta"], abs=1e-9
        )
        np.testing.assert_allclose(
            adata.layers["exshrink"][0], case["exponential"], rtol=1e-6
        )


@pytest.mark.parametrize("formula", ["published", "corrected"])
@pytest.mark.parametrize("target", ["uniform", "mean", "column", "array"])
@pytest.mark.parametrize("depth", [30, 30_000])
def test_matches_the_formula(formula, target, depth):
    adata = simulate(depth=depth)
    counts = adata.X.astype(float)
    adata.var["column"] = given = np.random.default_rng(0).uniform(1, 5, adata.n_vars)
    tau = {"uniform": np.ones(adata.n_vars), "mean": counts.sum(axis=0)}.get(
        target, given
    )
    sx.pp.exshrink(
        adata, formula=formula, target=given if target == "array" else target
    )
    beta = [dense.optimal_beta(row, tau, formula) for row in counts]
    np.testing.assert_allclose(adata.obs["exshrink_beta"], beta, atol=1e-10)
    np.testing.assert_allclose(
        adata.layers["exshrink"], dense.shrunk(counts, beta, tau), rtol=1e-6
    )


@pytest.mark.parametrize("form", ["zero", "one", "number", "column", "array", "list"])
def test_given_powers(adata, form):
    adata.obs["mine"] = mine = np.linspace(0, 1, adata.n_obs)
    beta = {
        "zero": 0,
        "one": 1,
        "number": 0.3,
        "column": "mine",
        "array": mine,
        "list": list(mine),
    }[form]
    sx.pp.exshrink(adata, beta=beta)
    wanted = np.broadcast_to(mine if form == "column" else beta, adata.n_obs)
    np.testing.assert_array_equal(adata.obs["exshrink_beta"], wanted)
    np.testing.assert_allclose(
        adata.layers["exshrink"], dense.shrunk(adata.X, wanted), rtol=1e-6
    )
    assert not np.shares_memory(adata.obs["exshrink_beta"].to_numpy(), mine)


def test_layer_key_sum_and_copy(adata):
    adata.layers["counts"], adata.X = sparse.csr_matrix(adata.X), np.zeros(adata.shape)
    result = sx.pp.exshrink(
        adata, layer="counts", key_added="p", target_sum=100, copy=True
    )
    assert "p" not in adata.layers
    assert not adata.uns
    assert list(result.uns) == ["p"]
    assert list(result.obs) == [*adata.obs, "p_beta"]
    assert result.layers["p"].dtype == np.float32
    np.testing.assert_allclose(to_dense(result.layers["p"]).sum(axis=1), 100, rtol=1e-5)


@pytest.mark.parametrize(
    ("row", "beta", "profile"),
    [
        ([0, 7, 0], 1, [0, 1, 0]),
        ([3, 3, 3], 0, [1 / 3] * 3),
        ([1, 0, 1], 0, [0.5, 0, 0.5]),
    ],
)
def test_degenerate_cells(row, beta, profile):
    adata = ad.AnnData(np.array([row]))
    sx.pp.exshrink(adata)
    assert adata.obs["exshrink_beta"].item() == beta
    np.testing.assert_allclose(adata.layers["exshrink"][0], profile, rtol=1e-6)


def test_a_formula_without_effect_is_reported(adata):
    with pytest.warns(UserWarning, match="`formula` has no effect"):
        sx.pp.exshrink(adata, beta=0.5, formula="corrected")
