from typing import get_args

import dense
import neighborhoods as measures
import numpy as np
import pytest
import scanpy as sc
from tables import (
    assert_close,
    assert_matches,
    assert_same_cells,
    common_genes,
    simulate,
    snapshot,
    thin_half,
    to_dense,
)

import scexshrink as sx
from scexshrink._cli.flags import FLAVOR_NAMES
from scexshrink._methods.ca.flavors import FLAVORS, FlavorName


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
    assert get_args(FlavorName) == tuple(FLAVORS) == FLAVOR_NAMES


def ca_route(adata, **options):
    return sx.tl.ca(adata, copy=True, **options).obsm["X_ca"]


def log_route(adata):
    adata = adata.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata, 50)
    return adata.obsm["X_pca"]


def test_better_neighbors_than_the_log_route_at_uneven_depth(real):
    adata = common_genes(real("pbmc_facs"))
    adata, half = thin_half(adata)
    ours, theirs = (measures.nearest(route(adata)) for route in (ca_route, log_route))
    labels = adata.obs["label"]
    assert measures.purity(ours, labels) > measures.purity(theirs, labels) + 0.1
    assert measures.mixing(ours, half) > measures.mixing(theirs, half)


@pytest.mark.parametrize("name", ["baron_human1", "pancreas_2tech"])
def test_rarefying_leaves_little_trace_of_depth(real, name):
    adata, half = thin_half(common_genes(real(name)))
    near = measures.nearest(ca_route(adata, flavor="rarefied"))
    assert measures.mixing(near, half) >= 0.92
    assert measures.purity(near, adata.obs["label"]) >= 0.95


def test_batch_key_mixes_two_protocols(real):
    adata = common_genes(real("cellbench_rnamix"))
    apart, together = (
        measures.nearest(ca_route(adata, batch_key=key)) for key in (None, "batch")
    )
    assert measures.mixing(apart, adata.obs["batch"]) < 0.05
    assert measures.mixing(together, adata.obs["batch"]) >= 0.6
    assert measures.purity(together, adata.obs["label"]) >= 0.95
