import anndata as ad
import calls
import dask.array as da
import numpy as np
import pytest
from arrays import KINDS, open_as
from calls import assert_same_numbers
from scipy import sparse
from tables import snapshot

import scexshrink as sx

# Each call meets each of the ways in which blocks reach it: from memory, disk and dask.
WAYS = ["messy", "csc_array", "backed_csr", "dask_csr"]


@pytest.mark.parametrize(
    ("call", "array_type"),
    [
        pytest.param(call, kind, id=f"{call.__name__}-{kind}")
        for call in calls.ALL
        for kind in (
            KINDS
            if call in {calls.exshrink, calls.james_stein, calls.ca, calls.plot_risk}
            else WAYS
        )
    ],
    indirect=["array_type"],
)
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


@calls.crossed(
    calls.READERS,
    "dtype",
    ["u1", "u2", "u4", "u8", "i2", "i4", "i8", "f2", "f8", ">f4"],
)
def test_every_dtype_gives_the_same_numbers(call, dtype, adata):
    adata.X = adata.X.astype(dtype)
    assert_same_numbers(call, adata)
    if dtype not in {"f2", ">f4"}:  # SciPy has no sparse matrices of these
        adata.X = sparse.csr_matrix(adata.X)
        assert_same_numbers(call, adata)


def test_a_lazy_csc_matrix_must_fit_in_memory(tmp_path, monkeypatch):
    counts = sparse.random_array((2000, 3000), density=0.01, format="csc", rng=0).ceil()
    adata = open_as("lazy", ad.AnnData(counts), tmp_path)
    monkeypatch.setattr("scexshrink._utils.memory._memory_limit", lambda: 3e6)
    sx.pp.exshrink(adata)  # its dense form would not fit
    monkeypatch.setattr("scexshrink._utils.memory._memory_limit", lambda: 1e6)
    with pytest.raises(MemoryError, match=r"CSC.*2.2 MB.*Store it as CSR"):
        sx.pp.exshrink(adata)


def test_the_layer_of_a_dask_array_is_lazy(cells):
    reads = []

    def read(chunk):
        reads.append(len(chunk))
        return sparse.csr_array(chunk)

    meta = sparse.csr_array((0, 0), dtype=np.float32)
    adata = ad.AnnData(
        da.from_array(cells.X.toarray(), (100, -1)).map_blocks(read, meta=meta)
    )
    sx.pp.exshrink(adata)
    assert sum(reads) == cells.n_obs
    assert isinstance(adata.layers["exshrink"][:10].compute(), sparse.csr_array)
    assert sum(reads) == cells.n_obs + 100
