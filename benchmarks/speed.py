"""Time scexshrink beside scanpy, brisc and scranpy, and measure its memory.

    python benchmarks/speed.py [SOURCE.h5ad SAMPLE.h5ad STUDY.h5ad] [--only NAME ...]

SOURCE has the labelled cells from which the atlas is simulated, and SAMPLE is a small
table for the start-up time. STUDY is kang_study.h5ad. Each ratio is of medians, with
the two sides in turn, every setting at its default, and freed memory kept.
"""

import argparse
import subprocess
import sys
import time
import warnings
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import atlas
import dask.array as da
import data
import memory
import numpy as np
import roofline
import routes
import scanpy as sc
from routes import log_in_place, log_normalise
from scipy.spatial.distance import pdist
from sklearn.neighbors import NearestNeighbors
from timing import race, row, seconds, set_conditions, shallow
from waiting import Waiting

import scexshrink as sx
from scexshrink._methods.neighbors.search import nearest_others

LOG_SCRIPT = """
import sys, anndata, scanpy as sc
a = anndata.read_h5ad(sys.argv[1])
sc.pp.normalize_total(a); sc.pp.log1p(a)
sc.pp.highly_variable_genes(a, n_top_genes=2000); sc.pp.pca(a, 50)
"""
OUR_SCRIPT = """
import sys, anndata, scanpy as sc, scexshrink as sx
a = anndata.read_h5ad(sys.argv[1])
sx.pp.exshrink(a); sx.tl.ca(a)
"""


def both_calls(adata):
    adata = shallow(adata)
    sx.pp.exshrink(adata)
    sx.tl.ca(adata)


def log_and_harmony(adata):
    adata.obsm["X_harmony"] = routes.harmony(log_in_place(adata), adata.obs["batch"])


def log_to_graph(adata):
    log_and_harmony(adata)
    routes.neighbors(adata, "X_harmony")


def leiden(adata):
    sc.tl.leiden(adata, flavor="igraph", n_iterations=2)


def brisc_route(adata):
    from brisc import SingleCell

    # brisc 0.2 does not find `X` by itself in anndata 0.13.
    cells = SingleCell(shallow(adata), X=adata.X).skip_qc()
    cells.hvg(num_genes=2000).normalize().pca(num_PCs=50)


class Cases(Waiting):
    def __init__(self, args, scratch):
        self.args, self.scratch = args, scratch
        self.source = atlas.read_labelled(args.source)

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
        n_cells = 10 * self.args.cells
        peak, times = self.from_zarr(n_cells, memory.peak_from_zarr)
        row(
            f"peak memory through clusters and markers, {n_cells:,} cells from zarr",
            f"{peak:.2f} GB",
            "{:.0f} s, {:.0f} s and {:.0f} s".format(*times),
        )
        few = self.from_zarr(self.args.cells, memory.peak_from_zarr)[1][1]
        row(
            "`tl.cluster` from zarr ÷ the same on a tenth of the cells",
            f"{times[1] / few:.1f}",
            f"{times[1]:.1f} s ÷ {few:.1f} s",
        )

    def workers(self):
        few, many = 2 * self.args.cells, 10 * self.args.cells
        (low, _), (high, (slow,)) = (
            self.from_zarr(n, memory.peak_beside_a_cluster) for n in (few, many)
        )
        row(
            "bytes a cell in the process that runs it on two dask workers",
            f"{(high - low) * 1e9 / (many - few):.0f}",
            f"{low:.2f} GB for {few:,}; {high:.2f} GB and {slow:.0f} s for {many:,}",
        )

    def startup(self):
        def run(script):
            subprocess.run([sys.executable, "-c", script, self.args.sample], check=True)

        race(
            f"{self.args.sample.stem} in a new process ÷ the log route of scanpy "
            f"{version('scanpy')} likewise",
            lambda: seconds(run, OUR_SCRIPT),
            lambda: seconds(run, LOG_SCRIPT),
            3 * self.args.repeats,
        )

    def doublets(self):
        def ours():
            return seconds(sx.pp.doublets, shallow(self.study), "batch")

        what = "`pp.doublets` in ten captures ÷"
        race(
            f"{what} `pp.recipe`",
            ours,
            lambda: seconds(sx.pp.recipe, shallow(self.study), "batch"),
            self.args.repeats,
        )
        scrublet = partial(sc.pp.scrublet, batch_key="batch")
        race(
            f"{what} `sc.pp.scrublet`",
            ours,
            lambda: seconds(scrublet, shallow(self.study)),
            1,
            warm=False,
        )
        few, many = (
            memory.in_new_process(memory.added_by_doublets, self.args.source, n)
            for n in (2, 20)
        )
        for k, (name, unit) in enumerate([("added memory", "GB"), ("time", "s")]):
            row(
                f"its {name} at ten times the captures",
                f"{many[k] / few[k]:.1f}",
                f"{many[k]:.2f} {unit} ÷ {few[k]:.2f} {unit}",
            )

    @cached_property
    def study(self):
        path = self.scratch / f"study-{self.args.cells}.h5ad"
        if not path.exists():
            atlas.in_batches(self.atlas).write_h5ad(path)
        return ad.read_h5ad(path)

    def integrate(self):
        study = shallow(self.study)

        def embed():
            return seconds(lambda: sx.tl.ca(study, flavor="rarefied"))

        def integrate():
            return seconds(sx.tl.integrate, study, "batch")

        embed()
        race(
            "`tl.integrate` in ten batches ÷ `tl.ca`",
            integrate,
            embed,
            self.args.repeats,
        )
        study = atlas.in_families(self.atlas)
        embed()
        race(
            "the same in 20 samples of two families",
            integrate,
            embed,
            self.args.repeats,
        )
        row("families were found", study.uns["ca_integrated"]["families"].any())

    def recipe(self):
        race(
            "`pp.recipe` ÷ the log route, harmonypy and `sc.pp.neighbors`",
            lambda: seconds(sx.pp.recipe, shallow(self.study), "batch"),
            lambda: seconds(log_to_graph, shallow(self.study).copy()),
            self.args.repeats,
        )
        early, exact = shallow(self.study), shallow(self.study)
        sx.tl.ca(early, flavor="rarefied")
        sx.tl.ca(exact, flavor="rarefied", denoise=False)
        found, wanted = early.uns["ca"], exact.uns["ca"]
        damping = np.sqrt(np.maximum(1 - wanted["noise_edge"] / wanted["inertia"], 0))
        ratios = pdist(early.obsm["X_ca"][::50]) / pdist(
            exact.obsm["X_ca"][::50] * damping
        )
        errors = np.quantile(np.abs(ratios - 1), [0.5, 0.99])
        row(
            "median error of the distances from stopping early",
            f"{errors[0]:.2%}",
            f"{errors[1]:.1%} at the 99th percentile; inertias at most "
            f"{np.abs(found['inertia'] / wanted['inertia'] - 1).max():.1%}",
        )

    def whole(self):
        def ours(adata):
            sx.pp.recipe(adata, "batch")
            sx.tl.cluster(adata)
            sx.tl.rank_genes_groups(adata, "cluster")

        def theirs(adata):
            log_to_graph(adata)
            leiden(adata)
            sc.tl.rank_genes_groups(adata, "leiden", method="t-test")

        race(
            "the recipe, `tl.cluster` and the ranking ÷ the same, Leiden and the t-test",
            lambda: seconds(ours, shallow(self.study)),
            lambda: seconds(theirs, shallow(self.study).copy()),
            self.args.repeats,
        )

    def scranpy(self):
        # scranpy takes a slow path for the type with a byte order that h5py gives.
        self.atlas.X.data = self.atlas.X.data.view(np.float32)
        self.race(
            "`pp.recipe` on one sample ÷ scranpy, from counts to its graph",
            lambda: sx.pp.recipe(shallow(self.atlas)),
            lambda: routes.scranpy_graph(self.atlas),
        )

    def cluster(self):
        large, small = shallow(self.study), self.study[::10].copy()
        for adata in (large, small):
            sx.pp.recipe(adata, "batch")
        ours = partial(sx.tl.cluster, large)
        self.race("`tl.cluster` ÷ `sc.tl.leiden`", ours, lambda: leiden(large))
        self.race(
            "the same ÷ `tl.cluster` on a tenth of the cells",
            ours,
            lambda: sx.tl.cluster(small),
        )
        self.race(
            "another cut of its stored tree ÷ growing it",
            lambda: sx.tl.cluster(large, 3),
            ours,
        )
        large.write_h5ad(path := self.scratch / "recipe.h5ad")
        row(
            "memory added by `tl.cluster`",
            f"{memory.in_new_process(memory.added_by_cluster, path):.2f} GB",
        )
        path.unlink()
        n_cells = self.args.cells // 4
        peak, added = memory.in_new_process(
            memory.peak_with_many_batches, self.args.source, n_cells
        )
        row(
            f"the same for 200 batches, 30,000 genes and {n_cells:,} cells",
            f"{added:.2f} GB",
            f"{peak:.2f} GB in all",
        )

    def search(self):
        """Search the atlas, and Gaussian clouds like its types, which are harder."""

        def measure(points, what):
            start = time.perf_counter()
            found = nearest_others(points, 15)[1][:1000]
            taken = time.perf_counter() - start
            peer = NearestNeighbors(n_neighbors=16).fit(points)
            exact = peer.kneighbors(points[:1000], return_distance=False)
            share = (found[:, :, None] == exact[:, None]).any(axis=2).mean()
            row(f"share of the exact 15 neighbours found, {what}", f"{share:.3f}")
            return taken

        def clouds(size):
            rng, groups = np.random.default_rng(0), cells.obs["label"]
            types = [
                cells.obsm["X_ca"][groups == name] for name in groups.cat.categories
            ]
            drawn = [
                rng.multivariate_normal(t.mean(axis=0), np.cov(t.T), size // len(types))
                for t in types
            ]
            return rng.permutation(np.vstack(drawn)).astype(np.float32)

        large, cells = shallow(self.atlas), shallow(self.source)
        for adata in (large, cells):
            sx.tl.ca(adata, flavor="rarefied")
        measure(large.obsm["X_ca"], "on the atlas")
        few, many = (
            measure(clouds(size), f"in clouds of {size:,}")
            for size in (self.args.cells, 10 * self.args.cells)
        )
        row(
            "the search's time at ten times the cells",
            f"{many / few:.1f}",
            f"{many:.1f} s ÷ {few:.1f} s",
        )

    def rarefy(self):
        self.race(
            "`pp.rarefy` ÷ a copy, `normalize_total` and `log1p`",
            lambda: sx.pp.rarefy(shallow(self.atlas)),
            lambda: log_normalise(self.atlas),
        )

    def markers(self):
        logged = log_normalise(self.atlas)
        self.race(
            "`tl.rank_genes_groups` ÷ scanpy's t-test",
            lambda: sx.tl.rank_genes_groups(shallow(self.atlas), "label"),
            lambda: sc.tl.rank_genes_groups(logged, "label", method="t-test"),
        )

    def labels(self):
        query = atlas.build(self.source, self.args.cells, first_seed=1000)
        ours = shallow(self.atlas)
        sx.tl.ca(ours, flavor="rarefied")
        theirs = routes.log_reference(self.atlas)
        logged = log_normalise(query, 1e4)[:, theirs.var_names].copy()
        ingest = partial(
            sc.tl.ingest, adata_ref=theirs, obs="label", embedding_method="pca"
        )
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
    "report", "reading", "release",
    "log", "brisc", "pca", "rarefied", "memory", "startup", "zarr",
    "workers", "integrate", "recipe", "whole", "scranpy", "cluster",
    "first_study", "doublets", "search", "rarefy", "markers",
    "labels", "denoise", "genes", "text", "huge", "roofline",
]  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, nargs="?")
    parser.add_argument("sample", type=Path, nargs="?")
    parser.add_argument("real_study", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--cells", type=int, default=100_000, help="the atlas's size")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--keep", type=Path, help="a folder in which to keep the atlases for reuse"
    )
    parser.add_argument("--release", type=Path, help="a checkout of another release")
    args = parser.parse_args()
    args.source = args.source or data.path("pbmc_facs")
    args.sample = args.sample or data.path("pbmc3k")
    args.real_study = args.real_study or data.path("kang_study")
    set_conditions()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    with TemporaryDirectory() as scratch:
        cases = Cases(args, args.keep or Path(scratch))
        print("| | result | from |\n| --- | ---: | --- |")
        for name in args.only:
            try:
                getattr(cases, name)()
            except ModuleNotFoundError as error:
                row(name, "not run", f"{error.name} is not installed")


if __name__ == "__main__":
    main()
