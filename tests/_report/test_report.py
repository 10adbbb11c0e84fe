"""The report: its folder, its tables, and whether its sentences are true."""

import html
import re
import runpy
from functools import cache
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from browser import opened
from calls import assert_refused
from dirty import INDUCED, MARKERS, capture, dirty_samples, write_sample
from tables import snapshot

import scexshrink as sx
from scexshrink._cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")
NAMES = ["<b>T</b>", "$x^$", "=SUM(A1)", "../a/b"]
COMMAND = (
    "it's --samples samples.csv --condition drug --replicate donor --report answer"
)


def write_sheet(**columns):
    sheet = {
        "sample": [f"s{k}" for k in range(6)],
        "drug": ["control", 'it\'s "on"'] * 3,
    }
    sheet["donor"] = list("aabbcc")
    pd.DataFrame(sheet | columns).to_csv("samples.csv", index=False)


def write_lists(name, lists):
    Path(name).write_text("\n".join("\t".join([k, "na", *v]) for k, v in lists.items()))


@pytest.fixture(scope="module")
def answer(tmp_path_factory):
    """Return the folder of one whole run, whose types have awkward names."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("study"))
        for name, barcodes in dirty_samples(n_tiny=1200).items():
            write_sample(barcodes, Path("it's") / name)
        write_sheet()
        write_lists("types.gmt", dict(zip(NAMES, MARKERS.values(), strict=True)))
        write_lists(
            "sets.gmt",
            {"<i>induced": INDUCED, "idle": [f"g{j}" for j in range(300, 330)]},
        )
        assert (
            main(f"{COMMAND} --cell-types types.gmt --gene-sets sets.gmt".split()) == 0
        )
        return Path("answer").resolve()


def text_of(folder, section):
    page = (Path(folder) / "report.html").read_text("utf-8")
    part = page.split(f'<section id="{section}">')[1].split("</section>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", part)).split())


@pytest.mark.dependencies
def test_the_command_gives_the_planted_answer_and_names_the_failed_sample(answer):
    genes = pd.read_csv(answer / "genes.csv").query("pvals_adj < 0.05")
    own = genes[genes["group"] == NAMES[0]]
    assert set(INDUCED) <= set(own["names"])
    assert len(genes) < 1.2 * len(INDUCED)
    said = text_of(answer, "answer")
    assert 'We compared it\'s "on" with control, in 3 pairs (by donor).' in said
    assert f"In {NAMES[0]}, {len(own)} genes changed" in said
    assert "<i>induced (up)" in said
    assert "No change was found in any type's share" in said
    assert "Sample s3 may have failed" in text_of(answer, "doubts")
    assert "These samples may have failed: 's3'" in text_of(answer, "doubts")
    assert "measured soup" in text_of(answer, "methods")
    assert "(by donor)" in text_of(answer, "methods")


def test_names_stay_text_and_name_no_path(answer):
    assert "<b>T" not in (answer / "report.html").read_text("utf-8")
    assert all(name in text_of(answer, "changes") for name in NAMES)
    for name in ("genes", "markers", "shares"):
        assert "'=SUM(A1)" in set(pd.read_csv(answer / f"{name}.csv")["group"])
    assert "'=SUM(A1)" in set(pd.read_csv(answer / "clusters.csv")["cell_type"])
    assert {path.parent.name for path in answer.parent.rglob("*.pdf")} == {"figures"}
    assert not list(answer.parent.glob(".*"))


def test_the_script_gives_the_same_tables(answer):
    with pytest.warns(UserWarning, match="may have failed"):
        again = runpy.run_path(answer / "analysis.py")
    for name in ("samples", "clusters", "genes", "gene_sets", "shares"):
        written = pd.read_csv(answer / f"{name}.csv")
        numbers = again[name].select_dtypes("number")
        np.testing.assert_allclose(written[numbers.columns], numbers, 1e-5)
    markers = pd.read_csv(answer / "markers.csv")
    assert list(markers["names"]) == list(again["markers"]["names"])
    assert ad.read_h5ad(answer / "cells.h5ad").n_obs == again["adata"].n_obs


@pytest.mark.parametrize("width", [380, 1280])
def test_in_a_browser_it_loads_nothing_fits_and_can_be_sorted(answer, width):
    with opened(answer / "report.html", width) as (page, events):
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        table = page.locator("#type-1 table.genes")
        table.get_by_role("button", name="Gene").click()
        names = table.locator("tbody td:first-child").all_inner_texts()
        assert names == sorted(names)
        page.locator("#type-1 input").fill("G11")
        shown = table.locator("tbody tr:visible td:first-child").all_inner_texts()
        assert shown == [name for name in names if "g11" in name]
        assert shown
        assert events == []


@pytest.mark.parametrize(
    ("flags", "columns", "words"),
    [
        ("--covariate sex", {}, "--covariate needs a column 'sex'"),
        ("--control none", {}, "'none'"),
        ("--trend", {}, "finite numbers"),
        ("--gene-sets gone.gmt", {}, "no file gone.gmt"),
        ("", {"donor": list("ababab")}, "Cannot compare"),
    ],
)
def test_what_is_wrong_fails_before_a_matrix_is_read(flags, columns, words, fails):
    for k in range(6):
        Path(f"it's/s{k}").mkdir(parents=True)
        Path(f"it's/s{k}/matrix.mtx").write_text("damaged")
    write_sheet(**columns)
    fails(f"{COMMAND} {flags}", words)
    assert not Path("answer").exists()


def test_a_bulk_table_is_not_cut_into_types(fails):
    samples = capture(6, torn=0, n_empty=0)[:6].copy()
    samples.obs["drug"] = ["control", "on"] * 3
    samples.obs["donor"] = list("aabbcc")
    samples.write_h5ad("bulk.h5ad")
    fails("bulk.h5ad --condition drug --replicate donor --report answer", "bulk table")
    assert not Path("answer").exists()


@cache
def _analysed():
    parts = {
        f"s{k}": capture(70, torn=0, n_empty=0, treated=k >= 6, seed=k)
        for k in range(12)
    }
    adata = ad.concat(parts, label="sample", index_unique="-")
    number = adata.obs["sample"].cat.codes
    adata.obs["dose"] = number // 3
    adata.obs["drug"] = np.where(number >= 6, "drug", "control")
    adata.obs["coin"] = np.where(number % 2, "heads", "tails")
    adata.obs["arm"] = "arm " + (number // 2).astype(str)
    adata.obs["both"] = np.where((number >= 6) == (number % 2), "same", "other")
    sx.pp.recipe(adata, ())
    sx.tl.cluster(adata)
    adata.obs["kind"] = np.where(
        np.arange(adata.n_obs) % 100, adata.obs["label"] == "type0", 2
    )
    adata.obs["kind"] = adata.obs["kind"].map({0: "rest", 1: "first", 2: "rare"})
    return adata


@pytest.mark.filterwarnings("ignore::scexshrink.ScexshrinkWarning")
@pytest.mark.parametrize(
    ("design", "sentences"),
    [
        (
            {"condition_key": "coin"},
            ["No changed gene was found in the 2 tested", "to within about"],
        ),
        (
            {"condition_key": "dose", "trend": True},
            ["changes that follow dose", "In first,"],
        ),
        (
            {"condition_key": "arm"},
            ["The table below has all 5", "arm 4 against arm 0"],
        ),
        (
            {"condition_key": "coin", "interaction": "both"},
            [
                "effect of tails against heads differs in same from that in other",
                "lower effect",
            ],
        ),
    ],
)
def test_each_design_gets_true_sentences(design, sentences):
    adata = _analysed().copy()
    before = snapshot(adata)
    sx.report(adata, "out", groupby="kind", **design)
    np.testing.assert_equal(snapshot(adata), before)
    said = text_of("out", "answer")
    assert [sentence for sentence in sentences if sentence not in said] == []
    assert "The genes of rare could not be tested" in text_of("out", "doubts")
    assert "9 cells could not be tested" in text_of("out", "changes")


@pytest.mark.dependencies
@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_cells_taken_from_a_file_keep_their_repeated_genes_in_the_soup():
    adata = _analysed().copy()
    names = ["g1", "g1", *adata.var_names[2:]]
    adata.var_names = names
    adata.varm["ambient"] = pd.DataFrame({"s0": 100.0}, adata.var_names)
    adata.write_h5ad("all.h5ad")
    on_disk = ad.read_h5ad("all.h5ad", backed="r")
    for k, cells in enumerate([adata, on_disk[10:].to_memory()]):
        sx.report(cells, f"out{k}", groupby="label")
        assert list(cells.varm["ambient"].index) == names
    on_disk.file.close()


def test_samples_that_donors_pool_are_told_as_donors():
    adata = _analysed().copy()
    adata.obs["mouse"] = adata.obs["arm"]
    adata.obs["kind"] = adata.obs["label"]
    sx.report(adata, "out", condition_key="drug", groupby="kind")
    assert "in 3 and 3 replicates (by mouse)" in text_of("out", "answer")
    assert "Samples that share their mouse" in text_of("out", "samples")


def test_without_a_condition_clusters_go_by_their_markers_and_nothing_is_lost(
    monkeypatch,
):
    adata = _analysed().copy()
    sx.report(adata, "out")
    files = {"report.html", "clusters.csv", "markers.csv", "figures"}
    assert {path.name for path in Path("out").iterdir()} == files
    page = Path("out/report.html").read_text("utf-8")
    assert re.findall(r'<section id="(\w+)"', page) == [
        "doubts",
        "samples",
        "types",
        "methods",
    ]
    assert re.search(r"cluster 0 \(g\d+, g\d+\)", text_of("out", "types"))
    assert_refused(sx.report, adata, "holds a report.*force=True", folder="out")
    assert_refused(
        sx.report, adata, "without `condition_key`", folder="new", trend=True
    )

    monkeypatch.setattr("scexshrink._report.folder.draw", lambda *_: 1 / 0)
    assert_refused(
        sx.report, adata, "zero", ZeroDivisionError, folder="out", force=True
    )
    assert [path.name for path in Path().iterdir()] == ["out"]
    assert Path("out/report.html").read_text("utf-8") == page
    Path("out/notes.txt").write_text("mine")
    assert_refused(sx.report, adata, "notes.txt", folder="out", force=True)
