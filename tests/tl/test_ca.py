import anndata as ad
import dense
import numpy as np
import pytest
import scanpy as sc
from scipy.spatial.distance import pdist
from sklearn.metrics import adjusted_rand_score
from tables import (
    assert_close,
    assert_matches,
    assert_same_cells,
    round_trip,
    simulate,
    snapshot,
    to_dense,
)

import scexshrink as sx

FLAVORS = ["depth", "chipower", "classic"]


REAL = [
    "author", "baron_human1", "baron_mouse", "cellbench_rnamix", "globalpatterns",
    "kotliarov_adt", "li_celllines", "packer_embryo", "pbmc3k", "pbmc_3chem",
    "pbmc_facs", "smoke",
]  # fmt: skip


def test_classic_matches_r(r_values):
    for r in r_values("ca").values():
        adata = ad.AnnData(np.array(r["counts"]))
        sx.tl.ca(adata, flavor="classic", beta=1)
        cells, genes = adata.obsm["X_ca"][:, :3], adata.varm["ca"][:, :3]
        signs = np.sign(np.sum(cells * r["row_principal"], axis=0))
        np.testing.assert_allclose(adata.uns["ca"]["inertia"], r["inertias"], rtol=1e-9)
        np.testing.assert_allclose(cells * signs, r["row_principal"], rtol=1e-6)
        np.testing.assert_allclose(genes * signs, r["column_standard"], rtol=1e-8)
        np.testing.assert_allclose(adata.obs["ca_mass"], r["row_masses"], rtol=1e-9)
        np.testing.assert_allclose(adata.var["ca_mass"], r["column_masses"], rtol=1e-9)


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("name", ["pbmc3k", "li_celllines", "kotliarov_adt"])
def test_real_cells_match_the_formula(real, name, flavor):
    adata = real(name)[:200].copy()
    sx.tl.ca(adata, flavor=flavor)
    assert_matches(adata, dense.ca(to_dense(adata.X), 50, flavor))


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("shape", [(90, 120), (120, 60), (560, 700), (700, 560)])
def test_exact_and_iterative_routes_match_the_formula(flavor, shape):
    adata = simulate(*shape)
    sx.tl.ca(adata, 20, flavor=flavor)
    wanted = dense.ca(adata.X, 20, flavor)
    assert_matches(adata, wanted)
    assert_close(adata.obsm["X_ca"], wanted.cells, 1e-3)  # the signs too
    assert_close(adata.varm["ca"], wanted.genes, 2e-3)


@pytest.mark.usefixtures("as_large")
@pytest.mark.parametrize("name", ["pbmc3k", "baron_mouse"])
def test_a_large_table_is_solved_as_far_as_each_axis_is_worth(real, name):
    adata = real(name)[:700].copy()
    wanted = dense.ca(to_dense(adata.X), 50)
    undamped, damped = (sx.tl.ca(adata, denoise=d, copy=True) for d in (False, True))
    np.testing.assert_allclose(undamped.uns["ca"]["inertia"], wanted.inertia, rtol=1e-3)
    errors = np.abs(damped.uns["ca"]["inertia"] / wanted.inertia - 1)
    assert errors[damped.uns["ca"]["damping"] >= 0.5].max() < 1e-3
    assert errors.max() < 0.02
    exact = pdist(wanted.cells)
    assert np.linalg.norm(pdist(damped.obsm["X_ca"]) - exact) < 0.01 * np.linalg.norm(
        exact
    )


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("denoise", [True, False])
def test_mask_batches_and_denoising_match_the_formula(adata, flavor, denoise):
    adata.var["keep"] = mask = np.arange(adata.n_vars) % 3 > 0
    sx.tl.ca(
        adata, 10, flavor=flavor, denoise=denoise, mask_var="keep", batch_key="batch"
    )
    wanted = dense.ca(
        adata.X, 10, flavor, mask=mask, batch=adata.obs["batch"], denoise=denoise
    )
    assert_matches(adata, wanted)
    assert not adata.varm["ca"][~mask].any()


@pytest.mark.parametrize("flavor", FLAVORS)
def test_the_cells_side_takes_batches_and_empty_cells_in_many_blocks(
    flavor, monkeypatch
):
    monkeypatch.setattr("scexshrink._engine.blocks.sources._FEWEST", 2**13)
    adata, filled = simulate(620, 900), np.arange(620) % 10 > 0
    adata.X[~filled] = 0
    with pytest.warns(UserWarning, match="62 of 620 cells are empty"):
        sx.tl.ca(adata, 10, flavor=flavor, batch_key="batch")
    kept = adata[filled]
    assert_matches(kept, dense.ca(kept.X, 10, flavor, batch=kept.obs["batch"]))


@pytest.mark.parametrize("beta", [0, 0.05, 0.9, 1])
def test_given_powers_are_not_capped(adata, beta):
    sx.tl.ca(adata, 10, beta=beta)
    assert_matches(adata, dense.ca(adata.X, 10, beta=beta))


def test_more_than_65536_genes():
    adata = simulate(30, 70_000, depth=200_000)
    sx.tl.ca(adata, 5, flavor="classic")
    assert np.count_nonzero(adata.var["ca_mass"]) > 2**16
    assert_matches(adata, dense.ca(adata.X, 5, "classic"))


def test_follows_the_record(adata):
    counts = adata.X.copy()
    adata.layers["counts"], adata.X = counts.copy(), np.log1p(counts)
    sx.pp.exshrink(adata, layer="counts", beta=0.8, key_added="fixed")
    sx.tl.ca(adata, 5)
    assert_matches(adata, dense.ca(counts, 5, beta=0.8))

    sx.pp.exshrink(adata, layer="counts", formula="corrected", key_added="other")
    with pytest.raises(ValueError, match="several layers: 'fixed', 'other'"):
        sx.tl.ca(adata)
    sx.tl.ca(adata, 5, layer="other", flavor="chipower")
    corrected = [dense.optimal_beta(row, formula="corrected") for row in counts]
    assert_matches(adata, dense.ca(counts, 5, "chipower", beta=corrected))
    sx.tl.ca(adata, 5, layer="other", beta=0.2)
    assert_matches(adata, dense.ca(counts, 5, beta=0.2))
    sx.tl.ca(adata, 5, layer="counts")
    assert_matches(adata, dense.ca(counts, 5))


def test_recorded_optimal_powers_are_capped():
    adata = simulate(depth=3000)
    sx.pp.exshrink(adata)
    sx.tl.ca(adata, 5)
    assert adata.obs["exshrink_beta"].min() > 0.5
    assert_matches(adata, dense.ca(adata.X, 5))


def test_a_record_with_another_target_is_refused(adata):
    sx.pp.exshrink(adata, target="mean")
    with pytest.raises(ValueError, match=r"target='uniform'.*beta="):
        sx.tl.ca(adata)


def test_keys_copy_and_seed():
    adata = simulate(560, 600)
    adata.var["highly_variable"] = np.arange(adata.n_vars) < 10
    before = snapshot(adata)
    plain = sx.tl.ca(adata, copy=True)
    np.testing.assert_equal(snapshot(adata), before)
    sx.tl.ca(adata, key_added="mine")
    assert "X_ca" not in adata.obsm
    assert adata.obsm["mine"].shape == (560, 50)
    assert adata.obsm["mine"].dtype == np.float32
    assert adata.varm["mine"][10:].any()
    np.testing.assert_array_equal(adata.obsm["mine"], plain.obsm["X_ca"])
    sx.tl.ca(adata, rng=np.random.default_rng(5))
    assert_same_cells(adata.obsm["X_ca"], plain.obsm["X_ca"])


def test_nothing_is_damped_where_no_axis_stands_out():
    adata = ad.AnnData(np.eye(40, dtype=int) * 3 + 1)
    with pytest.warns(UserWarning, match="No axis stands above the noise"):
        sx.tl.ca(adata, 3)
    np.testing.assert_array_equal(adata.uns["ca"]["damping"], 1)


def test_warns_where_the_solver_falls_short(monkeypatch):
    monkeypatch.setattr("scexshrink._methods.ca.solver.basis_size", lambda *_: 80)
    with pytest.warns(UserWarning, match="did not converge"):
        sx.tl.ca(simulate(560, 600))


@pytest.mark.parametrize("name", REAL)
def test_defaults_on_real_tables_are_finite(real, name):
    adata = real(name)
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)
    for values in (adata.layers["exshrink"].data, adata.obsm["X_ca"], adata.varm["ca"]):
        assert np.isfinite(values).all()


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_the_results_survive_storage(sample, tmp_path, file):
    sx.pp.exshrink(sample)
    sx.tl.ca(sample)
    np.testing.assert_equal(
        snapshot(round_trip(sample, tmp_path / file)), snapshot(sample)
    )


def test_scanpy_goes_on_from_here(real):
    adata = real("pbmc3k")
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)
    sc.pp.neighbors(adata, use_rep="X_ca")
    sc.tl.leiden(adata, resolution=0.7, flavor="igraph", n_iterations=2)
    assert adjusted_rand_score(adata.obs["label"], adata.obs["leiden"]) > 0.6
    sc.tl.rank_genes_groups(adata, "label", layer="exshrink", use_raw=False)
    assert "CD79A" in adata.uns["rank_genes_groups"]["names"]["B"][:10]
