from typing import get_args

import anndata as ad
import dense
import numpy as np
import pytest
import scanpy as sc
from tables import (
    assert_close,
    assert_matches,
    assert_same_cells,
    simulate,
    snapshot,
    to_dense,
)

import scexshrink as sx
from scexshrink._ca.flavors import FLAVORS
from scexshrink._kernels.thinning import rarefy_packed
from scexshrink._names import FlavorName


def mean_powers(counts, share, beta):
    values = np.array(counts, float)
    rarefy_packed(np.array([0, len(values)]), np.array([share]), beta, values=values)
    return values * share


def uneven():
    """Return cells of which some are below the common depth, and some past the cap."""
    adata = simulate()
    adata.X[::9] = simulate(depth=30_000).X[::9]
    return adata


@pytest.mark.parametrize("name", ["pbmc3k", "li_celllines", "kotliarov_adt"])
def test_real_cells_and_projected_ones_match_the_formula(real, name):
    cells = real(name)
    cells = cells[np.random.default_rng(0).permutation(cells.n_obs)]
    adata, query = cells[:200].copy(), cells[200:240].copy()
    sx.tl.ca(adata, flavor="rarefied")
    sx.tl.project(query, adata)
    wanted = dense.rarefied(to_dense(adata.X), 50, new=to_dense(query.X))
    assert adata.uns["ca"]["target_depth"] == wanted.target
    assert_matches(adata, wanted)
    assert_same_cells(query.obsm["X_ca"], wanted.new)


@pytest.mark.parametrize("beta", [None, 0, 0.3, 1])
@pytest.mark.parametrize("target", [None, 40, 400.5])
def test_powers_targets_masks_and_batches_match_the_formula(beta, target):
    adata, mask = uneven(), np.arange(120) % 3 > 0
    options = {"beta": beta, "target_depth": target, "mask_var": mask}
    sx.tl.ca(adata, 5, flavor="rarefied", batch_key="batch", **options)
    power = 0.5 if beta is None else beta
    assert_matches(
        adata, dense.rarefied(adata.X, 5, power, target, mask, adata.obs["batch"])
    )


def test_fractional_counts_match_the_formula():
    adata = uneven()
    adata.X *= np.random.default_rng(0).uniform(0.3, 1, adata.shape).astype("f4")
    with pytest.warns(UserWarning, match="fractional"):
        sx.tl.ca(adata, 5, flavor="rarefied")
    assert_matches(adata, dense.rarefied(adata.X, 5))


@pytest.mark.parametrize("share", [1e-7, 0.003, 0.2, 0.5, 0.51, 0.97, 1 - 1e-12, 1])
@pytest.mark.parametrize("beta", [0.0, 0.1, 0.5, 1.0])
def test_counts_of_any_size_are_exact(share, beta):
    counts = np.r_[0.25, 1:70, np.geomspace(70, 3e8, 60).round(), 255.5, 1234.75]
    np.testing.assert_allclose(
        mean_powers(counts, share, beta),
        dense.binomial_power(counts, share, beta),
        rtol=2e-5,
    )


@pytest.mark.parametrize("share", [0.02, 0.3, 0.8])
def test_profiles_are_the_means_of_real_thinnings(share):
    counts = np.array([1, 2, 3, 7, 30, 255, 256, 4000, 2_000_000])
    draws = np.sqrt(np.random.default_rng(0).binomial(counts, share, (100_000, 9)))
    error = draws.std(axis=0) / np.sqrt(len(draws))
    assert np.all(
        np.abs(mean_powers(counts, share, 0.5) - draws.mean(axis=0)) < 4 * error
    )


def test_it_follows_the_counts_of_exshrink_but_not_its_powers(adata):
    expected = sx.tl.ca(adata, 5, flavor="rarefied", copy=True)
    adata.layers["counts"], adata.X = adata.X.copy(), np.log1p(adata.X)
    sx.pp.exshrink(adata, layer="counts", target="mean", beta=np.linspace(0, 1, 90))
    sx.tl.ca(adata, 5, flavor="rarefied")
    assert_close(adata.obsm["X_ca"], expected.obsm["X_ca"])


def test_the_common_depth_is_logged(adata, monkeypatch):
    lines = []
    monkeypatch.setattr(sc.logging, "info", lines.append)
    sx.tl.ca(adata, flavor="rarefied")
    assert f"depth of {adata.uns['ca']['target_depth']:.0f} counts" in "".join(lines)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(
            ({"target_depth": bad}, "must be a positive")
            for bad in (0, -1, np.nan, "9")
        ),
        ({"target_depth": 100, "flavor": "depth"}, "no meaning.*'rarefied'"),
        ({"beta": np.full(90, 0.5)}, "one depth.*one number"),
        ({"beta": "label"}, "one depth.*one number"),
    ],
)
def test_bad_arguments(adata, options, cause):
    before = snapshot(adata)
    with pytest.raises(ValueError, match=cause):
        sx.tl.ca(adata, **{"flavor": "rarefied", **options})
    np.testing.assert_equal(snapshot(adata), before)


def test_the_command_line_knows_every_flavor():
    assert get_args(FlavorName) == tuple(FLAVORS)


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
