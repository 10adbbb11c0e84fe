import anndata as ad
import calls
import numpy as np
import pytest
from tables import simulate

import scexshrink as sx

WHOLE_TABLE = [call for call in calls.READERS if call is not calls.plot_risk]


@pytest.mark.parametrize("call", WHOLE_TABLE)
@pytest.mark.parametrize("ambient", [2, 40])
def test_droplets_get_one_warning(call, ambient):
    cells, rng = simulate(depth=3000), np.random.default_rng(0)
    soup = rng.poisson(ambient * cells.X.sum(axis=0) / cells.X.sum(), (1500, 120))
    adata = ad.AnnData(np.vstack([cells.X, soup]), var=cells.var)
    with pytest.warns(UserWarning, match=r"droplets.*pp.quality") as caught:
        call(adata)
    assert len(caught) == 1


@pytest.mark.parametrize(("n_genes", "depth"), [(2000, 30), (25, 15), (300, 80)])
def test_shallow_cells_and_small_panels_get_none(n_genes, depth, recwarn):
    rng = np.random.default_rng(0)
    rates = rng.dirichlet(np.ones(n_genes)) * depth * rng.lognormal(0, 1, (1000, 1))
    counts = rng.poisson(rates)
    sx.pp.exshrink(ad.AnnData(counts[counts.any(axis=1)]))
    assert not recwarn.list


@pytest.mark.parametrize(("every", "factor"), [(10, 500), (6, 100), (100, 150)])
def test_a_few_heavy_cells_get_a_warning_whose_cure_works(every, factor):
    adata = simulate(300)
    adata.X[::every] = simulate(300, depth=300 * factor).X[::every]
    with pytest.warns(UserWarning, match=r"of the mass.*flavor='rarefied'"):
        sx.tl.ca(adata)
    sx.tl.ca(adata, flavor="rarefied")
    assert adata.obs["ca_mass"].iloc[::every].sum() < 0.6


def test_depths_that_spread_a_hundredfold_get_no_warning(recwarn):
    rng, cells = np.random.default_rng(0), simulate(1000, depth=3000)
    sx.tl.ca(ad.AnnData(rng.poisson(cells.X * rng.lognormal(0, 1, (1000, 1)))))
    assert not [w for w in recwarn if "mass" in str(w.message)]


@pytest.mark.parametrize(
    "call",
    [
        lambda a: sx.tl.ca(a, batch_key="batch"),
        lambda a: sx.tl.integrate(sx.tl.ca(a, copy=True), "batch"),
        lambda a: sx.pp.recipe(a, "batch"),
        lambda a: sx.tl.rank_genes_groups(a, "label", batch_key="batch"),
    ],
)
def test_the_zeros_of_an_outer_join_get_a_warning(call):
    adata = simulate(300)
    adata.X[(adata.obs["batch"] == "a").to_numpy(), ::5] = 0
    with pytest.warns(UserWarning, match="never measured them.*outer join"):
        call(adata)


@pytest.mark.parametrize(
    "name", ["pbmc_facs", "packer_embryo", "li_celllines", "baron_human1"]
)
def test_genes_that_a_real_type_has_off_get_none(real, name, recwarn):
    sx.tl.rank_genes_groups(real(name), "label", batch_key="label", n_genes=1)
    assert not [w for w in recwarn if "measured" in str(w.message)]
