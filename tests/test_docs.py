"""The examples and names in the README, the manual and the docstrings."""

import doctest
import re
import runpy
import warnings
from functools import reduce
from pathlib import Path
from unittest.mock import Mock

import anndata as ad
import numpy as np
import pytest
import scanpy as sc

import scexshrink as sx

ROOT = Path(__file__).parents[1]
PUBLIC = [f"{m}.{name}" for m in sx.__all__ for name in getattr(sx, m).__all__]


def find(name):
    return reduce(getattr, name.split("."), sx)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_examples(page):
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".* is non-interactive")
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # in scanpy's plots
        for block in re.findall(r"```python\n(.*?)```", read(page), re.DOTALL):
            exec(block, names)
    return names


@pytest.mark.parametrize("page", ["README.md", "docs/index.md", "docs/input.md"])
def test_the_examples_give_an_embedding_without_a_warning(page):
    assert run_examples(page)["adata"].obsm["X_ca"].shape == (700, 50)


def test_the_readmes_neighbours_are_those_of_the_embedding():
    adata = run_examples("README.md")["adata"]
    rows, columns = (graph := adata.obsp["distances"]).nonzero()
    steps = adata.obsm["X_ca"][rows] - adata.obsm["X_ca"][columns]
    np.testing.assert_allclose(
        graph[rows, columns].flat, np.linalg.norm(steps, axis=1), rtol=1e-3
    )


def test_the_tutorials_download_their_cells_or_fall_back(monkeypatch, adata):
    cells = runpy.run_path(str(ROOT / "tutorials" / "cells.py"))
    monkeypatch.setitem(cells["blood"].__globals__, "FOLDER", None)
    processed = ad.AnnData(obs=adata.obs[5:].rename(columns={"label": "louvain"}))
    monkeypatch.setattr(
        sc.datasets, "pbmc3k", lambda: ad.AnnData(adata.X, obs=adata.obs[[]])
    )
    monkeypatch.setattr(sc.datasets, "pbmc3k_processed", lambda: processed)
    assert list(cells["blood"]().obs["label"]) == list(adata.obs["label"][5:])
    monkeypatch.setattr(sc.datasets, "pbmc3k", Mock(side_effect=OSError("offline")))
    assert sum(sample.n_obs for sample in cells["three_samples"]().values()) == 700


@pytest.mark.parametrize("name", [n for n in PUBLIC if ">>>" in find(n).__doc__])
def test_the_docstrings_examples(name):
    (examples,) = doctest.DocTestFinder().find(find(name), globs={})
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > 0
    assert failed == 0


def test_the_manual_lists_every_function_for_an_anndata():
    listed = re.findall(r"^   (\w+\.\w+)$", read("docs/api.md"), re.MULTILINE)
    on_arrays = ("estimators.", "simplex.")  # their pages list themselves
    assert set(listed) == {name for name in PUBLIC if not name.startswith(on_arrays)}


def test_the_tests_that_the_method_names_exist():
    named = set(re.findall(r"`(test_\w+)`", read("docs/method.md")))
    code = "".join(
        map(
            read, [*ROOT.glob("tests/**/test_*.py"), *ROOT.glob("benchmarks/test_*.py")]
        )
    )
    assert named
    assert named <= set(re.findall(r"def (test_\w+)", code))
