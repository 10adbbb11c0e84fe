"""Every public function that takes an AnnData, as a call that returns its numbers."""

from functools import cache

import numpy as np
import pytest
from tables import assert_close, simulate, snapshot, to_dense

import scexshrink as sx
from scexshrink._adata.core.graph import neighbors_entries
from scexshrink._methods.neighbors.graph import neighbor_graph


@cache
def reference():
    return sx.tl.ca(simulate(seed=1), 4, copy=True)


def exshrink(adata, **options):
    sx.pp.exshrink(adata, **options)
    return [to_dense(adata.layers["exshrink"]), adata.obs["exshrink_beta"].to_numpy()]


def james_stein(adata, **options):
    sx.pp.james_stein(adata, **options)
    weights = adata.obs["james_stein_lambda"].to_numpy()
    return [to_dense(adata.layers["james_stein"]), weights]


def ca(adata, n_comps=4, **options):
    sx.tl.ca(adata, n_comps, **options)
    return [adata.obsm["X_ca"], adata.varm["ca"], adata.uns["ca"]["inertia"]]


def rarefied(adata, **options):
    return from_the_embedding(adata, flavor="rarefied", **options)


def lra(adata, n_comps=4, **options):
    sx.tl.lra(adata, n_comps, **options)
    return [adata.obsm["X_lra"], adata.varm["lra"], adata.uns["lra"]["inertia"]]


def project(adata, **options):
    sx.tl.project(adata, reference(), **options)
    return [adata.obsm["X_ca"]]


def integrate(adata, **options):
    rarefied_cells = ca(adata, flavor="rarefied", **options)[0]
    sx.tl.integrate(adata, "batch", **options)
    return [rarefied_cells, adata.obsm["X_ca_integrated"]]


def denoise(adata, **options):
    ca(adata, **options)
    sx.tl.denoise(adata, **options)
    return [adata.layers["denoised"]]


def denoised(adata, **options):
    ca(adata, **options)
    names = adata.var_names
    adata.var_names = [f"g{j}" for j in range(adata.n_vars)]
    try:
        return [sx.get.denoised(adata, ["g7", "g0"], **options).X]
    finally:
        adata.var_names = names


def rarefy(adata, **options):
    sx.pp.rarefy(adata, **options)
    return [to_dense(adata.layers["rarefied"])]


def rank_genes_groups(adata, **options):
    sx.tl.rank_genes_groups(adata, "label", **options)
    ranking = adata.uns["rank_genes_groups"]
    return [ranking["scores"]["type0"], np.sort(ranking["logfoldchanges"]["type1"])]


def recipe(adata, **options):
    result = sx.pp.recipe(adata, "batch", n_comps=4, copy=True, **options)
    factors = sx.get.batch_factors(result).to_numpy()
    small = sx.get.reference(result)
    return [
        to_dense(result.X),
        to_dense(result.layers["counts"]),
        small.obsm["X_ca"],
        factors,
        sx.get.mixing(result).to_numpy(),
    ]


def with_graph(adata, **options):
    ca(adata, **options)
    graph = neighbor_graph(np.asarray(adata.obsm["X_ca"]), 15)
    for slot, key, value in neighbors_entries(*graph, "X_ca"):
        getattr(adata, slot)[key] = value
    return adata


def cluster(adata, **options):
    sx.tl.cluster(with_graph(adata, **options), **options)
    table = sx.get.clusters(adata, "label", batch_key="batch", **options)
    ax = sx.pl.tree(adata, show=False)
    return [
        adata.uns["cluster"]["sizes"],
        table[["cells", "median_depth", "evidence"]].to_numpy(),
        np.asarray(ax.collections[0].get_offsets()),
    ]


def annotate(adata, **options):
    names = adata.var_names
    adata.var_names = [f"g{j}" for j in range(adata.n_vars)]
    try:
        lists = {"first": ["g0", "g1"], "second": ["g5", "g6"]}
        sx.tl.annotate(adata, lists, groupby="label", **options)
    finally:
        adata.var_names = names
    return [adata.obs["cell_type_score"].to_numpy()]


def compare(adata, **options):
    adata.obs["donor"], adata.obs["treated"] = (
        np.arange(adata.n_obs) // 23,
        np.arange(adata.n_obs) // 46,
    )
    design = adata, "treated", "donor"
    table = sx.tl.compare_genes(*design, **options)
    shares = sx.tl.compare_shares(*design, groupby="label")
    sx.pl.shares(*design, groupby="label", show=False)
    sx.pl.volcano(table, n_genes=1, show=False)
    return [np.sort(each["scores"].to_numpy()) for each in (table, shares)]


def follow_up(adata, **options):
    """Run what comes after the table of genes."""
    names, position = adata.var_names, np.arange(adata.n_obs)
    adata.obs["donor"], adata.obs["treated"] = position // 23, position // 46
    design = "treated", "donor"
    adata.var_names = [f"g{j}" for j in range(adata.n_vars)]
    try:
        halves = {"even": adata.var_names[::2], "odd": adata.var_names[1::2]}
        sets = sx.tl.compare_gene_sets(adata, *design, halves, **options)
        points = sx.pl.expression(adata, "g7", *design, show=False, **options)
    finally:
        adata.var_names = names
    sx.pl.changes(sets, show=False)
    sx.pl.samples(adata, *design, show=False, **options)
    return [np.sort(sets["scores"]), np.asarray(points.collections[0].get_offsets())]


def doublets(adata, **options):
    sx.pp.doublets(adata, (), **options)
    return [adata.obs["doublet_score"].to_numpy()]


def quality(adata, **options):
    mito = np.arange(adata.n_vars) < 5
    sx.pp.quality(adata, (), mito=mito, doublets=False, **options)
    sx.pl.quality(adata, show=False)
    table = sx.get.samples(adata).to_numpy(float)
    return [adata.obs["mito_share"].to_numpy(), table]


def procrustes_power(adata, n_comps=4, **options):
    return [
        sx.tl.procrustes_power(adata, powers=[0.5], n_comps=n_comps, **options).values
    ]


def plot_beta(adata, **options):
    adata.obs["given_beta"] = 0.5
    try:
        ax = sx.pl.beta(adata, key="given", show=False, **options)
    finally:
        del adata.obs["given_beta"]
    return [np.asarray(ax.collections[0].get_offsets())]


def plot_risk(adata, **options):
    ax = sx.pl.risk(adata, 1, show=False, **options)
    return [line.get_xydata() for line in ax.lines]


def from_the_embedding(adata, **options):
    """Run all the functions that read a stored analysis, and no counts."""
    ca(adata, **options)
    sx.tl.markers(adata, "label")
    biplot = sx.pl.biplot(adata, n_genes=2, show=False)
    association = sx.pl.association(adata, "label", "type0", n_genes=2, show=False)
    return [
        adata.uns["ca_markers"]["scores"]["type0"],
        *(sx.get.contributions(adata, axis=axis).to_numpy() for axis in ("obs", "var")),
        np.asarray(biplot.collections[0].get_offsets()),
        association.lines[1].get_xydata(),
        sx.pl.inertia(adata, show=False).lines[0].get_xydata(),
    ]


LAYERS = [exshrink, james_stein]
EMBEDDINGS = [ca, lra, project]
READERS = [*LAYERS, *EMBEDDINGS, rarefy, procrustes_power, plot_beta, plot_risk]
ALL = [*READERS, from_the_embedding, rarefied, integrate, denoise, denoised]
ALL += [
    rank_genes_groups,
    recipe,
    cluster,
    compare,
    follow_up,
    doublets,
    quality,
    annotate,
]


def each(functions):
    return pytest.mark.parametrize("call", functions, ids=lambda call: call.__name__)


def crossed(functions, name, values, **options):
    """Run the first function on every value, and the others on the first value alone.

    That serves where all of the functions reach the code under test by one path.
    """
    first, *others = functions
    pairs = [(first, value) for value in values] + [(f, values[0]) for f in others]
    ids = [f"{function.__name__}-{value}" for function, value in pairs]
    return pytest.mark.parametrize(("call", name), pairs, ids=ids, **options)


def on_kinds(functions, kinds):
    """Do the same for the kinds of array of the fixture ``array_type``."""
    return crossed(functions, "array_type", kinds, indirect=["array_type"])


@cache
def plain_result(call):
    return call(simulate())


def assert_same_numbers(call, adata):
    for actual, expected in zip(call(adata), plain_result(call), strict=True):
        assert_close(actual, expected)


def assert_refused(call, adata, cause, error=ValueError, **options):
    before = snapshot(adata)
    with pytest.raises(error, match=cause):
        call(adata, **options)
    np.testing.assert_equal(snapshot(adata), before)
