"""Compare `tl.annotate` with `score_genes` by Leiden cluster.

    python benchmarks/names.py MARKERS.gmt [FOLDER]

The file needs the lists that are named below. Cells whose published label has no list take
no part in the scores.
"""

import argparse
import re
import warnings
from pathlib import Path

import anndata as ad
import data
import pandas as pd
import routes
import scanpy as sc
from report import print_tables

import scexshrink as sx
from scexshrink._io.gmt import read_gmt

TABLES = "kang_study", "pbmc3k", "baron_human1", "baron_mouse", "wang_cite"
_OF_PANCREAS = "alpha beta delta gamma acinar ductal stellate endothelial"
#: Each list's name, and the published labels that it stands for.
LABELS = {
    "CD4 T": r"CD4\b|T activated",
    "CD8 T": "CD8",
    "NK": "^NK",
    "B": "^B( |$)",
    "CD14 monocyte": "CD14",
    "CD16 monocyte": "CD16|FCGR3A",
    "dendritic": "^DC",
    "platelet": "Platelet",
    **{name: name for name in _OF_PANCREAS.split()},
}


def listed_types(labels):
    """Return the name of each label's list, or None."""

    def list_of(label):
        return next((k for k, like in LABELS.items() if re.search(like, label)), None)

    return labels.astype(str).map(list_of)


def scores(adata, lists):
    truth = listed_types(adata.obs["label"])
    truth = truth[truth.map(truth.value_counts()) >= 10]
    has_batches = "batch" in adata.obs and adata.obs["batch"].nunique() > 1
    batch_key = "batch" if has_batches else ()
    theirs = routes.named_by_scores(adata, lists, batch_key)
    sx.pp.recipe(adata, batch_key)
    sx.tl.cluster(adata)

    def ours(lists):
        sx.tl.annotate(adata, lists)
        return adata.obs["cell_type"][truth.index].astype(str)

    for route, names in [
        ("`score_genes`", theirs[truth.index]),
        ("`tl.annotate`", ours(lists)),
    ]:
        yield "Cells named right", route, (names == truth).mean()
        yield (
            "The same, averaged over types",
            route,
            (names == truth).groupby(truth).mean().mean(),
        )
    without = (
        ours({k: genes for k, genes in lists.items() if k != name})[truth == name]
        for name in truth.unique()
    )
    unknown = pd.concat(without) == "unknown"
    yield "Unknown once their list is left out", "`tl.annotate`", unknown.mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "markers", type=Path, help=f"with the lists {', '.join(LABELS)}"
    )
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    args = parser.parse_args()
    folder = args.folder or data.required(TABLES)
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    lists = read_gmt(args.markers)
    print_tables(
        (name, *row)
        for name in TABLES
        for row in scores(ad.read_h5ad(folder / data.FILES[name]), lists)
    )


if __name__ == "__main__":
    main()
