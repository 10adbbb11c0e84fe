"""Test an integration from both sides, on small and uneven designs.

    python benchmarks/designs.py [FOLDER] [--seeds N] [--ours]

FOLDER needs kang_study.h5ad and the five studies that are named below. The samples in
obs["batch"] are the batches of every route.
"""

import argparse
import warnings
from pathlib import Path

import data
import measures
import numpy as np
import routes
import scanpy as sc
from quality import load
from report import has_rival, print_tables

import scexshrink as sx

STUDIES = (
    "cellbench_rnamix",
    "baron_mouse",
    "pancreas_2tech",
    "packer_embryo",
    "pbmc_3chem",
)
#: Single samples, and into how many batches each is dealt at random.
NO_HARM = {"pbmc3k": 2, "baron_human1": 5}
MOST_CELLS = 5000
OURS = "`tl.integrate`"


def cut(adata, cells=True, most=MOST_CELLS):
    """Return some of the cells in a mask, with the genes that three of them have."""
    chosen = np.flatnonzero(np.broadcast_to(cells, adata.n_obs))
    adata = adata[np.sort(np.random.default_rng(0).permutation(chosen)[:most])]
    return adata[:, adata.X.getnnz(axis=0) >= 3].copy()


def dealt(adata):
    """Return a study whose protocols, now the conditions, are dealt into eight samples."""
    adata = adata.copy()
    adata.obs["condition"] = adata.obs["batch"].astype(str)
    numbers = np.random.default_rng(0).integers(8, size=adata.n_obs)
    adata.obs["batch"] = adata.obs["condition"] + "-" + numbers.astype(str)
    return adata


def must_mix(tables):
    """Yield designs in which every type must mix between the conditions."""
    kang, pancreas = tables["kang_study"], dealt(tables["pancreas_2tech"])
    sample, control = kang.obs["batch"], kang.obs["condition"] == "CTRL"
    yield "8 and 8", cut(kang)
    yield (
        "1 and 3",
        cut(kang, sample.isin(["CTRL_1015", "STIM_1015", "STIM_1256", "STIM_1488"])),
    )
    yield "8 and 1", cut(kang, control | (sample == "STIM_1015"))
    yield "1 and 1", cut(kang, sample.isin(["CTRL_1256", "STIM_1015"]))
    yield "pancreas", cut(pancreas)
    yield "chemistries", cut(dealt(tables["pbmc_3chem"]))
    yield "alpha alone", cut(pancreas, pancreas.obs["label"] == "alpha")
    yield "monocytes alone", cut(kang, kang.obs["label"] == "CD14 Mono")


def must_stay_apart(tables):
    """Yield designs in which the cells in obs["lone"] have no counterpart."""

    def design(adata, labels, allowed):
        adata = adata.copy()
        adata.obs["lone"] = adata.obs["label"].isin(labels)
        return cut(adata, ~adata.obs["lone"] | allowed)

    kang, pancreas = tables["kang_study"], dealt(tables["pancreas_2tech"])
    control = kang.obs["condition"] == "CTRL"
    lineages = {
        "B": ["B", "B Activated"],
        "NK": ["NK"],
        "myeloid": ["CD14 Mono", "CD16 Mono", "DC"],
        "CD16": ["CD16 Mono"],
    }
    for name, labels in lineages.items():
        yield name, design(kang, labels, control)
    for name in ("alpha", "beta"):
        yield name, design(pancreas, [name], pancreas.obs["condition"] == "inDrop")
    for name in ("B", "NK"):
        adata = design(kang[control], lineages[name], True)
        adata.obs["batch"] = np.where(adata.obs["lone"], "sorted", adata.obs["batch"])
        yield f"sorted {name}", adata
    for name in STUDIES:
        labels, batch = tables[name].obs["label"], tables[name].obs["batch"]
        lone = labels.value_counts().index[1]
        yield (
            name,
            design(tables[name], [lone], batch == batch[labels == lone].mode()[0]),
        )


def embeddings(adata, seeds, rivals):
    """Yield each route's name, its cells before and after, and what it warned of."""
    for name, route in rivals.items():
        points = route(adata)
        for seed in range(seeds):
            after = routes.harmony(points, adata.obs["batch"].astype(str), seed=seed)
            yield f"{name} + Harmony", points, after, ""
    adata = sx.tl.ca(adata, flavor="rarefied", copy=True)
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sx.tl.integrate(adata, "batch", rng=seed)
        said = " ".join(str(warning.message) for warning in caught)
        yield OURS, adata.obsm["X_ca"], adata.obsm["X_ca_integrated"], said


def designs(tables):
    """Yield each design's kind, name and cells."""
    yield from (("Must mix", *design) for design in must_mix(tables))
    yield from (("Must stay apart", *design) for design in must_stay_apart(tables))
    yield from (("Five studies", name, tables[name]) for name in STUDIES)
    yield "Whole study", "kang_study", tables["kang_study"]
    for name, n_batches in NO_HARM.items():
        adata = tables[name].copy()
        adata.obs["batch"] = np.random.default_rng(0).integers(
            n_batches, size=adata.n_obs
        )
        yield "Random batches", name, adata


def scores(kind, obs, before, after, said):
    """Yield the measures of one route on one design."""
    near, labels = measures.neighbors(after), obs["label"].to_numpy(str)
    if kind == "Random batches":
        yield "neighbours that stay", measures.staying(before, after)
        yield "warnings", bool(said)
    elif kind == "Must stay apart":
        lone = obs["lone"].to_numpy()
        yield "purity of the lone type", lone[near[lone]].mean()
    else:
        column = "batch" if kind == "Five studies" else "condition"
        mixing = measures.mixing_by_label(near, labels, obs[column])
        yield "purity", measures.purity(near, labels)
        yield "mixing", mixing.mean()
        if kind != "Five studies":
            worst = mixing[obs["label"].value_counts()[mixing.index] >= 100].min()
            yield "worst type", worst
            yield "under 0.4 with no warning", worst < 0.4 and "counterpart" not in said


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument("--seeds", type=int, default=2, help="runs to average")
    parser.add_argument("--ours", action="store_true", help="leave out the rivals")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    names = ["kang_study", *STUDIES, *NO_HARM]
    args.folder = args.folder or data.required(names)
    rivals = routes.RIVALS if not args.ours and has_rival("harmonypy") else {}
    tables = {name: load(args.folder / f"{name}.h5ad", "label") for name in names}
    print_tables(
        (name, f"{kind}: {measure}", route, float(value))
        for kind, name, adata in designs(tables)
        for route, *result in embeddings(adata, args.seeds, rivals)
        for measure, value in scores(kind, adata.obs, *result)
    )


if __name__ == "__main__":
    main()
