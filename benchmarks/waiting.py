"""The cases of speed.py in which a user waits: from folders to a report."""

import os
import subprocess
import sys
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import memory
import numpy as np
import scanpy as sc
from dirt import write_study
from scipy import io
from sklearn.neighbors import NearestNeighbors
from timing import race, row, seconds, shallow

import scexshrink as sx
from scexshrink._adata.layout import layout_of

_TWO_CALLS = """
import sys, time, anndata, scexshrink as sx
counts = anndata.read_h5ad(sys.argv[1]).X
times = []
for _ in range(4):
    adata = anndata.AnnData(counts)
    start = time.perf_counter()
    sx.pp.exshrink(adata); sx.tl.ca(adata)
    times.append(time.perf_counter() - start)
print(sorted(times[1:])[1])
"""


def _run(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, check=True, capture_output=True, text=True, **options
    )


def _flags(folder):
    design = "--condition condition --replicate donor --force --report"
    paths = [folder, "--samples", folder / "samples.csv"]
    return [*map(str, paths), *design.split(), f"{folder}-report"]


def _by_batch(adata):
    members = adata.obs.groupby("batch", observed=True).indices
    return {f"sample_{name}": adata[own] for name, own in members.items()}


def _purity(places, labels):
    """Return each label's share of neighbours in a picture that have that label."""
    near = (
        NearestNeighbors(n_neighbors=15).fit(places).kneighbors(return_distance=False)
    )
    codes = labels.cat.codes.to_numpy()
    return (codes[near] == codes[:, None]).mean(axis=1)


class Waiting:
    """Cases for a class that has `args`, `scratch`, `source`, `atlas` and `study`."""

    def _folders_of(self, study, name):
        folder = self.scratch / name
        if not folder.exists():
            study = shallow(study)
            study.obs["donor"] = study.obs["batch"].astype(str)
            study.obs["condition"] = np.where(
                study.obs["batch"].cat.codes % 2, "drug", "control"
            )
            write_study(_by_batch(study), folder)
        return folder

    @cached_property
    def folders(self):
        return self._folders_of(self.study, f"folders-{self.args.cells}")

    def reading(self):
        def by_scipy(files):
            return [io.mmread(file).tocsr() for file in files]

        files = sorted(self.folders.rglob("matrix.mtx.gz"))
        what = "`sx.read` of gzipped Matrix Market ÷ `mmread` and `tocsr`,"
        self.race(
            f"{what} one sample",
            partial(sx.read, files[0]),
            partial(by_scipy, files[:1]),
        )
        self.race(
            f"{what} ten", partial(sx.read, self.folders), partial(by_scipy, files)
        )

    def _pictures(self, name, adata):
        """Compare our layout with scanpy's UMAP, and return the seconds of the latter."""
        sx.pp.recipe(adata, "batch")
        sx.tl.cluster(adata)
        sc.tl.umap(sx.pp.recipe(shallow(self.source[::10]), copy=True))  # it compiles
        taken = seconds(sc.tl.umap, adata)
        labels = adata.obs["label"]
        ours, theirs = (
            _purity(places, labels)
            for places in (layout_of(adata, "cluster_state"), adata.obsm["X_umap"])
        )
        loss = max((theirs - ours)[labels == label].mean() for label in labels.unique())
        row(
            f"neighbours in the picture with a cell's label, {name}",
            f"{ours.mean():.3f}",
            f"scanpy's UMAP has {theirs.mean():.3f}; a type loses at most {loss:.3f}",
        )
        return taken

    def report(self):
        self._pictures("Kang", ad.read_h5ad(self.args.real_study))
        umap = self._pictures("the atlas", shallow(self.study))
        tenth = self._folders_of(self.study[::10].copy(), f"tenth-{self.args.cells}")
        few, many = (
            partial(seconds, memory.quiet_command, _flags(f))
            for f in (tenth, self.folders)
        )
        many()
        whole = many()
        what = "the atlas as ten folders, to its report ÷"
        race(f"{what} `sc.tl.umap` alone", lambda: whole, lambda: umap, 1, warm=False)
        race(
            f"{what} the same for a tenth of the cells",
            lambda: whole,
            few,
            1,
            warm=False,
        )
        counts = self.study.X
        peak = memory.in_new_process(memory.peak_of_command, _flags(self.folders))
        size = counts.data.nbytes + counts.indices.nbytes
        row(
            "its peak memory ÷ the matrix", f"{peak / size:.2f}", f"{peak / 1e9:.2f} GB"
        )

    def first_study(self):
        """Go from Kang's folders to the answer in a new process: cold, then cached."""
        folder = self.scratch / "kang"
        if not folder.exists():
            write_study(_by_batch(ad.read_h5ad(self.args.real_study)), folder)
        theirs = Path(__file__).with_name("whole_study.py"), folder
        with TemporaryDirectory() as cache:
            run = partial(_run, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            sides = (
                partial(seconds, run, "-m", "scexshrink", *_flags(folder)),
                partial(seconds, run, *theirs),
            )
            what = "Kang as 16 folders to its report ÷ the best-practices route,"
            for when in ("first run", "later run"):
                race(f"{what} {when}", *sides, 1, warm=False)

    def release(self):
        if not self.args.release:
            row(
                "both calls ÷ those of another release", "not run", "it needs --release"
            )
            return
        _ = self.atlas
        ours, theirs = (
            float(_run("-c", _TWO_CALLS, self.atlas_path, cwd=folder).stdout)
            for folder in (self.scratch, self.args.release)
        )
        what = "both calls ÷ those of another release"
        row(what, f"{ours / theirs:.2f}", f"{ours:.2f} s ÷ {theirs:.2f} s")
