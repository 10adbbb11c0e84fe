import json
import os
import signal
import warnings
from functools import partial
from io import StringIO
from itertools import count
from pathlib import Path
from unittest.mock import patch

import anndata as ad
import from_r
import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
import scanpy as sc
from arrays import KINDS, MATRICES, STORED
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


#: The tests of what passes to and from anndata, scanpy, pandas, dask, igraph and the like,
#: by the start of their path. All others exercise our own code on numpy's arrays.
DEPENDENT = (
    "_adata/core/test_which_counts", "_adata/test_formats", "_adata/core/test_objects",
    "_cli", "_engine/blocks/test_lazy", "_engine/blocks/test_sources", "_io", "get", "pl",
    "_methods/test_neighbors", "_utils/test_log", "_utils/test_threads", "pp/test_recipe",
    "test_datasets", "test_docs.py::test_the_readme", "tl/test_ca.py::test_exact",
    "tl/test_rank", "tl/test_transfer",
)  # fmt: skip
#: These make umap or pynndescent compile, which is worth its time in one environment.
COMPILING = ("test_the_demo", "two_calls_and_another_graph", "the_graph_is_scanpys")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        name = item.nodeid.removeprefix("tests/")
        if name.startswith(DEPENDENT) and not any(map(name.__contains__, COMPILING)):
            item.add_marker(pytest.mark.dependencies)


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs {name} in the folder that SCEXSHRINK_SHARED names")
    return SHARED / name


@pytest.fixture(scope="session")
def real():
    """Read a published count table by name."""
    return lambda name: ad.read_h5ad(shared_file(f"data/{name}.h5ad"))


@pytest.fixture(params=["quoted", "all"])
def r_values(request):
    """Return values that were computed in R: those in `from_r.py`, or all of a file."""
    if request.param == "quoted":
        return {"shrinkage": from_r.SHRINKAGE, "ca": {"smoke": from_r.SMOKE}}.get
    return lambda name: json.loads(shared_file(f"reference/{name}.json").read_text())


@pytest.fixture(autouse=True)
def _clean_settings():
    jobs, verbosity = sc.settings.n_jobs, sc.settings.verbosity
    yield
    sc.settings.n_jobs, sc.settings.verbosity = jobs, verbosity
    sc.settings.autosave = False
    plt.close("all")


@pytest.fixture
def notices():
    """Return a buffer with what scanpy's log shows at its default verbosity."""
    before, sc.settings.verbosity = sc.settings.logfile, "warning"
    sc.settings.logfile = buffer = StringIO()
    yield buffer
    sc.settings.logfile = before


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
def on_one_thread(monkeypatch):
    """Return a context with one thread, to compare with the several outside it."""
    cores = "scexshrink._utils.threads._cores"
    monkeypatch.setattr(cores, lambda: 2)  # which also a machine with one can run
    sc.settings.n_jobs = -1
    return partial(patch, cores, lambda: 1)


@pytest.fixture
def as_large(monkeypatch):
    """Treat every table as too large to hold, and cut it into many blocks."""
    monkeypatch.setattr("scexshrink._methods.ca.plan.SMALL", 0)
    monkeypatch.setattr("scexshrink._engine.blocks.sources._FEWEST", 2**13)


@pytest.fixture(params=KINDS)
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
