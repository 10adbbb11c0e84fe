import anndata as ad
import dask.array as da
import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import scexshrink as sx
from scexshrink import estimators, simplex


@pytest.mark.parametrize("target", ["uniform", "mean"])
def test_the_james_stein_layer(adata, target):
    counts = adata.X.astype(float)
    tau = simplex.closure(counts.sum(axis=0) if target == "mean" else np.ones(120))
    lambdas, mixed = zip(*(dense.james_stein(row, tau) for row in counts), strict=True)
    result = sx.pp.james_stein(adata, target=target, key_added="js", copy=True)
    assert "js" not in adata.layers
    assert result.layers["js"].dtype == np.float32
    assert_allclose(result.layers["js"], mixed, rtol=1e-6)
    assert_allclose(result.obs["js_lambda"], lambdas, rtol=1e-10)


def test_a_large_dense_result_is_refused_with_its_size():
    counts = sparse.eye_array(30_000, format="csr")
    with pytest.raises(MemoryError, match=r"need 3\.6 GB .* limit is 2\.0 GB"):
        sx.pp.james_stein(ad.AnnData(counts))
    with pytest.raises(MemoryError, match=r"need 7\.2 GB"):
        estimators.james_stein(counts)
    lazy = ad.AnnData(da.from_array(counts, chunks=(1000, -1), asarray=False))
    sx.pp.james_stein(lazy)
    assert_allclose(lazy.layers["james_stein"][:2].compute().sum(axis=1), 1, rtol=1e-5)
