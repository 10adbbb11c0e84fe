import tracemalloc

import anndata as ad
import dense
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from tables import round_trip, simulate, snapshot, study, to_dense

import scexshrink as sx


@pytest.fixture
def adata():
    return sx.tl.ca(simulate(), 5, copy=True)


def assert_matches(adata, counts, key="X_ca", k=15):
    wanted = dense.denoise(to_dense(counts), adata.obsm[key], k)
    np.testing.assert_allclose(adata.layers["denoised"], wanted, rtol=2e-4, atol=1e-9)


@pytest.mark.parametrize("flavor", ["depth", "rarefied", "chipower", "classic"])
@pytest.mark.parametrize("k", [3, 15])
def test_it_matches_the_formula(flavor, k):
    adata = simulate()
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    mask = np.arange(120) % 4 > 0
    sx.tl.ca(adata, 5, layer="counts", flavor=flavor, mask_var=mask, key_added="mine")
    sx.tl.denoise(adata, key="mine", n_neighbors=k)
    assert adata.layers["denoised"].dtype == np.float32
    assert_matches(adata, adata.layers["counts"], "mine", k)


@pytest.mark.parametrize("name", ["pbmc3k", "li_celllines"])
def test_real_cells_match_the_formula(real, name):
    adata = real(name)[:200].copy()
    sx.tl.ca(adata)
    sx.tl.denoise(adata)
    assert_matches(adata, adata.X)


def test_a_subset_is_denoised_within_itself(adata):
    part = adata[::2, 10:].copy()
    with pytest.warns(UserWarning, match="Genes were cut"):
        sx.tl.denoise(part)
    assert_matches(part, part.X)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # in scanpy's plots
def test_some_genes_are_those_columns_and_can_be_drawn(adata, tmp_path):
    adata.obsm["X_umap"], genes = adata.obsm["X_ca"][:, :2].copy(), ["g9", "g2"]
    before = snapshot(adata)
    few = sx.get.denoised(adata, genes)
    assert len(sc.pl.umap(few, color=[*genes, "label"], show=False)) == 3
    few.obsm["X_ca"][:], few.obs.iloc[0, -1] = 0, 0
    np.testing.assert_equal(snapshot(adata), before)
    for _ in range(2):
        sx.tl.denoise(adata)
    stored = round_trip(adata, tmp_path / "a.h5ad")
    np.testing.assert_allclose(few.X, stored[:, genes].layers["denoised"], rtol=1e-6)
    with pytest.raises(ValueError, match="smoothed"):
        sx.pp.exshrink(adata, layer="denoised")


def test_empty_cells_stay_empty_and_change_nothing(adata):
    padded = ad.concat([simulate(5), adata], index_unique="-")
    padded.X[:5] = 0
    for call in (lambda a: sx.tl.ca(a, 5), sx.tl.denoise):
        with pytest.warns(UserWarning, match="5 of 95 cells are empty"):
            call(padded)
    assert not padded.layers["denoised"][:5].any()
    assert_matches(padded[5:], adata.X)


@pytest.mark.parametrize("n_cells", [2, 3, 15])
def test_fewer_cells_than_neighbors(adata, n_cells):
    with pytest.warns(UserWarning, match=f"n_neighbors={n_cells - 1}"):
        values = sx.get.denoised(adata[:n_cells], adata.var_names).X
    np.testing.assert_allclose(values.sum(axis=1), 1, atol=0.2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: sx.get.denoised(a, ["g1", "CD4"]), "not in `var_names`: 'CD4'"),
        (lambda a: sx.get.denoised(a, []), "a name or a list"),
        (
            lambda a: sx.get.denoised(a[:, [0, 0, 1]], "g0"),
            "Run `tl.ca` again|make_unique",
        ),
        (lambda a: sx.get.denoised(a[:1], "g0"), "Fewer than two cells"),
        (lambda a: sx.tl.denoise(a, n_neighbors=0), "positive integer"),
        (lambda a: sx.tl.denoise(sx.tl.lra(a, copy=True), key="lra"), "Only `tl.ca`"),
        (lambda a: sx.tl.denoise(a, key="none"), "Run `tl.ca` first"),
        (lambda a: sx.tl.denoise(a, layer="other"), "not hold the counts"),
        (lambda a: sx.tl.denoise(a, key_added="other"), "would overwrite"),
    ],
)
def test_refusals_change_nothing(adata, call, cause):
    adata.layers["other"] = adata.X[::-1].copy()
    before = snapshot(adata)
    with pytest.raises(ValueError, match=cause):
        call(adata)
    np.testing.assert_equal(snapshot(adata), before)


def test_a_layer_that_cannot_fit_points_to_the_cure(adata, monkeypatch):
    monkeypatch.setattr("scexshrink._utils.memory._memory_limit", lambda: 20_000)
    with pytest.raises(MemoryError, match=r"90 × 120 values would need.*get.denoised"):
        sx.tl.denoise(adata)
    assert sx.get.denoised(adata, "g0").shape == (90, 1)


def test_memory_is_the_result_and_little_more():
    adata = simulate(3000, 3000)
    adata.X = sparse.csr_matrix(adata.X)
    sx.tl.ca(adata, 5)
    sx.get.denoised(adata[:50], "g0")  # imports
    peaks = []
    for call in (sx.tl.denoise, lambda a: sx.get.denoised(a, "g0")):
        tracemalloc.start()
        call(adata)
        peaks.append(
            tracemalloc.get_traced_memory()[1] / adata.layers["denoised"].nbytes
        )
        tracemalloc.stop()
    assert peaks[0] < 1.5
    assert peaks[1] < 0.5


def log_loss(estimate, held):
    closed = estimate / estimate.sum(axis=1, keepdims=True, dtype=float)
    return -np.average(np.log(0.999 * closed + 0.001 / held.shape[1]), weights=held)


@pytest.mark.filterwarnings("ignore:No axis stands above the noise")
def test_it_invents_next_to_nothing_in_pure_noise():
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, 1500)
    counts = rng.poisson(np.outer(rng.lognormal(7.3, 0.4, 1500), rates / rates.sum()))
    seen = rng.binomial(counts, 0.9)
    common = np.count_nonzero(seen, axis=0) >= 3
    seen, held = seen[:, common], (counts - seen)[:, common]
    adata = sx.tl.denoise(sx.tl.ca(ad.AnnData(seen), copy=True), copy=True)
    pooled = np.broadcast_to(seen.sum(axis=0), seen.shape)
    assert log_loss(adata.layers["denoised"], held) < log_loss(pooled, held) + 0.002


@pytest.mark.parametrize("dense_up_to", [0, 64])
def test_without_the_batches_it_matches_the_formula(monkeypatch, dense_up_to):
    monkeypatch.setattr("scexshrink._methods.denoising._DENSE_BATCHES", dense_up_to)
    adata = sx.tl.ca(study(300, 80), 5, copy=True)
    with pytest.raises(ValueError, match=r"no batches taken out.*tl.integrate"):
        sx.get.batch_factors(adata, key="ca")
    sx.tl.integrate(adata, "batch")
    sx.tl.denoise(adata, key="ca_integrated")
    batch = adata.obs["batch"].cat.codes.to_numpy()
    values, factors = dense.denoise(adata.X, adata.obsm["X_ca_integrated"], 15, batch)
    np.testing.assert_allclose(adata.layers["denoised"], values, rtol=2e-4, atol=1e-9)
    table = sx.get.batch_factors(adata)[["a", "b", "c"]]
    np.testing.assert_allclose(table, factors.T, rtol=2e-4)
    few = sx.get.batch_factors(adata, ["g9", "g2"])[["a", "b", "c"]]
    np.testing.assert_allclose(few, table.loc[["g9", "g2"]], rtol=1e-5)


def test_values_can_be_per_ten_thousand(adata):
    plain = sx.tl.denoise(adata, copy=True).layers["denoised"]
    sx.tl.denoise(adata, target_sum=1e4)
    np.testing.assert_allclose(adata.layers["denoised"], 1e4 * plain, rtol=1e-6)
    few = sx.get.denoised(adata, "g0", target_sum=1e4).X
    np.testing.assert_allclose(few, 1e4 * plain[:, :1], rtol=1e-5)
