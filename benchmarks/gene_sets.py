"""Compare tests of gene sets, on real donors that are split at random.

    python benchmarks/gene_sets.py [FOLDER] [--trials N]

FOLDER needs kang_study.h5ad and more/hallmarks.gmt. limma's `camera` and `fry` take part
if Rscript has limma and edgeR. In half of the trials, half of the genes of two sets change
by 0.75 in log₂. *Random* is the share of shuffled sets with p < 0.05 in Kang's monocytes,
treated against untreated.
"""

import argparse
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import count_models
import data
import numpy as np
import pandas as pd
import scanpy as sc
from condition_trials import KANG_TYPES, Trial, cells_of, some_donors, summary, thin
from report import markdown
from scipy import stats
from timing import race, seconds, set_conditions

import scexshrink as sx
from scexshrink._io.gmt import read_gmt

LIMMA = """
suppressMessages(library(edgeR))
member <- as.matrix(read.table("{members}")) > 0
test <- function(counts, design) {{
    y <- DGEList(counts); kept <- filterByExpr(y, design)
    v <- voom(calcNormFactors(y[kept, , keep.lib.sizes = FALSE]), design)
    index <- lapply(seq_len(nrow(member)), function(k) which(member[k, kept]))
    large <- lengths(index) >= 5; index <- index[large]
    p <- matrix(NA, nrow(member), 3)
    p[large, 1] <- camera(v, index, design, sort = FALSE)$PValue
    p[large, 2] <- camera(v, index, design, inter.gene.cor = NA, sort = FALSE)$PValue
    p[large, 3] <- fry(v, index, design, sort = "none")$PValue
    p
}}
"""
LIMMAS = ("`camera`", "`camera`, with the correlation estimated", "`fry`")


def regression(cells, members):
    """Return the p-values of the genes' scores regressed on membership, as in decoupler."""
    scores = sx.tl.compare_genes(cells, "condition", "donor").set_index("names")[
        "scores"
    ]
    members = members[:, cells.var_names.get_indexer(scores.index)]
    return np.array(
        [
            stats.linregress(1.0 * own, scores).pvalue if own.sum() >= 5 else np.nan
            for own in members
        ]
    )


def ours(cells, members):
    sets = {k: cells.var_names[own] for k, own in enumerate(members)}
    table = sx.tl.compare_gene_sets(cells, "condition", "donor", sets)
    return table.set_index(table["names"].astype(int))["pvals"].reindex(sets).to_numpy()


def p_values(trials, members):
    """Return each route's p-values, as a list over the trials."""
    results = {
        "scores regressed on membership": [regression(t.cells, members) for t in trials]
    }
    if count_models.has_r_rival("limma") and count_models.has_r_rival("edgeR"):
        with TemporaryDirectory() as folder:
            np.savetxt(f"{folder}/members", members, "%d")
            script = LIMMA.format(members=f"{folder}/members")
            tables = count_models.in_r(script, [trial.model() for trial in trials])
        results |= {name: [t[:, k] for t in tables] for k, name in enumerate(LIMMAS)}
    else:
        print("`camera` and `fry` are left out, since Rscript does not have edgeR.")
    return results | {
        "`tl.compare_gene_sets`": [ours(t.cells, members) for t in trials]
    }


def planted_trials(kang, members, n_trials, rng):
    """Yield each trial, with the sets that count: those that share few changed genes."""
    sources = [cells_of(kang, label, "CTRL") for label in KANG_TYPES]
    for k in range(n_trials):
        cells, donor = some_donors(sources[k // 2 % 3], 8, 20, rng)
        cells.obs["condition"] = donor % 2
        counted = members & (np.ravel(cells.X.sum(axis=0)) >= 24)
        chosen = rng.permutation(np.flatnonzero(counted.sum(axis=1) >= 20))[
            : 2 * (k % 2)
        ]
        shares = np.ones((2, cells.n_vars))
        for own in members[chosen]:
            shares[rng.integers(2), own & (rng.random(len(own)) < 0.5)] = 2**-0.75
        thin(cells, donor % 2, shares, rng)
        changed = np.isin(np.arange(len(members)), chosen)
        shared = (counted & members[chosen].any(axis=0)).sum(axis=1)
        yield (
            Trial("sets", 1.0 * changed, cells),
            changed | (shared <= counted.sum(axis=1) / 20),
        )


def adjusted(p):
    tested = np.isfinite(p)
    result = np.ones(len(p))
    result[tested] = stats.false_discovery_control(p[tested])
    return result


def quality(kang, members, n_trials):
    rng = np.random.default_rng(0)
    trials, counts = zip(*planted_trials(kang, members, n_trials, rng), strict=True)
    calls = {
        route: [
            np.where(own, adjusted(p), 1) for p, own in zip(ps, counts, strict=True)
        ]
        for route, ps in p_values(trials, members).items()
    }
    figures = summary([Trial("sets", trial.effects) for trial in trials], calls)

    monocytes = cells_of(kang, "CD14 Mono", "CTRL", "STIM")
    monocytes.obs["condition"] = monocytes.obs["condition"] == "STIM"
    shuffled = rng.permuted(np.tile(members, (20, 1)), axis=1)
    treated = [Trial("treated", np.zeros(0), monocytes, blocked=True)]
    figures["random"] = pd.Series(
        {
            route: np.mean(p[np.isfinite(p)] < 0.05)
            for route, (p,) in p_values(treated, shuffled).items()
        }
    )
    print(f"### Gene sets, {n_trials} trials\n\n{markdown(figures)}\n")


def speed(kang):
    rng = np.random.default_rng(0)
    sets = {k: rng.choice(kang.var_names, rng.integers(15, 300)) for k in range(5000)}

    def genes():
        return sx.tl.compare_genes(kang, "condition", "donor", groupby="label")

    def of_sets():
        return sx.tl.compare_gene_sets(
            kang, "condition", "donor", sets, groupby="label"
        )

    what = "5,000 sets in all of Kang's types ÷ `tl.compare_genes`"
    race(what, lambda: seconds(of_sets), lambda: seconds(genes), 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument("--trials", type=int, default=120)
    args = parser.parse_args()
    args.folder = args.folder or data.required(["kang_study", "hallmarks"])
    set_conditions()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    kang = ad.read_h5ad(args.folder / "kang_study.h5ad")
    hallmarks = read_gmt(args.folder / "more/hallmarks.gmt").values()
    quality(
        kang, np.array([kang.var_names.isin(own) for own in hallmarks]), args.trials
    )
    speed(kang)


if __name__ == "__main__":
    main()
