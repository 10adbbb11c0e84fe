"""Compare `pp.quality` with fixed limits, three MADs and emptyDrops.

    python benchmarks/barcodes.py [FOLDER]

The dirt is simulated in real cells; dirt.py says how. FOLDER needs the ten labelled tables,
more/raw_species_mix.h5ad and more/wang_cite.h5ad.
"""

import argparse
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import atlas
import data
import numpy as np
import pandas as pd
import scanpy as sc
from count_models import has_r_rival
from dirt import CAPTURES, depth_of, dirty_capture, dirty_study, is_mito
from report import markdown
from routes import within_three_mads
from scipy import io
from timing import race, row, seconds, set_conditions, shallow

import scexshrink as sx

#: The tables whose first batch is made dirty.
SOURCES = "pbmc3k pbmc_facs baron_human1 baron_mouse kang_study packer_embryo"
TRUTHS = ["sound", "special", "damaged", "empty"]
_EMPTY_DROPS = """
set.seed(0)
found <- DropletUtils::emptyDrops(as(Matrix::readMM("raw.mtx"), "CsparseMatrix"))
writeLines(as.character(1 * (!is.na(found$FDR) & found$FDR <= 0.001)), "cells.txt")
"""


def fixed_limits(adata):
    n_genes = np.ravel((adata.X > 0).sum(axis=1))
    mito = depth_of(adata.X[:, is_mito(adata)])
    return (n_genes >= 200) & (mito < 0.1 * depth_of(adata.X))


def ours(adata, batch_key=()):
    judged = sx.pp.quality(adata, batch_key, doublets=False, copy=True)
    return judged.obs["quality"].to_numpy() == "cell"


def empty_drops(adata):
    with TemporaryDirectory() as folder:
        io.mmwrite(f"{folder}/raw.mtx", adata.X.T)
        command = ["Rscript", "-e", _EMPTY_DROPS]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return np.loadtxt(f"{folder}/cells.txt") == 1


ROUTES = {
    "200 genes and 10%": fixed_limits,
    "three MADs": within_three_mads,
    "`pp.quality`": ours,
}


def removed(barcodes, routes):
    """Return routes × truths: the share that each route removes."""
    truth = np.concatenate([each.obs["truth"] for each in barcodes])
    gone = {
        name: ~np.concatenate(list(map(route, barcodes)))
        for name, route in routes.items()
    }
    shares = pd.DataFrame(gone).groupby(truth).mean().T
    return shares[[name for name in TRUTHS if name in shares]]


def trials(folder):
    rng = np.random.default_rng(0)
    captures = []
    for name in SOURCES.split():
        source = ad.read_h5ad(folder / f"{name}.h5ad")
        if "batch" in source.obs:
            batches = source.obs["batch"]
            source = source[batches == batches.value_counts().index[0]]
        captures += [dirty_capture(source, kind, rng) for kind in CAPTURES]
    print(f"### Removed from the trials\n\n{markdown(removed(captures, ROUTES))}\n")


def with_raw_matrices(folder):
    kang = ad.read_h5ad(folder / "kang_study.h5ad")
    samples = [raw for _, raw in dirty_study(kang, np.random.default_rng(0))][:5]
    routes = {"`pp.quality`": ours}
    if has_r_rival("DropletUtils"):
        routes["emptyDrops"] = empty_drops
    print(
        f"### Removed from five raw matrices\n\n{markdown(removed(samples, routes))}\n"
    )
    mix = ad.read_h5ad(folder / "more/raw_species_mix.h5ad")
    for name, route in routes.items():
        row(f"cells in raw_species_mix, by {name}", route(mix).sum())


def cleaned_tables(folder):
    print(
        "\n| table | called empty | damaged; types that lose over a tenth |\n|---|---|---|"
    )
    for name in (*data.LABELLED, "wang_cite"):
        adata = ad.read_h5ad(folder / data.FILES[name])
        sx.pp.quality(adata, "batch" if "batch" in adata.obs else (), doublets=False)
        verdicts = adata.obs["quality"]
        lost = (verdicts != "cell").groupby(adata.obs["label"], observed=True).mean()
        types = ", ".join(f"{label} {x:.2f}" for label, x in lost[lost > 0.1].items())
        damaged = f"{np.mean(verdicts == 'damaged'):.3f}"
        row(
            name, f"{np.mean(verdicts == 'empty'):.3f}", f"{damaged}; {types or 'none'}"
        )


def speed(folder, n_cells):
    source = atlas.read_labelled(folder / "pbmc_facs.h5ad")
    study = atlas.in_batches(atlas.build(source, n_cells))
    race(
        "the atlas: `pp.quality` without doublets ÷ the recipe",
        lambda: seconds(lambda: sx.pp.quality(shallow(study), "batch", doublets=False)),
        lambda: seconds(sx.pp.recipe, shallow(study), "batch"),
        3,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument(
        "--cells", type=int, default=100_000, help="of the atlas; 0 for none"
    )
    args = parser.parse_args()
    folder = args.folder or data.required(
        [*data.LABELLED, "raw_species_mix", "wang_cite"]
    )
    set_conditions()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    trials(folder)
    cleaned_tables(folder)
    with_raw_matrices(folder)
    if args.cells:
        speed(folder, args.cells)


if __name__ == "__main__":
    main()
