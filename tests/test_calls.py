"""What must hold for every public function, on any table of counts."""

import inspect
import warnings

import anndata as ad
import calls
import numpy as np
import pytest
from calls import assert_refused, each
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import sparse
from tables import snapshot

import scexshrink as sx


def test_no_public_function_is_missing_from_these_tests():
    source = inspect.getsource(calls)
    names = [
        f"{m}.{f}" for m in ("pp", "tl", "get", "pl") for f in getattr(sx, m).__all__
    ]
    assert [name for name in names if f"sx.{name}(" not in source] == ["pl.geodesics"]


def _with(counts, where, value):
    counts[where] = value
    return counts


DEGENERATE = {
    "empty_genes": lambda x: _with(x, np.s_[:, 20:100], 0),
    "one_gene_in_a_cell": lambda x: _with(_with(x, 0, 0), (0, 7), 5),
    "all_equal": lambda x: np.full_like(x, 3),
    "binary": lambda x: x > 0,
    "rank_one": lambda x: x[np.arange(len(x)) % 2],
}


@each(calls.ALL)
@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.filterwarnings("ignore:No axis stands above the noise")
@pytest.mark.filterwarnings("ignore:Noise could explain every split")
@pytest.mark.filterwarnings("ignore:.* have no count in the query")
@pytest.mark.filterwarnings("ignore:.* are exact copies")
def test_degenerate_tables_give_finite_results(call, name, adata):
    adata.X = sparse.csr_matrix(DEGENERATE[name](adata.X))
    if call in {calls.compare, calls.follow_up} and name in {"all_equal", "rank_one"}:
        with pytest.raises(ValueError, match="samples are copies"):
            call(adata)
        return
    assert all(np.isfinite(numbers).all() for numbers in call(adata))


@each([calls.ca, calls.lra, calls.procrustes_power])
def test_too_many_axes_are_refused_with_the_largest_number(call, adata):
    assert_refused(call, adata[:6].copy(), "at most 5 axes", n_comps=6)
    assert_refused(call, adata[:1].copy(), "no axis", n_comps=None)
    assert_refused(call, adata, "positive integer", n_comps=0)


tables = arrays(
    np.int64,
    array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=9),
    elements=st.integers(0, 3) | st.integers(0, 10**6),
    fill=st.nothing(),
)


kinds = st.sampled_from([np.array, sparse.csr_matrix, sparse.csc_array])


seeds = st.integers(0, 99)


flavors = st.sampled_from(["depth", "chipower", "classic"])


def quietly(call, table, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* cells are empty|No axis stands above")
        return call(
            table if isinstance(table, ad.AnnData) else ad.AnnData(table), **options
        )


def has_an_axis(counts):
    return min(counts.any(axis=0).sum(), counts.any(axis=1).sum()) > 1


def shuffled(counts, seed):
    rng = np.random.default_rng(seed)
    cells, genes = (rng.permutation(size) for size in counts.shape)
    return counts[cells][:, genes], cells, genes


@given(tables, kinds, seeds, st.sampled_from(calls.LAYERS))
def test_reordering_reorders_the_layer(counts, kind, seed, call):
    reordered, cells, genes = shuffled(counts, seed)
    (layer, weights) = quietly(call, kind(counts))
    actual = quietly(call, kind(reordered))
    assert_allclose(actual[0], layer[cells][:, genes], rtol=1e-6)
    assert_allclose(actual[1], weights[cells], atol=1e-9)


@given(tables, kinds, seeds, flavors | st.none())
def test_reordering_reorders_the_embedding(counts, kind, seed, flavor):
    """Tied axes may rotate, so this compares F·Gᵀ and F·Fᵀ over all axes."""
    assume(has_an_axis(counts))
    call, options = (calls.ca, {"flavor": flavor}) if flavor else (calls.lra, {})
    reordered, cells, genes = shuffled(counts, seed)
    f, g, inertia = quietly(call, kind(counts), n_comps=None, **options)
    f2, g2, inertia2 = quietly(call, kind(reordered), n_comps=None, **options)
    assert_allclose(inertia2, inertia, atol=1e-9 * (1 + inertia[0]))
    for actual, expected in [
        (f2 @ f2.T, f[cells] @ f[cells].T),
        (f2 @ g2.T, f[cells] @ g[genes].T),
    ]:
        assert_allclose(actual, expected, atol=1e-5 * (1 + np.abs(expected).max()))


@given(tables, kinds, st.none() | st.floats(0, 1), st.sampled_from(["uniform", "mean"]))
def test_zeros_stay_zero_and_rows_are_closed(counts, kind, beta, target):
    layer, betas = quietly(calls.exshrink, kind(counts), beta=beta, target=target)
    assert_array_equal(layer > 0, counts > 0)
    assert_allclose(layer.sum(axis=1), counts.any(axis=1), rtol=1e-6)
    assert np.all((betas >= 0) & (betas <= 1))


@given(tables, kinds, st.sampled_from([*calls.LAYERS, calls.ca, calls.lra]))
def test_the_input_is_untouched(counts, kind, call):
    assume(has_an_axis(counts))
    adata = ad.AnnData(kind(counts))
    before = snapshot(adata)["X"]
    quietly(call, adata, **({} if call in calls.LAYERS else {"n_comps": None}))
    assert_equal(snapshot(adata)["X"], before)


@pytest.mark.parametrize(
    ("function", "key", "given"),
    [
        (sx.pp.recipe, "recipe", {"batch_key": "batch", "n_comps": 5, "theta": 1}),
        (sx.pp.exshrink, "exshrink", {}),
        (sx.pp.rarefy, "rarefied", {"target_depth": 50}),
        (sx.tl.lra, "lra", {"n_comps": 3}),
        (
            sx.tl.rank_genes_groups,
            "rank_genes_groups",
            {"groupby": "label", "n_genes": 3},
        ),
    ],
)
def test_params_holds_every_argument(adata, function, key, given):
    function(adata, **given)
    parameters = inspect.signature(function).parameters
    defaults = {
        n: p.default for n, p in parameters.items() if n not in {"adata", "copy"}
    }
    wanted = {
        name: value for name, value in (defaults | given).items() if value is not None
    }
    assert wanted.items() <= adata.uns[key]["params"].items()


def test_every_parameter_is_documented():
    for module in (sx.pp, sx.tl, sx.get, sx.pl):
        for function in map(vars(module).get, module.__all__):
            lines = inspect.getdoc(function).splitlines()
            listed = {name for line in lines for name in line.split(", ")}
            assert set(inspect.signature(function).parameters) <= listed, function
