"""Every kind of table, good and bad, through every public function."""

import inspect
import warnings
from functools import cache

import anndata as ad
import calls
import dask.array as da
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from tables import assert_close, simulate, snapshot, to_dense

import scexshrink as sx


def each(functions):
    return pytest.mark.parametrize("call", functions, ids=lambda call: call.__name__)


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


def test_no_public_function_is_missing_from_these_tests():
    source = inspect.getsource(calls)
    names = [
        f"{m}.{f}" for m in ("pp", "tl", "get", "pl") for f in getattr(sx, m).__all__
    ]
    assert [name for name in names if f"sx.{name}(" not in source] == ["pl.geodesics"]


@each(calls.ALL)
def test_every_kind_of_array_gives_the_same_numbers(call, array_type, adata):
    adata = array_type(adata)
    before = snapshot(adata)["X"]
    assert_same_numbers(call, adata)
    np.testing.assert_equal(snapshot(adata)["X"], before)


def test_the_layer_is_of_the_inputs_kind_and_shares_no_buffer(array_type, adata):
    adata = array_type(adata)
    sx.pp.exshrink(adata)
    counts, layer = adata.X, adata.layers["exshrink"]
    assert layer.dtype == np.float32
    if adata.isbacked:
        assert getattr(layer, "format", None) == getattr(counts, "format", None)
        return
    assert type(layer) is type(counts)
    if isinstance(counts, da.Array):
        assert sparse.issparse(layer.compute()) == sparse.issparse(counts.compute())
    elif sparse.issparse(counts):
        for part in ("data", "indices", "indptr"):
            assert not np.shares_memory(getattr(layer, part), getattr(counts, part))
    else:
        assert not np.shares_memory(layer, counts)


@each([*calls.LAYERS, calls.ca, calls.lra])
def test_copy_leaves_every_kind_of_object_alone(call, array_type, adata):
    adata = array_type(adata)
    before = snapshot(adata)
    result = getattr(sx.pp if call in calls.LAYERS else sx.tl, call.__name__)(
        adata, copy=True
    )
    assert call.__name__ in result.uns
    np.testing.assert_equal(snapshot(adata), before)


@each(calls.READERS)
@pytest.mark.parametrize(
    "dtype", ["u1", "u2", "u4", "u8", "i2", "i4", "i8", "f2", "f8", ">f4"]
)
def test_every_dtype_gives_the_same_numbers(call, dtype, adata):
    adata.X = adata.X.astype(dtype)
    assert_same_numbers(call, adata)
    if dtype not in {"f2", ">f4"}:  # SciPy has no sparse matrices of these
        adata.X = sparse.csr_matrix(adata.X)
        assert_same_numbers(call, adata)


@each(calls.ALL)
@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_a_view_leaves_its_parent_alone(call, kind, adata):
    parent = ad.concat([simulate(seed=5), adata], index_unique="-")
    parent.X = kind(parent.X)
    before = snapshot(parent)
    assert_same_numbers(call, parent[adata.n_obs :])
    np.testing.assert_equal(snapshot(parent), before)


@each([call for call in calls.ALL if call is not calls.project])
@pytest.mark.filterwarnings("ignore:Observation names are not unique")
def test_duplicate_names_change_nothing(call, adata):
    adata.obs_names, adata.var_names = ["c"] * adata.n_obs, ["g"] * adata.n_vars
    assert_same_numbers(call, adata)


def test_duplicate_names_are_projected_only_if_they_agree(adata):
    adata.var_names = [f"g{j // 2}" for j in range(adata.n_vars)]
    cells = calls.ca(adata)[0]
    sx.tl.project(adata, adata)
    assert_close(adata.obsm["X_ca"], cells)
    assert_refused(calls.project, adata, "var_names_make_unique")


@each([*calls.LAYERS, *calls.EMBEDDINGS])
def test_empty_cells_change_nothing_for_the_others(call, array_type, adata):
    padded = ad.concat([simulate(40, seed=3), adata], index_unique="-")
    padded.X[:40] = 0
    with pytest.warns(UserWarning, match="40 of 130 cells are empty") as caught:
        rows, *others = call(array_type(padded))
    assert len(caught) == 1
    assert caught[0].filename == calls.__file__
    assert not rows[:40].any()
    assert_close(rows[40:], plain_result(call)[0])
    assert call not in calls.LAYERS or np.all(others[0][:40] == 1)


@each([calls.procrustes_power, calls.plot_beta, calls.from_the_embedding])
def test_empty_cells_leave_the_rest_finite(call, adata):
    adata.X[:3] = 0
    with pytest.warns(UserWarning, match="3 of 90 cells are empty"):
        assert all(np.isfinite(numbers).all() for numbers in call(adata))


def test_an_empty_cell_has_no_mass_and_no_risk(adata):
    adata.X[1] = 0
    assert_refused(calls.plot_risk, adata, "too few counts")
    with pytest.warns(UserWarning, match="empty"):
        sx.tl.ca(adata, flavor="chipower")
    assert adata.obs["ca_mass"].iloc[1] == 0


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
def test_degenerate_tables_give_finite_results(call, name, adata):
    adata.X = sparse.csr_matrix(DEGENERATE[name](adata.X))
    assert all(np.isfinite(numbers).all() for numbers in call(adata))


@each([calls.ca, calls.lra, calls.procrustes_power])
def test_too_many_axes_are_refused_with_the_largest_number(call, adata):
    assert_refused(call, adata[:6].copy(), "at most 5 axes", n_comps=6)
    assert_refused(call, adata[:1].copy(), "no axis", n_comps=None)
    assert_refused(call, adata, "positive integer", n_comps=0)


@each(calls.READERS)
def test_a_table_without_cells_or_genes_is_refused(call, adata):
    assert_refused(call, adata[:, :0].copy(), "0 genes")
    assert_refused(call, adata[:0].copy(), "0 cells")


@each([*calls.EMBEDDINGS, calls.procrustes_power])
def test_a_table_of_zeros_cannot_be_embedded(call, adata):
    adata.X[:] = 0
    assert_refused(call, adata, "no counts")


@each(calls.READERS)
def test_fractional_counts_work_with_one_warning(call, array_type, adata):
    adata.X *= np.random.default_rng(0).uniform(0.9999, 1, adata.shape).astype("f4")
    with pytest.warns(UserWarning, match="fractional") as caught:
        results = call(array_type(adata))
    assert len(caught) == 1
    for actual, expected in zip(results, plain_result(call), strict=True):
        assert_close(actual, expected, 2e-3)


@each(calls.READERS)
@pytest.mark.parametrize(
    ("value", "cause"), [(-1, "negative"), (np.nan, "NaN"), (np.inf, "infinite")]
)
def test_impossible_values_are_always_refused(call, value, cause, array_type, adata):
    adata.X[1, 5] = value
    assert_refused(call, array_type(adata), cause, check_values=False)


def _normalise(adata, total=None, *, log=False, base=None):
    if total != "no":
        sc.pp.normalize_total(adata, target_sum=total)
    if log:
        sc.pp.log1p(adata, base=base)
        del adata.uns["log1p"]  # as after a round trip through R


NORMALISATIONS = {
    "median": _normalise,
    "cpm": lambda adata: _normalise(adata, 1e6),
    "log": lambda adata: _normalise(adata, "no", log=True),
    "cp10k_log": lambda adata: _normalise(adata, 1e4, log=True),
    "log2": lambda adata: _normalise(adata, log=True, base=2),
    "subset": lambda adata: (_normalise(adata, log=True), adata.X[:, ::3].fill(0)),
}


@each(calls.READERS)
@pytest.mark.parametrize("name", NORMALISATIONS)
def test_normalised_values_are_refused_unless_overridden(call, name, adata):
    adata.layers["counts"], adata.raw = adata.X.copy(), adata.copy()
    NORMALISATIONS[name](adata)
    adata.layers["also_normalised"] = adata.X.copy()
    cure = r"pass `layer='counts'` or `adata.raw.to_adata\(\)`.*check_values=False"
    assert_refused(call, adata, cure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No axis stands above the noise")
        call(adata.copy(), check_values=False)
    for actual, expected in zip(
        call(adata, layer="counts"), plain_result(call), strict=True
    ):
        assert_close(actual, expected)


@each(calls.READERS)
def test_normalised_values_are_seen_in_every_kind_of_array(call, array_type, adata):
    NORMALISATIONS["cp10k_log"](adata)
    assert_refused(call, array_type(adata), "log-transformed. No other layer")


@each(calls.READERS)
def test_an_unknown_layer_lists_the_layers(call, adata):
    adata.layers["counts"] = adata.X
    assert_refused(call, adata, r"choices are: 'counts'\.$", layer="cuonts")
    adata.X = None
    assert_refused(call, adata, "`X` is missing.*layer='counts'")
    with pytest.raises(TypeError, match="Expected an AnnData"):
        (sx.pl.beta if call is calls.plot_beta else call)(
            to_dense(adata.layers["counts"])
        )


@pytest.mark.parametrize(
    ("call", "options", "cause"),
    [
        (calls.exshrink, {"formula": "x"}, "'published', 'corrected'"),
        (calls.exshrink, {"beta": "x"}, "choices are: 'label', 'batch'"),
        (calls.exshrink, {"beta": "label"}, "must hold numbers"),
        (calls.exshrink, {"beta": 1.5}, r"\[0, 1\]"),
        (calls.exshrink, {"beta": [0.5]}, "one value for each cell"),
        (calls.exshrink, {"target": "x"}, "'uniform', 'mean'"),
        (calls.exshrink, {"target": np.arange(120)}, "positive wherever"),
        (calls.exshrink, {"target_sum": 0}, "positive"),
        (calls.exshrink, {"key_added": "log1p"}, "another `key_added`"),
        (calls.james_stein, {"target": -np.ones(120)}, "not negative"),
        (calls.plot_risk, {"formula": "x"}, "'published', 'corrected'"),
        (calls.ca, {"flavor": "x"}, "'depth', 'chipower', 'classic'"),
        (calls.ca, {"batch_key": "x"}, "choices are: 'label', 'batch'"),
        (calls.ca, {"mask_var": np.arange(120)}, "True or False"),
        (calls.ca, {"mask_var": np.zeros(120, bool)}, "keeps no gene"),
        (calls.lra, {"pseudocount": -1}, "zero or a positive"),
        (calls.project, {"key": "x"}, "This object has: 'ca'"),
        (sx.tl.procrustes_power, {"powers": [2]}, r"\[0, 1\]"),
        (sx.get.contributions, {"axis": "x"}, "'obs', 'var'"),
        (sx.get.contributions, {}, "Run `tl.ca` first"),
        (sx.tl.markers, {"groupby": "label"}, "Run `tl.ca` first"),
    ],
)
def test_bad_arguments_name_the_choices(call, options, cause, adata):
    assert_refused(call, adata, cause, **options)


def test_missing_batch_labels_are_counted(adata):
    adata.obs.loc[adata.obs_names[:7], "batch"] = None
    assert_refused(calls.ca, adata, "7 cells have no batch", batch_key="batch")


@each([calls.exshrink, calls.james_stein, calls.ca, calls.lra])
def test_what_cannot_fit_is_refused_with_its_size(call, adata, monkeypatch):
    monkeypatch.setattr("scexshrink._runtime._memory_limit", lambda: 1000)
    assert_refused(call, adata, r"would need [\d.]+ .B of memory", MemoryError)


def test_too_many_axes_for_any_machine_are_refused():
    adata = ad.AnnData(sparse.eye_array(2_000_000, format="csr", dtype="f4"))
    with pytest.raises(MemoryError, match=r"need [\d,.]+ GB.*smaller `n_comps`"):
        sx.tl.ca(adata, 1_900_000)
