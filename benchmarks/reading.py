"""Time and weigh the reading of a study, and take one from its folders to its genes.

    python benchmarks/reading.py [FOLDER]

FOLDER needs kang_study.h5ad, which is written out as Cell Ranger would have left it.
"""

import argparse
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import data
import numpy as np
import scanpy as sc
from dirt import write_matrix
from timing import race, row, seconds, set_conditions

import scexshrink as sx


def write_sample(cells, folder):
    write_matrix(cells, folder / "outs" / "filtered_feature_bc_matrix")


def whole_study(kang, folder):
    sheet = kang.obs[["batch", "donor", "condition"]].drop_duplicates()
    sheet = sheet.rename(columns={"batch": "sample"}).assign(path=lambda t: t["sample"])
    sheet.to_csv(folder / "samples.csv", index=False)
    for name in sheet["sample"]:
        write_sample(kang[kang.obs["batch"] == name], folder / name)

    tracemalloc.start()
    adata = sx.read(folder, samples=folder / "samples.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = adata.X.data.nbytes + adata.X.indices.nbytes + adata.X.indptr.nbytes
    row("the peak of `sx.read` on Kang's 16 folders ÷ the matrix", f"{peak / size:.2f}")
    sx.pp.recipe(adata, "sample")
    sx.tl.cluster(adata)
    genes = sx.tl.compare_genes(adata, "condition", "donor", groupby="cluster")
    row(
        "from there, the calls of `tl.compare_genes`",
        f"{(genes['pvals_adj'] < 0.05).sum():,}",
    )


def many_samples(kang, folder, *, plates):
    """Read samples of 60 cells. Plates all have the same barcodes."""
    order = np.random.default_rng(0).permutation(kang.n_obs)
    for k in range(200):
        cells = kang[order[60 * k : 60 * (k + 1)], :2000].copy()
        if plates:
            cells.obs_names = [f"W{well}" for well in range(60)]
        write_sample(cells, folder / ("few" if k < 20 else "more") / f"s{k}")
        if k < 20:
            write_sample(cells, folder / "more" / f"s{k}")
    many, few = (partial(seconds, sx.read, folder / name) for name in ("more", "few"))
    race(f"`sx.read` on 200 {'plates' if plates else 'samples'} ÷ on 20", many, few, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    args = parser.parse_args()
    args.folder = args.folder or data.required(["kang_study"])
    set_conditions()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    kang = ad.read_h5ad(args.folder / "kang_study.h5ad")
    for part in (
        whole_study,
        *(partial(many_samples, plates=p) for p in (False, True)),
    ):
        with TemporaryDirectory() as folder:
            part(kang, Path(folder))


if __name__ == "__main__":
    main()
