"""What scanpy's users do between the calls, and the counts that they bring."""

import anndata as ad
import calls
import dense
import numpy as np
import pytest
import scanpy as sc
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import sparse
from tables import assert_close, assert_same_cells, simulate, snapshot

import scexshrink as sx


@pytest.fixture
def adata():
    adata = simulate()
    adata.X = sparse.csr_matrix(adata.X)
    return adata


def fresh(adata):
    return ad.AnnData(
        adata.X.copy(), obs=adata.obs[["label", "batch"]], var=adata.var[[]]
    )


def log_in_place(adata):
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)


@pytest.mark.parametrize("call", [calls.ca, calls.lra, calls.project])
def test_x_is_logged_between_the_calls(adata, call):
    expected = call(fresh(adata))[0]
    adata.layers["counts"] = adata.X.copy()
    sx.pp.exshrink(adata)
    log_in_place(adata)
    with pytest.raises(
        ValueError, match=r"changed since `pp.exshrink`.*layer='counts'"
    ):
        call(adata)
    assert_close(call(adata, layer="counts")[0], expected)


def test_logging_x_does_no_harm_where_the_counts_were_a_layer(adata):
    expected = calls.ca(fresh(adata))[0]
    adata.layers["counts"] = adata.X.copy()
    sx.pp.exshrink(adata, layer="counts")
    log_in_place(adata)
    assert_close(calls.ca(adata)[0], expected)


def test_x_is_replaced_by_other_counts_between_the_calls(adata):
    sx.pp.exshrink(adata)
    adata.X = adata.X * 2
    with pytest.warns(UserWarning, match="counts or the powers have changed"):
        sx.tl.ca(adata)


def test_x_is_replaced_by_the_shrunk_layer(adata):
    sx.pp.exshrink(adata)
    adata.X = adata.layers["exshrink"]
    with pytest.raises(ValueError, match="looks normalised"):
        sx.tl.ca(adata)


def test_cells_are_subset_between_the_calls(adata):
    sx.pp.exshrink(adata)
    part = adata[::-2].copy()
    assert_close(calls.ca(part)[0], calls.ca(fresh(part))[0])


def test_genes_are_subset_between_the_calls(adata):
    keep = np.arange(adata.n_vars) % 3 > 0
    sx.pp.exshrink(adata)
    assert_close(calls.ca(adata[:, keep].copy())[0], calls.ca(adata, mask_var=keep)[0])


@pytest.mark.parametrize("uns_merge", [None, "same", "first"])
def test_objects_are_concatenated_between_the_calls(adata, uns_merge):
    parts = [adata[:40].copy(), adata[40:].copy()]
    for part in parts:
        sx.pp.exshrink(part)
    joined = ad.concat(parts, uns_merge=uns_merge)
    assert_close(calls.ca(joined)[0], calls.ca(adata)[0])


def test_objects_that_were_shrunk_differently_are_concatenated(adata):
    first, second = adata[:40].copy(), adata[40:].copy()
    sx.pp.exshrink(first, beta=0.3)
    with pytest.raises(ValueError, match="do not cover all cells"):
        sx.tl.ca(ad.concat([first, second], join="outer", uns_merge="first"))
    sx.pp.exshrink(second)
    with pytest.warns(UserWarning, match="no record in `uns`"):
        sx.tl.ca(ad.concat([first, second]))


def test_embeddings_are_concatenated(adata):
    parts = [sx.tl.ca(part.copy(), 4, copy=True) for part in (adata[:40], adata[40:])]
    for uns_merge in (None, "same", "first"):
        with pytest.raises(ValueError, match=r"concatenat|merged from different"):
            sx.tl.markers(ad.concat(parts, uns_merge=uns_merge), "label")


@pytest.mark.parametrize("call", [*calls.LAYERS, *calls.EMBEDDINGS])
def test_a_call_is_repeated(adata, call):
    call(adata)
    before = snapshot(adata)
    call(adata)
    assert_equal(snapshot(adata), before)


def test_a_second_analysis_leaves_nothing_of_the_first(adata):
    options = {"flavor": "classic", "batch_key": "batch"}
    expected = sx.tl.ca(adata, 3, **options, copy=True)
    sx.tl.ca(adata)
    sx.tl.ca(adata, 3, **options)
    assert_equal(snapshot(adata), snapshot(expected))


@pytest.mark.parametrize("call", calls.LAYERS)
def test_the_shrunk_layer_is_shrunk_again(adata, call):
    sx.pp.exshrink(adata, key_added="once")
    with pytest.raises(ValueError, match=r"looks normalised.*`layer=None` for `X`"):
        call(adata, layer="once")


@pytest.mark.parametrize("call", calls.LAYERS)
@pytest.mark.parametrize("layer", ["counts", None])
def test_key_added_names_the_counts(adata, call, layer):
    adata.layers["counts"] = adata.X.copy()
    before = snapshot(adata)
    with pytest.raises(ValueError, match="would overwrite the counts"):
        call(adata, layer=layer, key_added="counts")
    assert_equal(snapshot(adata), before)


def test_key_added_names_another_functions_record(adata):
    sx.pp.exshrink(adata)
    with pytest.raises(ValueError, match="holds the record of `exshrink`"):
        sx.tl.ca(adata, key_added="exshrink")


def test_a_layer_is_the_very_same_object_as_x(adata):
    counts, expected = adata.X.copy(), calls.ca(fresh(adata))[0]
    adata.layers["counts"] = adata.X
    sx.pp.exshrink(adata, layer="counts")
    assert_close(calls.ca(adata)[0], expected)
    assert_array_equal(adata.X.toarray(), counts.toarray())
    log_in_place(adata)  # and so the layer too
    with pytest.raises(ValueError, match=r"layers\['counts'\].*X\.copy\(\)"):
        sx.tl.ca(adata)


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
