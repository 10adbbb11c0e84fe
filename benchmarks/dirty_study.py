"""Measure the whole command on a dirty study, beside the best-practices route.

    python benchmarks/dirty_study.py MARKERS.gmt [FOLDER] [--keep FOLDER]

dirt.py says how Kang's study is made dirty, and names.py which lists the file needs. A call
is unsupported if the whole clean study, with its authors' labels, has p ≥ 0.2 or the other
sign.
"""

import argparse
import runpy
import warnings
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import data
import numpy as np
import pandas as pd
import scanpy as sc
from dirt import FAILED, dirty_study, write_study
from names import listed_types
from report import has_rival, markdown
from timing import row
from whole_study import best_practices

import scexshrink as sx
from scexshrink._cli import main as command
from scexshrink._io.gmt import read_gmt


def scores(kept, genes, truth, clean):
    calls = genes[genes["pvals_adj"] < 0.05].merge(
        clean, on=["group", "names"], suffixes=("", "_clean")
    )
    is_same_sign = calls["logfoldchanges"] * calls["logfoldchanges_clean"] > 0
    is_found = is_same_sign & (calls["pvals_adj_clean"] < 0.05)
    return {
        "sound cells kept": truth.index[truth == "sound"].isin(kept).mean(),
        "junk among the kept": np.mean(truth[kept] != "sound"),
        "unsupported calls": np.mean(~is_same_sign | (calls["pvals_clean"] >= 0.2)),
        "the clean study's calls found": is_found.sum()
        / np.sum(clean["pvals_adj"] < 0.05),
    }


def measure(kang, markers, folder):
    samples = dict(dirty_study(kang, np.random.default_rng(0)))
    sheet = write_study(samples, folder / "results")
    truth = ad.concat(samples, index_unique="-").obs["truth"]
    kang.obs["type"] = listed_types(kang.obs["label"])
    clean = sx.tl.compare_genes(kang, "condition", "donor", groupby="type")

    answer = folder / "answer"
    flags = f"--condition condition --replicate donor --report {answer}".split()
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        command(
            [
                str(sheet.parent),
                "--samples",
                str(sheet),
                "--cell-types",
                str(markers),
                *flags,
            ]
        )
    genes = pd.read_csv(answer / "genes.csv")
    kept = ad.read_h5ad(answer / "cells.h5ad", backed="r").obs_names
    results = {"`--report`": scores(kept, genes, truth, clean)}
    if has_rival("pydeseq2") and has_rival("harmonypy"):
        cells, theirs = best_practices(sheet.parent, read_gmt(markers))
        results["best practices"] = scores(cells.obs_names, theirs, truth, clean)
    print(f"### The dirty study\n\n{markdown(pd.DataFrame(results))}\n")

    page = (answer / "report.html").read_text("utf-8")
    doubts = page.split('id="doubts"')[1].split("</section>")[0]
    row("the failed sample is named", f"Sample {list(samples)[FAILED]} may" in doubts)
    row("the page", f"{len(page.encode()) / 1e6:.1f} MB")
    again = runpy.run_path(answer / "analysis.py")["genes"]
    is_same = len(again) == len(genes) and np.allclose(
        again["scores"], genes["scores"], 1e-5
    )
    row("analysis.py gives the same genes", is_same)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("markers", type=Path)
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument(
        "--keep", type=Path, help="a new folder for the study and its report"
    )
    args = parser.parse_args()
    kang = ad.read_h5ad(
        (args.folder or data.required(["kang_study"])) / "kang_study.h5ad"
    )
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    with TemporaryDirectory() as scratch:
        measure(kang, args.markers, args.keep or Path(scratch))


if __name__ == "__main__":
    main()
