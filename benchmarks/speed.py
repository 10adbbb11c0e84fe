"""Time scexshrink beside scanpy and brisc, and measure its memory.

    python benchmarks/speed.py SOURCE.h5ad SAMPLE.h5ad [--only NAME ...]

SOURCE has the labelled cells from which the atlas is simulated, and SAMPLE is a small
table for the start-up time. Each ratio is of medians, with the two sides in turn,
and with every setting at its default.
"""

import argparse
import subprocess
import sys
import time
from functools import cached_property, partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

import anndata as ad
import atlas
import dask.array as da
import memory
import numpy as np
import roofline
import routes
import scanpy as sc
from harmonypy import run_harmony
from routes import log_in_place, log_normalise, log_route
from timing import race, row, seconds, shallow

import scexshrink as sx

LOG_SCRIPT = """
import sys, scanpy as sc
a = sc.read_h5ad(sys.argv[1])
sc.pp.normalize_total(a); sc.pp.log1p(a)
sc.pp.highly_variable_genes(a, n_top_genes=2000); sc.pp.pca(a, 50)
"""
OUR_SCRIPT = """
import sys, scanpy as sc, scexshrink as sx
a = sc.read_h5ad(sys.argv[1])
sx.pp.exshrink(a); sx.tl.ca(a)
"""


def both_calls(adata):
    adata = shallow(adata)
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)


def brisc_route(adata):
    from brisc import SingleCell

    cells = SingleCell(shallow(adata)).skip_qc()
    cells.hvg(num_genes=2000).normalize().pca(num_PCs=50)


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
        race(what, lambda: seconds(ours), lambda: seconds(theirs), self.args.repeats)

    def log(self):
        race(
            "both calls on all genes ÷ the log route on 2,000, in place",
            lambda: seconds(both_calls, self.atlas),
            lambda: seconds(log_in_place, self.atlas.copy()),
            self.args.repeats,
        )

    def brisc(self):
        cells, what = self.atlas, "both calls on all genes ÷ brisc's route on 2,000"
        brisc_route(cells[:2000].copy())
        self.race(what, lambda: both_calls(cells), lambda: brisc_route(cells))

    def pca(self):
        logged = log_normalise(self.atlas)
        self.race(
            "`tl.ca` ÷ `sc.pp.pca`, both on all genes",
            lambda: sx.tl.ca(shallow(self.atlas)),
            lambda: sc.pp.pca(logged, 50),
        )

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

    def from_zarr(self, n_cells, measure):
        path = self.scratch / f"atlas-{n_cells}.zarr"
        if not path.exists():
            atlas.write_zarr(self.source, n_cells, path)
        return memory.in_new_process(measure, path)

    def zarr(self):
        n, n_cells = self.args.cells, 10 * self.args.cells
        peak, slow = self.from_zarr(n_cells, memory.peak_from_zarr)
        fast = median(seconds(both_calls, self.atlas) for _ in range(self.args.repeats))
        row(
            f"time per cell for {n_cells:,} from zarr ÷ for {n:,} in memory",
            f"{slow / fast / 10:.2f}",
            f"{slow:.0f} s ÷ 10 ÷ {fast:.2f} s",
        )
        row(f"peak memory for {n_cells:,} cells from zarr", f"{peak:.2f} GB")

    def cluster(self):
        few, many = 2 * self.args.cells, 10 * self.args.cells
        (low, _), (high, slow) = (
            self.from_zarr(n, memory.peak_beside_a_cluster) for n in (few, many)
        )
        row(
            "bytes a cell in the process that calls a cluster",
            f"{(high - low) * 1e9 / (many - few):.0f}",
            f"{low:.2f} GB for {few:,}; {high:.2f} GB and {slow:.0f} s for {many:,}",
        )

    def startup(self):
        def run(script):
            subprocess.run([sys.executable, "-c", script, self.args.sample], check=True)

        run(OUR_SCRIPT), run(LOG_SCRIPT)
        race(
            f"{self.args.sample.stem} in a new process ÷ the log route likewise",
            lambda: seconds(run, OUR_SCRIPT),
            lambda: seconds(run, LOG_SCRIPT),
            3 * self.args.repeats,
        )

    def integrate(self):
        study, in_harmony = atlas.in_batches(self.atlas, 10), []

        def timed_harmony(*args, **kwargs):
            start, result = time.perf_counter(), run_harmony(*args, **kwargs)
            in_harmony.append(time.perf_counter() - start)
            return result

        def ours():
            in_harmony.clear()
            with patch("harmonypy.run_harmony", timed_harmony):
                return seconds(sx.tl.integrate, study, "batch") - sum(in_harmony)

        def embed():
            return seconds(lambda: sx.tl.ca(study, flavor="rarefied"))

        def log_and_harmony(adata):
            routes.harmony(log_in_place(adata), adata.obs["batch"])

        embed()
        race(
            "`tl.integrate` in ten batches, less Harmony ÷ `tl.ca`",
            ours,
            embed,
            self.args.repeats,
        )
        race(
            "`tl.ca` and `tl.integrate` ÷ the log route and Harmony",
            lambda: embed() + seconds(sx.tl.integrate, study, "batch"),
            lambda: seconds(log_and_harmony, shallow(study).copy()),
            self.args.repeats,
        )
        study.write_h5ad(self.scratch / "study.h5ad")
        ratio = memory.in_new_process(
            memory.added_by_integrate, self.scratch / "study.h5ad"
        )
        row("memory added by `tl.integrate` ÷ the input's bytes", f"{ratio:.2f}")

    def labels(self):
        query = atlas.build(self.source, self.args.cells, first_seed=1000)
        ours = shallow(self.atlas)
        sx.tl.ca(ours, flavor="rarefied")
        theirs = routes.log_reference(self.atlas)
        logged = log_normalise(query, 1e4)[:, theirs.var_names].copy()
        ingest = partial(
            sc.tl.ingest, adata_ref=theirs, obs="label", embedding_method="pca"
        )
        ingest(logged[:100].copy())  # it compiles
        self.race(
            f"`tl.project` with labels, {query.n_obs:,} on as many ÷ `sc.tl.ingest`",
            lambda: sx.tl.project(query, ours, obs="label"),
            lambda: ingest(logged),
        )

    def denoise(self):
        part = shallow(self.atlas[: self.args.cells // 5].copy())
        sx.tl.ca(part)
        part.write_h5ad(self.scratch / "part.h5ad")
        self.race(
            f"`tl.denoise` on {part.n_obs:,} cells ÷ MAGIC",
            lambda: sx.tl.denoise(part),
            lambda: routes.magic(part.X),
        )
        ratio = memory.in_new_process(
            memory.added_by_denoise, self.scratch / "part.h5ad"
        )
        row("memory added by `tl.denoise` ÷ its layer", f"{ratio:.2f}")

    def genes(self):
        large, small = shallow(self.atlas), self.atlas[: self.args.cells // 10].copy()
        genes = list(
            np.random.default_rng(0).choice(large.var_names, 20, replace=False)
        )
        for adata in (large, small):
            sx.tl.ca(adata)
        routes.neighbors(small, "X_ca")  # it compiles
        ours = partial(sx.get.denoised, large, genes)
        what = "`get.denoised` for 20 genes ÷"
        self.race(
            f"{what} `sc.pp.neighbors`", ours, lambda: routes.neighbors(large, "X_ca")
        )
        self.race(
            f"{what} the same on a tenth of the cells",
            ours,
            lambda: sx.get.denoised(small, genes),
        )

    def text(self):
        def run(n_cells):
            path = self.scratch / f"table-{n_cells}.tsv"
            if not path.exists():
                atlas.write_text(self.source, n_cells, 20_000, path)
            return memory.in_new_process(memory.reading_text, path)

        (peak, slow), (_, fast) = run(20_000), run(2000)
        row(
            "memory for a text table of 20,000 × 20,000 ÷ its dense form",
            f"{peak / 1.6e9:.2f}",
        )
        row(
            "time for it ÷ for a tenth of the cells",
            f"{slow / fast:.1f}",
            f"{slow:.1f} s ÷ {fast:.1f} s",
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
    "log", "brisc", "pca", "rarefied", "memory", "startup", "zarr",
    "cluster", "integrate", "labels", "denoise", "genes", "text", "huge", "roofline",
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
    with TemporaryDirectory() as scratch:
        cases = Cases(args, args.keep or Path(scratch))
        print("| | result | from |\n| --- | ---: | --- |")
        for name in args.only:
            getattr(cases, name)()


if __name__ == "__main__":
    main()
