import anndata as ad
import calls
import dask.array as da
import numpy as np
import pytest
import scanpy as sc
from calls import assert_refused, each
from scipy import sparse

import scexshrink as sx


@each([calls.exshrink, calls.james_stein, calls.ca, calls.lra])
def test_what_cannot_fit_is_refused_with_its_size(call, adata, monkeypatch):
    monkeypatch.setattr("scexshrink._runtime._memory_limit", lambda: 1000)
    assert_refused(call, adata, r"would need [\d.]+ .B of memory", MemoryError)


def test_too_many_axes_for_any_machine_are_refused():
    adata = ad.AnnData(sparse.eye_array(2_000_000, format="csr", dtype="f4"))
    with pytest.raises(MemoryError, match=r"need [\d,.]+ GB.*smaller `n_comps`"):
        sx.tl.ca(adata, 1_900_000)


@pytest.mark.parametrize(("verbosity", "shown"), [(0, False), (1, False), (2, True)])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array], ids=["numpy", "dask"])
def test_the_progress_bar_obeys_verbosity(
    adata, monkeypatch, capsys, verbosity, shown, wrap
):
    monkeypatch.setattr("scexshrink._runtime._BAR_DELAY", 0)
    adata.X = wrap(adata.X)
    sc.settings.verbosity = verbosity
    sx.tl.ca(adata)
    assert ("blocks [" in capsys.readouterr().err) == shown
