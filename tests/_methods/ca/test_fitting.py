import anndata as ad
import calls
import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from tables import assert_close, assert_same_cells, fresh, simulate

import scexshrink as sx


@pytest.fixture
def adata():
    adata = simulate()
    adata.X = sparse.csr_matrix(adata.X)
    return adata


@pytest.mark.parametrize(
    ("dtype", "largest"),
    [("u1", 255), ("u2", 65_535), ("f2", 2048), ("i4", 2**31 - 1), ("i8", 2**40)],
)
def test_sums_that_overflow_the_dtype(dtype, largest):
    counts = simulate(30, 400, depth=4000).X.astype(float)
    counts = np.minimum(np.ceil(counts * largest / 20), largest)
    adata = ad.AnnData(counts.astype(dtype))
    assert counts.sum(axis=1).min() > 32 * largest
    betas = [dense.optimal_beta(row) for row in counts]
    assert_allclose(calls.exshrink(adata)[0], dense.shrunk(counts, betas), rtol=1e-6)
    assert_same_cells(calls.ca(adata)[0], dense.ca(counts, 4).cells)
    assert_same_cells(
        calls.lra(adata)[0], dense.lra(counts[:, counts.any(axis=0)], 4).cells
    )


def test_an_unfiltered_matrix_of_mostly_empty_droplets():
    cells = simulate(300, 600, depth=2000)
    rng, soup = np.random.default_rng(0), cells.X.sum(axis=0, dtype=float)
    droplets = rng.multinomial(rng.poisson(0.7, 20_000), soup / soup.sum())
    adata = ad.AnnData(sparse.csr_matrix(np.vstack([cells.X, droplets])))
    n_empty = np.count_nonzero(droplets.sum(axis=1) == 0)
    for call in (sx.pp.exshrink, sx.tl.ca):
        with pytest.warns(UserWarning, match=f"{n_empty} of 20300 cells are empty"):
            call(adata)
    assert np.isfinite(adata.obsm["X_ca"]).all()
    points, label = adata.obsm["X_ca"][:300], cells.obs["label"].cat.codes.to_numpy()
    centres = np.array([points[label == t].mean(axis=0) for t in range(3)])
    assert_array_equal(
        np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1), label
    )


def test_a_batch_has_one_cell(adata):
    adata.obs["batch"] = ["lone"] + ["rest"] * 89
    with pytest.warns(UserWarning, match="1 of the batches have only one cell"):
        cells = calls.ca(adata, batch_key="batch")[0]
    assert_allclose(cells[0], 0, atol=1e-6)
    assert_same_cells(
        cells, dense.ca(adata.X.toarray(), 4, batch=adata.obs["batch"]).cells
    )


def test_a_category_has_no_cell(adata):
    expected = calls.ca(fresh(adata), batch_key="batch")[0]
    for name in ("batch", "label"):
        column = adata.obs[name].cat
        adata.obs[name] = column.set_categories(["unused", *column.categories])
    assert_close(calls.ca(adata, batch_key="batch")[0], expected)
    sx.tl.markers(adata, "label")
    assert adata.uns["ca_markers"]["names"].dtype.names == ("type0", "type1", "type2")


def test_a_batch_has_only_empty_cells(adata):
    expected = calls.ca(fresh(adata), batch_key="batch")[0]
    empty = ad.AnnData(
        sparse.csr_matrix((2, 120)), obs={"batch": ["c", "c"]}, var=adata.var
    )
    with pytest.warns(UserWarning, match="2 of 92 cells are empty"):
        cells = calls.ca(ad.concat([adata, empty]), batch_key="batch")[0]
    assert_close(cells[:90], expected)
