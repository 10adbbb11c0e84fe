import anndata as ad
import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from tables import assert_same_cells, simulate, snapshot, to_dense

import scexshrink as sx


def correlation(first, second):
    first, second = (x - x.mean(axis=0, dtype=float) for x in (first, second))
    return (
        linalg.svdvals(first.T @ second).sum()
        / linalg.norm(first)
        / linalg.norm(second)
    )


def check(adata, k, pseudocount):
    counts = to_dense(adata.X).astype(float)
    expected = dense.lra(counts[:, counts.any(axis=0)], k, pseudocount)
    sx.tl.lra(adata, k, pseudocount=pseudocount)
    assert_allclose(adata.uns["lra"]["inertia"], expected.inertia, rtol=1e-4)
    assert_allclose(adata.uns["lra"]["total_inertia"], expected.total, rtol=1e-5)
    assert_same_cells(adata.obsm["X_lra"], expected.cells)
    assert not adata.varm["lra"][~counts.any(axis=0)].any()


@pytest.mark.parametrize("shape", [(90, 120), (600, 800), (800, 600)])
@pytest.mark.parametrize("pseudocount", [1, 0.1])
def test_matches_a_dense_svd(shape, pseudocount):
    adata = simulate(*shape)
    adata.X = sparse.csr_matrix(adata.X)
    check(adata, 10, pseudocount)


@pytest.mark.parametrize("name", ["pbmc3k", "kotliarov_adt", "globalpatterns"])
def test_real_tables_match_a_dense_svd(real, name):
    check(real(name)[:600].copy(), 20, 1)


def test_no_pseudocount_needs_a_table_without_zeros(adata):
    with pytest.raises(ValueError, match=r"has zeros.*positive `pseudocount`"):
        sx.tl.lra(adata, pseudocount=0)
    adata.X += 1
    check(adata, 5, 0)


def test_is_the_limit_of_chipower(real):
    author = real("author")
    filled = ad.AnnData(to_dense(author.X) + 1)
    sx.tl.lra(author)
    sx.tl.ca(filled, flavor="chipower", beta=0.001)
    limit, powered = author.obsm["X_lra"], filled.obsm["X_ca"]
    assert linalg.norm(powered) == pytest.approx(linalg.norm(limit), rel=2e-3)
    assert correlation(limit, powered) > 0.9999


def test_procrustes_power_matches_the_formula():
    adata = simulate(40, 30, depth=3000)
    before, limit = snapshot(adata), dense.lra(adata.X.astype(float), 4, 0.5).cells
    scores = sx.tl.procrustes_power(adata, powers=[1, 0.3], n_comps=4, pseudocount=0.5)
    np.testing.assert_equal(snapshot(adata), before)
    for power in (1, 0.3):
        powered = dense.ca(adata.X, 4, "chipower", power).cells
        assert scores[power] == pytest.approx(correlation(limit, powered), abs=1e-6)


def test_without_zeros_the_smallest_power_is_best(adata):
    adata.X += 1
    scores = sx.tl.procrustes_power(adata, n_comps=5, pseudocount=0)
    assert scores.idxmax() == scores.index.min()
    assert scores.max() > 0.999 > scores.min()
