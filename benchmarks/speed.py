"""Time scexshrink beside scanpy and brisc, and measure its memory.

    python benchmarks/speed.py SOURCE.h5ad SAMPLE.h5ad [--only NAME ...]

SOURCE has the labelled cells from which the atlas is simulated, and SAMPLE is a small
table for the start-up time. Each ratio is of medians, with the two sides in turn.
"""

import argparse
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import anndata as ad
import atlas
import dask.array as da
import memory
import numpy as np
import roofline
import scanpy as sc
from routes import log_normalise, log_route
from scipy.spatial.distance import pdist

import scexshrink as sx

LOG_SCRIPT = """
import sys, scanpy as sc
a = sc.read_h5ad(sys.argv[1])
sc.pp.normalize_total(a); sc.pp.log1p(a)
sc.pp.highly_variable_genes(a, n_top_genes=2000); sc.pp.pca(a, 50)
"""
OUR_SCRIPT = """
import sys, {module}, scexshrink as sx
a = {module}.read_h5ad(sys.argv[1])
sx.pp.exshrink(a); sx.tl.ca(a)
"""


def shallow(adata):
    """Return an object without results that shares the counts."""
    return ad.AnnData(adata.X, var=adata.var)


def both_calls(adata):
    adata = shallow(adata)
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)


def brisc_route(adata):
    from brisc import SingleCell

    cells = SingleCell(shallow(adata), num_threads=-1).skip_qc()
    cells.hvg(num_genes=2000).normalize().pca(num_PCs=50)


def row(what, figure, detail=""):
    print(f"| {what} | {figure} | {detail} |", flush=True)


class Cases:
    def __init__(self, args, scratch):
        self.args, self.scratch = args, scratch
        self.source = atlas.read_labelled(args.source)
        small = atlas.build(self.source, 2000)
        both_calls(small)  # warm both sides
        log_route(small)

    @cached_property
    def atlas(self):
        path = self.scratch / f"atlas-{self.args.cells}.h5ad"
        if not path.exists():
            atlas.build(self.source, self.args.cells).write_h5ad(path)
        self.atlas_path = path
        return ad.read_h5ad(path)

    def race(self, what, ours, theirs):
        seconds = [], []
        for _ in range(self.args.repeats):
            for work, times in zip((ours, theirs), seconds, strict=True):
                start = time.perf_counter()
                work()
                times.append(time.perf_counter() - start)
        first, second = map(median, seconds)
        row(what, f"{first / second:.3g}", f"{first:.2f} s ÷ {second:.2f} s")

    def shrink(self):
        cells = self.atlas
        self.race(
            "`pp.exshrink` ÷ scanpy's copy, `normalize_total` and `log1p`",
            lambda: sx.pp.exshrink(shallow(cells)),
            lambda: log_normalise(cells),
        )

    def log(self):
        cells, what = self.atlas, "both calls on all genes ÷ the log route on 2,000"
        self.race(what, lambda: both_calls(cells), lambda: log_route(cells))

    def brisc(self):
        cells, what = self.atlas, "both calls on all genes ÷ brisc's route on 2,000"
        brisc_route(cells[:2000].copy())
        self.race(what, lambda: both_calls(cells), lambda: brisc_route(cells))

    def _against_pca(self, what, *, select):
        logged, mask = log_normalise(self.atlas), None
        if select:
            sc.pp.highly_variable_genes(logged, n_top_genes=2000)
            mask = logged.var["highly_variable"].to_numpy()
        self.race(
            f"`tl.ca` ÷ `sc.pp.pca`, both on {what}",
            lambda: sx.tl.ca(shallow(self.atlas), mask_var=mask),
            lambda: sc.pp.pca(logged, 50),
        )

    def all_genes(self):
        self._against_pca("all genes", select=False)

    def same_genes(self):
        self._against_pca("the same 2,000 genes", select=True)

    def memory(self):
        size = f"{self.atlas.X.nnz:,} nonzeros"
        ratio = memory.in_new_process(memory.added_by_ca, self.atlas_path)
        row("memory added by `tl.ca` ÷ the input's bytes", f"{ratio:.2f}", size)

    def rarefied(self):
        self.race(
            '`tl.ca` with `"rarefied"` ÷ with `"depth"`',
            lambda: sx.tl.ca(shallow(self.atlas), flavor="rarefied"),
            lambda: sx.tl.ca(shallow(self.atlas)),
        )
        ours, theirs = (
            memory.in_new_process(memory.added_by_ca, self.atlas_path, flavor)
            for flavor in ("rarefied", "depth")
        )
        row("the same for the memory added", f"{ours / theirs:.2f}")

    def scaling(self):
        large = atlas.build(self.source, 2 * self.args.cells)
        small = large[: large.n_obs // 10].copy()
        what = f"time for {large.n_obs:,} cells ÷ time for {small.n_obs:,}"
        self.race(what, lambda: both_calls(large), lambda: both_calls(small))

    def zarr(self):
        n_cells = 10 * self.args.cells
        path = self.scratch / f"atlas-{n_cells}.zarr"
        if not path.exists():
            atlas.write_zarr(self.source, n_cells, path)
        peak, seconds = memory.in_new_process(memory.peak_from_zarr, path)
        row(
            f"peak memory for {n_cells:,} cells read from zarr",
            f"{peak:.2f} GB",
            f"{seconds:.0f} s",
        )

    def backed(self):
        """Compare the embedding of a backed file with that of the same in memory."""
        pair = shallow(self.atlas), ad.read_h5ad(self.atlas_path, backed="r")
        for adata in pair:
            sx.tl.ca(adata)
        first, second = (pdist(adata.obsm["X_ca"][:3000]) for adata in pair)
        middle, high, most = np.quantile(np.abs(first / second - 1), [0.5, 0.99, 1])
        row(
            "median change in a distance, from memory to a backed file",
            f"{middle:.2%}",
            f"99th percentile {high:.1%}, largest {most:.1%}",
        )

    def startup(self):
        def run(script):
            subprocess.run([sys.executable, "-c", script, self.args.sample], check=True)

        for module in ("anndata", "scanpy"):
            ours = OUR_SCRIPT.format(module=module)
            run(ours), run(LOG_SCRIPT)
            self.race(
                f"{self.args.sample.stem} in a new process, read with {module} ÷ the "
                "log route likewise",
                lambda ours=ours: run(ours),
                lambda: run(LOG_SCRIPT),
            )

    def huge(self):
        """Repeat some cells past 2³¹ nonzeros, which must not change the inertias."""
        once = atlas.build(self.source, atlas.PIECE)
        times, counts = 2**31 // once.X.nnz + 1, once.X
        chunks = (once.n_obs,) * times, (once.n_vars,)
        repeated = ad.AnnData(
            da.map_blocks(lambda: counts, chunks=chunks, meta=counts[:0, :0])
        )
        for adata in (once, repeated):
            sx.pp.exshrink(adata)
            sx.tl.ca(adata, 5)
        error = np.abs(
            repeated.uns["ca"]["inertia"] / once.uns["ca"]["inertia"] - 1
        ).max()
        row(
            "relative error of the inertias past 2³¹ nonzeros",
            f"{error:.0e}",
            f"{times * counts.nnz:,} nonzeros",
        )

    def roofline(self):
        print()
        roofline.report(shallow(self.atlas))


CASES = [
    "shrink", "log", "brisc", "all_genes", "same_genes", "memory", "rarefied",
    "scaling", "zarr", "backed", "startup", "huge", "roofline",
]  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path)
    parser.add_argument("sample", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--cells", type=int, default=100_000, help="the atlas's size")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--keep", type=Path, help="a folder in which to keep the atlases for reuse"
    )
    args = parser.parse_args()
    sc.settings.n_jobs = -1
    with TemporaryDirectory() as scratch:
        cases = Cases(args, args.keep or Path(scratch))
        print("| | result | from |\n| --- | ---: | --- |")
        for name in args.only:
            getattr(cases, name)()


if __name__ == "__main__":
    main()
