"""The examples and names in the README, the manual and the docstrings."""

import doctest
import re
import runpy
import warnings
from functools import reduce
from pathlib import Path
from unittest.mock import Mock
from urllib.error import URLError

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from dirty import INDUCED, MARKERS, capture, write_sample
from sklearn.metrics import adjusted_rand_score

import scexshrink as sx
from scexshrink._cli import main

ROOT = Path(__file__).parents[1]
UNTESTED = ".*be tested"
CALLS = ("read", "report")
MODULES = [name for name in sx.__all__ if name not in CALLS]
PUBLIC = [*CALLS, *(f"{m}.{name}" for m in MODULES for name in getattr(sx, m).__all__)]


def find(name):
    return reduce(getattr, name.split("."), sx)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_examples(page, *expected, **names):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".* is non-interactive")
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # in scanpy's plots
        for message in expected:
            warnings.filterwarnings("ignore", message)
        for block in re.findall(r"```python\n(.*?)```", read(page), re.DOTALL):
            exec(block, names)
    return names


@pytest.mark.usefixtures("in_empty_folder")
@pytest.mark.parametrize(
    "page",
    [
        "index",
        "from-scanpy",
        "quality-control",
        "studies",
        "clusters",
        "genes",
        "conditions",
    ],
)
def test_the_manuals_examples_run_on_a_study(real, page):
    adata = real("kang_study")
    adata = adata[adata.obs["donor"].astype(str).isin(["101", "1016"])].copy()
    adata.obs = adata.obs.rename(columns={"batch": "sample"})
    n_cells = adata.n_obs
    # The manual explains these warnings, which a real study draws.
    expected = "The batches fell", "These groups share", "Some cells have no"
    expected += "The masked genes", UNTESTED, ".*steady is a guess"
    names = {"adata": adata, "np": np, "pd": pd, "sc": sc, "sx": sx}
    adata = run_examples(f"docs/{page}.md", *expected, **names)["adata"]
    if page == "quality-control":
        assert 0.9 * n_cells < adata.n_obs < n_cells
    else:
        assert adata.obs["cluster"].nunique() > 4


def commands_of(page):
    joined = read(page).replace("\\\n", "")
    return [
        line.split() for line in re.findall(r"^scexshrink ((?!is ).*)$", joined, re.M)
    ]


@pytest.mark.usefixtures("in_empty_folder")
def test_the_manuals_commands_report_on_a_study_and_label_a_new_sample():
    for k in range(4):
        cells = capture(150, torn=0, n_empty=0, treated=k % 2, seed=k)
        write_sample(cells, Path("results") / f"s{k}", raw=False)
    new = capture(100, torn=0, n_empty=0, seed=4)
    write_sample(new, Path("new"), raw=False)
    Path("samples.csv").write_text(
        "sample,treatment,donor\ns0,a,x\ns1,b,x\ns2,a,y\ns3,b,y"
    )
    for name, lists in {"markers": MARKERS, "hallmarks": {"set": INDUCED}}.items():
        lines = ("\t".join([key, "na", *genes]) for key, genes in lists.items())
        Path(f"{name}.gmt").write_text("\n".join(lines))
    commands = commands_of("docs/command-line.md")
    assert commands_of("README.md") == commands[:1]
    assert [main(command) for command in commands] == [0] * 4
    assert set(pd.read_csv("answer/genes.csv")["group"]) == set(MARKERS)
    labelled = ad.read_h5ad("labelled.h5ad")
    assert (
        adjusted_rand_score(new.obs["label"], labelled.obs["cluster_predicted"]) > 0.9
    )
    assert "X_umap" in labelled.obsm
    assert len(pd.read_csv("markers.csv")) == 4 * 20


def test_the_readmes_two_calls_write_what_it_says():
    adata = run_examples("README.md")["adata"]
    assert adata.layers["exshrink"].shape == adata.shape
    assert adata.obs["exshrink_beta"].between(0, 1).all()
    assert adata.obsm["X_ca"].shape == (700, 50)


def test_the_tutorials_download_their_cells_or_say_that_they_stand_in(
    monkeypatch, adata, capsys
):
    cells = runpy.run_path(str(ROOT / "tutorials" / "cells.py"))
    monkeypatch.setitem(cells["blood"].__globals__, "FOLDER", None)
    processed = ad.AnnData(obs=adata.obs[5:].rename(columns={"label": "louvain"}))
    monkeypatch.setattr(
        sc.datasets, "pbmc3k", lambda: ad.AnnData(adata.X, obs=adata.obs[[]])
    )
    monkeypatch.setattr(sc.datasets, "pbmc3k_processed", lambda: processed)
    assert list(cells["blood"]().obs["label"]) == list(adata.obs["label"][5:])

    published = {
        "label": adata.obs["batch"],
        "cell_type": adata.obs["label"],
        "replicate": "p1",
    }
    files = getattr(sc, "io", sc)
    monkeypatch.setattr(
        files, "read", lambda *_, **__: ad.AnnData(adata.X, obs=pd.DataFrame(published))
    )
    assert list(cells["study"]().obs["condition"]) == list(
        adata.obs["batch"].str.upper()
    )
    assert "Stand-in" not in capsys.readouterr().out
    for offline in (URLError("offline"), ModuleNotFoundError("certifi")):
        monkeypatch.setattr(files, "read", Mock(side_effect=offline))
        assert cells["study"]().n_obs == 700
        assert "Stand-in" in capsys.readouterr().out
    monkeypatch.setattr(files, "read", Mock(side_effect=OSError("truncated file")))
    with pytest.raises(OSError, match=r"kang_2018.h5ad cannot be read.*Delete it"):
        cells["study"]()


@pytest.mark.parametrize("name", [n for n in PUBLIC if ">>>" in find(n).__doc__])
def test_the_docstrings_examples(name):
    (examples,) = doctest.DocTestFinder().find(find(name), globs={})
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted > 0
    assert failed == 0


def test_the_manual_lists_every_function_for_an_anndata():
    listed = re.findall(r"^   ([\w.]+)$", read("docs/api.md"), re.MULTILINE)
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
