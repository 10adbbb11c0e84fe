import json
import os
import signal
import warnings
from itertools import count
from pathlib import Path

import anndata as ad
import dask.array as da
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from hypothesis import HealthCheck, settings
from scipy import sparse
from tables import simulate

from scexshrink._cli import main

mpl.use("Agg")
settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")

SHARED = Path(os.environ.get("SCEXSHRINK_SHARED", Path(__file__).parents[2] / "shared"))


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs {name} in the folder that SCEXSHRINK_SHARED names")
    return SHARED / name


@pytest.fixture(scope="session")
def real():
    """Read a published count table by name."""
    return lambda name: ad.read_h5ad(shared_file(f"data/{name}.h5ad"))


@pytest.fixture(scope="session")
def r_values():
    """Read values that were computed in R."""
    return lambda name: json.loads(shared_file(f"reference/{name}.json").read_text())


@pytest.fixture(autouse=True)
def _clean_settings():
    jobs, verbosity = sc.settings.n_jobs, sc.settings.verbosity
    yield
    sc.settings.n_jobs, sc.settings.verbosity = jobs, verbosity
    plt.close("all")


@pytest.fixture
def adata():
    return simulate()


@pytest.fixture
def sample(adata):
    adata.X = sparse.csr_matrix(adata.X)
    return adata


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cells():
    adata = simulate(700, 600, n_types=9, depth=500)
    adata.X = sparse.csr_matrix(adata.X)
    return adata


@pytest.fixture
def ctrl_c():
    """Let SIGINT interrupt, also in a background job, which inherits it as ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def as_large(monkeypatch):
    """Treat every table as too large to hold, and cut it into many blocks."""
    monkeypatch.setattr("scexshrink._ca.plan.SMALL", 0)
    monkeypatch.setattr("scexshrink._blocks.sources._FEWEST", 2**13)


def _wide_indices(x):
    matrix = sparse.csr_array(x)
    matrix.indices, matrix.indptr = (
        matrix.indices.astype("i8"),
        matrix.indptr.astype("i8"),
    )
    return matrix


def _messy(x):
    """Unsorted, with each entry split in two, and a stored zero in every row."""
    coo, rng = sparse.coo_matrix(x), np.random.default_rng(0)
    half = np.where(np.isfinite(coo.data), np.floor(coo.data / 2), 0)
    every_row = np.arange(len(x))
    rows = np.concatenate([coo.row, coo.row, every_row])
    columns = np.concatenate([coo.col, coo.col, every_row % x.shape[1]])
    data = np.concatenate([half, coo.data - half, np.zeros(len(x))]).astype(x.dtype)
    order = np.lexsort([rng.random(len(rows)), rows])
    indptr = np.searchsorted(rows[order], np.arange(len(x) + 1))
    return sparse.csr_matrix((data[order], columns[order], indptr), shape=x.shape)


def _read_only(x):
    matrix = sparse.csr_matrix(x)
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return matrix


def _dask_csr(x):
    chunks = da.from_array(x, chunks=(37, -1))
    return chunks.map_blocks(
        sparse.csr_matrix, meta=sparse.csr_matrix((0, 0), dtype=x.dtype)
    )


MATRICES = {
    "csr_matrix": sparse.csr_matrix,
    "csr_array": sparse.csr_array,
    "csc_matrix": sparse.csc_matrix,
    "csc_array": sparse.csc_array,
    "dense": np.array,
    "fortran": np.asfortranarray,
    "int64_indices": _wide_indices,
    "messy": _messy,
    "read_only": _read_only,
    "dask_dense": lambda x: da.from_array(x, chunks=(37, 50)),
    "dask_csr": _dask_csr,
}
STORED = {
    "backed_csr": sparse.csr_matrix,
    "backed_csc": sparse.csc_matrix,
    "backed_dense": np.array,
    "lazy_csr": sparse.csr_matrix,
    "lazy_csc": sparse.csc_matrix,
}


@pytest.fixture(params=[*MATRICES, *STORED])
def array_type(request, tmp_path):
    """Turn an AnnData with dense counts into one with each kind of array."""
    kind, opened, numbers = request.param, [], count()

    def convert(adata):
        adata = adata.copy()
        adata.X = {**MATRICES, **STORED}[kind](adata.X)
        if kind in MATRICES:
            return adata
        path = tmp_path / f"{next(numbers)}.h5ad"
        adata.write_h5ad(path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* names are not unique")
            opened.append(ad.read_h5ad(path, backed="r"))
        if kind.startswith("backed"):
            return opened[-1]
        chunks = (37, -1) if kind == "lazy_csr" else (-1, 50)
        adata.X = ad.experimental.read_elem_lazy(opened[-1].file["X"], chunks=chunks)
        return adata

    convert.kind = kind
    yield convert
    for backed in opened:
        backed.file.close()


@pytest.fixture
def fails(capsys):
    def run(command, *words):
        before = sorted(Path().rglob("*"))
        assert main(command.split()) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert all(word in line for word in words), line
        assert sorted(Path().rglob("*")) == before

    return run
