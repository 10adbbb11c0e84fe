"""Compare tests between conditions, on real samples that are split at random.

    python benchmarks/conditions.py FOLDER [--repeats N] [--only genes shares speed scale]

FOLDER needs kang_study.h5ad, and in more/ liu_covid.h5ad and the tables of shares. PyDESeq2
must be installed; edgeR takes part if Rscript has it. *Null* is the share of unchanged
trials with any call at a false discovery rate of 5%, *false* the mean share of false calls
among a trial's calls, and *found* the share of planted changes that were called.
"""

import argparse
import shutil
import subprocess
import warnings
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import memory
import numpy as np
import pandas as pd
import routes
import scanpy as sc
from report import markdown
from scipy import sparse, stats
from timing import race, row, seconds, set_conditions

import scexshrink as sx

EDGER = """
suppressMessages(library(edgeR))
for (file in Sys.glob("*.csv")) {
    table <- read.csv(file); design <- model.matrix(~ table$condition)
    y <- DGEList(t(table[-1])); kept <- filterByExpr(y, design)
    y <- estimateDisp(calcNormFactors(y[kept, , keep.lib.sizes = FALSE]), design)
    p <- rep(1, length(kept))
    p[kept] <- p.adjust(glmQLFTest(glmQLFit(y, design))$table$PValue, "BH")
    write(p, paste0(file, ".out"), 1)
}
"""


@cache
def has_edger():
    command = ["Rscript", "-e", "library(edgeR)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True, check=False).returncode
    )


def edger(trials):
    """Return the quasi-likelihood test's adjusted p-values, for (counts, treated) pairs."""
    with TemporaryDirectory() as folder:
        for k, (counts, treated) in enumerate(trials):
            pd.DataFrame(counts, treated * 1).to_csv(
                f"{folder}/{k}.csv", index_label="condition"
            )
        subprocess.run(
            ["Rscript", "-e", EDGER], cwd=folder, check=True, capture_output=True
        )
        return [np.loadtxt(f"{folder}/{k}.csv.out") for k in range(len(trials))]


def gene_trial(cells, kind, n_a_side, rng):
    """Return the cells of some donors in two random conditions, and the changed genes."""
    sizes = cells.obs["donor"].value_counts()
    donors = rng.permutation(sizes.index[sizes >= 20])[: 2 * n_a_side]
    treated = cells.obs["donor"].isin(donors[::2]).to_numpy()
    kept = cells.obs["donor"].isin(donors).to_numpy(copy=True)
    if kind == "few cells":
        rank = cells.obs.groupby("donor", observed=True).cumcount().to_numpy()
        kept &= ~treated | (
            rank < np.maximum(sizes[cells.obs["donor"]].to_numpy() / 6, 10)
        )
    cells, treated, n = cells[kept].copy(), treated[kept], cells.n_vars
    changed = rng.random(n) < {"null": 0, "all fall": 0.2}.get(kind, 0.1)
    side = np.ones(n, bool) if kind == "all fall" else rng.random(n) < 0.5
    shares = np.where(
        changed & (side == np.c_[[False, True]]), 2 ** -rng.uniform(0.5, 2, n), 1
    )
    shares[1] /= 4 if kind == "shallow" else 1
    rows = np.repeat(treated * 1, np.diff(cells.X.indptr))
    cells.X.data = rng.binomial(cells.X.data, shares[rows, cells.X.indices])
    cells.obs["condition"] = np.where(treated, "b", "a")
    return cells, changed


def summary(trials, calls):
    """Return each route's figures, from each trial's kind, changes and testable parts."""
    rows = []
    for route, p_values in calls.items():
        for (kind, changed, counted), p in zip(trials, p_values, strict=True):
            called = np.asarray(p) < 0.05
            figures = {"null": called.any()}
            if changed.any():
                false = np.sum(called & ~changed) / max(called.sum(), 1)
                figures = {"false": false, "found": called[changed & counted].mean()}
                figures |= {"false, largest": false} if kind == "largest" else {}
            rows += [(route, name, float(value)) for name, value in figures.items()]
    return pd.DataFrame(rows).pivot_table(2, 0, 1, sort=False)


def genes(args):
    kang, liu = (
        ad.read_h5ad(args.folder / f"{n}.h5ad")
        for n in ("kang_study", "more/liu_covid")
    )
    sources = [
        (kang, "CTRL", label, 4)
        for label in ("CD14 Mono", "CD4 Naive T", "CD4 Memory T")
    ]
    sources += [
        (liu, "Severe", "CD4_Mem", 8),
        (liu, "HC", "Mono_Classical", 5),
        (liu, "Severe", "B_Mem", 3),
    ]
    rng, trials, sums, calls = (
        np.random.default_rng(0),
        [],
        [],
        {"`tl.compare_genes`": [], "PyDESeq2": []},
    )
    for adata, condition, label, n_a_side in sources * args.repeats:
        source = adata[
            (adata.obs["condition"] == condition) & (adata.obs["label"] == label)
        ].copy()
        for kind in ("null", "plain", "shallow", "few cells", "all fall"):
            cells, changed = gene_trial(source, kind, n_a_side, rng)
            table = sx.tl.compare_genes(cells, "condition", "donor").set_index("names")
            calls["`tl.compare_genes`"].append(
                table["pvals_adj"].reindex(cells.var_names)
            )
            bulk = routes.pseudobulk(cells)
            calls["PyDESeq2"].append(
                routes.pydeseq2(bulk, "~condition")["padj"].reindex(cells.var_names)
            )
            sums.append((bulk.X, (bulk.obs["condition"] == "b").to_numpy()))
            trials.append((kind, changed, bulk.X.sum(axis=0) >= 10))
    calls |= {"edgeR": edger(sums)} if has_edger() else {}
    print(f"\n### Genes, {len(trials)} trials\n\n{markdown(summary(trials, calls))}")


def as_cells(counts, treated):
    sample, label = (
        np.repeat(x.ravel(), counts.ravel()) for x in np.indices(counts.shape)
    )
    obs = pd.DataFrame({"sample": sample, "treated": treated[sample], "cluster": label})
    return ad.AnnData(obs=obs)


def shares(args):
    kang = ad.read_h5ad(args.folder / "kang_study.h5ad").obs.query(
        "condition == 'CTRL'"
    )
    sources = [pd.crosstab(kang["donor"], kang["label"]).to_numpy()]
    for path in sorted(args.folder.glob("more/shares_*.csv")):
        for _, part in pd.read_csv(path).groupby("meta_condition"):
            sources += [part.filter(regex="^(?!meta_)").to_numpy()] * (len(part) >= 10)
    rng, trials, tables, calls = (
        np.random.default_rng(0),
        [],
        [],
        {"`tl.compare_shares`": [], "Wilcoxon on the shares": []},
    )
    for source in sources * 8 * args.repeats:
        for kind, n_changed in {"null": 0, "one": 1, "largest": 1, "three": 3}.items():
            counts = rng.permutation(source)[: 2 * rng.integers(4, 11)]
            counts = counts[:, counts.any(axis=0)]
            treated, common = (
                np.arange(len(counts)) % 2 == 1,
                np.flatnonzero(counts.mean(axis=0) >= 12),
            )
            chosen = (
                [counts.sum(axis=0).argmax()]
                if kind == "largest"
                else rng.permutation(common)[:n_changed]
            )
            changed = np.isin(np.arange(counts.shape[1]), chosen)
            thinned = changed & (treated[:, None] == (rng.random(len(changed)) < 0.5))
            counts = rng.binomial(counts, np.where(thinned, 0.25, 1))
            table = sx.tl.compare_shares(as_cells(counts, treated), "treated", "sample")
            calls["`tl.compare_shares`"].append(
                table.set_index("group")["pvals_adj"].reindex(
                    map(str, range(len(changed)))
                )
            )
            closed = counts / counts.sum(axis=1, keepdims=True)
            p_values = np.nan_to_num(
                stats.mannwhitneyu(closed[treated], closed[~treated]).pvalue, nan=1
            )
            calls["Wilcoxon on the shares"].append(
                stats.false_discovery_control(p_values)
            )
            tables.append((counts, treated))
            trials.append((kind, changed, changed))
    calls |= {"edgeR": edger(tables)} if has_edger() else {}
    print(f"\n### Shares, {len(trials)} trials\n\n{markdown(summary(trials, calls))}")


def speed(args):
    kang = ad.read_h5ad(args.folder / "kang_study.h5ad")

    def ours():
        return seconds(
            lambda: sx.tl.compare_genes(kang, "condition", "donor", groupby="label")
        )

    ours()
    race(
        "all types of kang_study ÷ PyDESeq2",
        ours,
        lambda: seconds(routes.pydeseq2_by_type, kang, "label"),
        1,
        warm=False,  # PyDESeq2 takes minutes
    )


def many_donors(n_donors):
    """Return the seconds and the peak GB for paired donors, 20 types and 20,000 genes."""
    rng, n_cells = np.random.default_rng(0), n_donors * 2 * 20 * 10
    rates = rng.lognormal(0, 1.5, 20_000)
    pool = sparse.vstack(
        [
            sparse.csr_matrix(
                rng.poisson(rates / rates.sum() * 3000, (500, 20_000)), dtype="f4"
            )
            for _ in range(4)
        ]
    )
    adata, cell = ad.AnnData(pool[rng.integers(2000, size=n_cells)]), np.arange(n_cells)
    adata.obs = adata.obs.assign(
        label=cell % 20, condition=cell // 20 % 2, donor=cell // 400
    )
    sx.tl.compare_genes(adata[:1200], "condition", "donor")
    return seconds(
        lambda: sx.tl.compare_genes(adata, "condition", "donor", groupby="label")
    ).wall, memory.peak()


def scale(_):
    (fast, _), (slow, peak) = (memory.in_new_process(many_donors, n) for n in (20, 200))
    row("200 paired donors ÷ 20", f"{slow / fast:.1f}", f"{slow:.1f} s ÷ {fast:.1f} s")
    row("the process's peak for 200, with the counts", f"{peak:.2f} GB")


def main():
    parts = {part.__name__: part for part in (genes, shares, speed, scale)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    set_conditions()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    for name in args.only:
        parts[name](args)


if __name__ == "__main__":
    main()
