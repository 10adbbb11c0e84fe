import warnings

import anndata as ad
import calls
import numpy as np
import pytest
import scanpy as sc
from arrays import KINDS
from calls import assert_refused, on_kinds, plain_result
from tables import assert_close

import scexshrink as sx


@on_kinds(calls.READERS, KINDS)
def test_fractional_counts_work_with_one_warning(call, array_type, adata):
    adata.X *= np.random.default_rng(0).uniform(0.9999, 1, adata.shape).astype("f4")
    with pytest.warns(UserWarning, match="fractional") as caught:
        results = call(array_type(adata))
    assert len(caught) == 1
    for actual, expected in zip(results, plain_result(call), strict=True):
        assert_close(actual, expected, 2e-3)


@on_kinds(calls.READERS, KINDS)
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


@calls.crossed(calls.READERS, "name", list(NORMALISATIONS))
def test_normalised_values_are_refused_unless_overridden(call, name, adata):
    adata.layers["counts"], adata.raw = adata.X.copy(), adata.copy()
    NORMALISATIONS[name](adata)
    adata.layers["also_normalised"] = adata.X.copy()
    cure = r"pass `layer='counts'` or `adata.raw.to_adata\(\)`.*check_values=False"
    assert_refused(call, adata, cure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No axis stands above the noise")
        warnings.filterwarnings("ignore", ".* have no count in the query")  # "subset"
        call(adata.copy(), check_values=False)
    for actual, expected in zip(
        call(adata, layer="counts"), plain_result(call), strict=True
    ):
        assert_close(actual, expected)


@on_kinds(calls.READERS, KINDS)
def test_normalised_values_are_seen_in_every_kind_of_array(call, array_type, adata):
    NORMALISATIONS["cp10k_log"](adata)
    assert_refused(call, array_type(adata), "log-transformed. No other layer")


def without_ambient(counts):
    soup = 0.1 * np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return np.maximum(counts - soup, 0)


@pytest.mark.parametrize("call", calls.READERS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_counts_that_went_through_a_log_and_back_are_counts(adata, call, dtype):
    expected, factor = call(adata.copy()), (1e4 / adata.X.sum(axis=1))[:, None]
    adata.X = np.expm1(np.log1p(adata.X.astype(dtype) * factor)) / factor
    adata.uns["log1p"] = {"base": None}
    assert np.any(adata.X % 1)
    for actual, wanted in zip(call(adata), expected, strict=True):
        assert_close(actual, wanted, 1e-7)


@pytest.mark.parametrize("call", calls.READERS)
def test_corrected_counts_are_judged_by_themselves(adata, call):
    adata.layers["corrected"] = without_ambient(adata.X)
    sc.pp.log1p(adata)
    adata.X = adata.layers["corrected"].copy()  # uns["log1p"] stays behind
    with pytest.warns(UserWarning, match="fractional"):
        call(adata)
    adata.layers["logged"] = np.log1p(adata.X)
    del adata.uns["log1p"]
    with pytest.raises(ValueError, match="log-transformed"):
        call(adata, layer="logged")


@pytest.mark.parametrize(
    "name", ["pbmc3k", "baron_mouse", "li_celllines", "kotliarov_adt", "packer_embryo"]
)
def test_real_corrected_counts_pass_and_their_logs_do_not(real, name):
    counts = without_ambient(real(name).X[:200].toarray().astype(float))
    with pytest.warns(UserWarning, match="fractional"):
        sx.pp.exshrink(ad.AnnData(counts, uns={"log1p": {}}))
    with pytest.raises(ValueError, match="log-transformed"):
        sx.pp.exshrink(ad.AnnData(np.log1p(counts), uns={"log1p": {}}))
