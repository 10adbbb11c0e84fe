import dense
import numpy as np
import pytest
from scipy import stats
from tables import simulate, thin_half, to_dense

import scexshrink as sx


@pytest.mark.parametrize("target", [None, 40, 400.5, 20_000])
def test_it_matches_the_formula(target):
    adata = simulate()
    adata.X[::9] = simulate(depth=300_000).X[::9]
    sx.pp.rarefy(adata, target_depth=target)
    wanted = dense.rarefied_logs(adata.X, target)
    np.testing.assert_allclose(adata.layers["rarefied"], wanted, rtol=2e-5)


def test_real_cells_match_the_formula(real):
    adata = real("pbmc3k")[:100].copy()
    sx.pp.rarefy(adata)
    wanted = dense.rarefied_logs(to_dense(adata.X))
    np.testing.assert_allclose(to_dense(adata.layers["rarefied"]), wanted, rtol=2e-5)


def test_thinned_cells_have_the_same_means(cells):
    adata, half = thin_half(cells)
    values = to_dense(sx.pp.rarefy(adata, copy=True).layers["rarefied"])
    common = values.mean(axis=0) > 0.05
    p_values = stats.ttest_ind(
        values[half][:, common], values[~half][:, common], equal_var=False
    ).pvalue
    assert stats.false_discovery_control(p_values).min() > 0.05


def test_it_overwrites_only_its_own_layer(adata):
    adata.layers["counts"] = adata.X.copy()
    with pytest.raises(ValueError, match="would overwrite"):
        sx.pp.rarefy(adata, key_added="counts")
    for depth in (100, 50):
        sx.pp.rarefy(adata, target_depth=depth)
    assert adata.uns["rarefied"]["target_depth"] == 50
    with pytest.raises(ValueError, match="must hold counts"):
        sx.tl.ca(adata, layer="rarefied")
