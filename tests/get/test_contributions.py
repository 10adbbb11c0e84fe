import anndata as ad
import numpy as np
import pytest
from from_r import SMOKE
from numpy.testing import assert_allclose
from tables import simulate

import scexshrink as sx

axes = pytest.mark.parametrize("axis", ["obs", "var"])


def assert_complete(table):
    assert_allclose(table.filter(like="contribution_").sum(axis=0), 1, rtol=1e-6)
    assert_allclose(table.filter(like="cos2_").sum(axis=1), 1, rtol=1e-4)
    assert_allclose(table["quality"], 1, rtol=1e-4)
    assert_allclose(table[["mass", "inertia_ratio"]].sum(), 1, rtol=1e-6)


@axes
def test_smoke_matches_r(axis):
    smoke, r = ad.AnnData(np.array(SMOKE["counts"])), SMOKE
    sx.tl.ca(smoke, flavor="classic", beta=1)
    table = sx.get.contributions(smoke, axis=axis)
    assert_complete(table)
    if axis == "obs":
        mass, squares = r["row_masses"], np.square(r["row_principal"]) / r["inertias"]
    else:
        mass, squares = r["column_masses"], np.square(r["column_standard"])
    assert_allclose(table.filter(like="contribution_").T, mass * squares.T, rtol=1e-6)
    assert table.index.equals(getattr(smoke, f"{axis}_names"))


@axes
@pytest.mark.parametrize("flavor", ["depth", "chipower", "classic", None])
def test_shares_sum_to_one_for_every_analysis(flavor, axis):
    adata = simulate(20, 40, depth=3000)
    if flavor:
        sx.tl.ca(adata, flavor=flavor, key_added="k")
    else:
        sx.tl.lra(adata, key_added="k")
    assert_complete(sx.get.contributions(adata, axis=axis, key="k"))


@axes
def test_neither_damping_nor_later_axes_change_them(adata, axis):
    few, many = sx.tl.ca(adata, 2, copy=True), sx.tl.ca(adata, denoise=False, copy=True)
    assert few.uns["ca"]["damping"].max() < 1
    few, many = (sx.get.contributions(each, axis=axis) for each in (few, many))
    shared = few.columns.drop("quality")
    assert_allclose(few[shared], many[shared], atol=1e-6)
