"""Compare tests between conditions, on real samples that are split at random.

    python benchmarks/conditions.py [FOLDER] [--repeats N] [--only PARTS] [--peers PEERS]

FOLDER needs kang_study.h5ad, and in more/ liu_covid.h5ad, the tables of shares and the
two bulk tables. edgeR and DESeq2 take part if Rscript has them. *Null* is the share of
unchanged trials with any call at a false discovery rate of 5%, *false* the mean share of
false calls among a trial's calls, and *found* the share of planted changes that were
called.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import anndata as ad
import condition_trials as trials_of
import count_models
import data
import memory
import numpy as np
import pandas as pd
import routes
import scanpy as sc
from condition_trials import Trial, summary
from dirt import drawn
from report import markdown
from scipy import sparse, stats
from timing import race, row, seconds, set_conditions

import scexshrink as sx


def on_genes(trials, peers):
    """Return each route's adjusted p-values for each trial, and our own tables."""
    tables = [
        sx.tl.compare_genes(trial.cells, "condition", "donor", **trial.options)
        .set_index("names")
        .reindex(trial.cells.var_names)
        for trial in trials
    ]
    calls = {"`tl.compare_genes`": [table["pvals_adj"] for table in tables]}
    models = [trial.model() for trial in trials]
    return calls | count_models.adjusted_p_values(models, peers), tables


TABLES = [
    "kang_study",
    "liu_covid",
    "shares_huang_age",
    "shares_ren_covid",
    "alasoo_macrophage",
    "fission_time",
]


def genes(args):
    trials = list(trials_of.two_sides(args.folder, args.repeats))
    figures = summary(trials, on_genes(trials, args.peers)[0])
    print(f"\n### Genes, {len(trials)} trials\n\n{markdown(figures)}")


def replicates(args):
    """Print what each number of donors finds in the CD4 memory cells of Liu's patients."""
    cells = trials_of.cells_of(
        trials_of.read_studies(args.folder)[1], "CD4_Mem", "Severe"
    )
    rng = np.random.default_rng(0)
    found = {}
    for n_a_side in (2, 3, 4, 6, 12):
        column = found[f"{n_a_side} a side"] = {}
        for fold in (2, 4):
            trials = [
                trials_of.of_size(cells, n_a_side, fold, rng)
                for _ in range(8 * args.repeats)
            ]
            column[f"{fold}-fold"] = summary(trials, on_genes(trials, [])[0])[
                "found"
            ].item()
    print(
        f"\n### Found, by the number of donors\n\n{markdown(pd.DataFrame(found), '{:.2f}')}"
    )


def other_designs(args):
    trials = list(trials_of.other_designs(args.folder, args.repeats))
    calls, tables = on_genes(trials, args.peers)
    print(f"\n### Trends and interactions, {len(trials)} trials\n")
    print(markdown(summary(trials, calls)))
    by_kind = {}
    for kind in trials_of.DESIGNS:
        own = [k for k, trial in enumerate(trials) if trial.kind == kind]
        own_calls = {route: [p[k] for k in own] for route, p in calls.items()}
        figures = summary([trials[k] for k in own], own_calls)
        planted = pd.concat(tables[k].assign(planted=trials[k].effects) for k in own)
        planted = planted.query("planted != 0").dropna(subset="pvals")
        truth = planted["planted"]
        by_kind[kind] = {
            **figures.iloc[0][["false", "found"]],
            **{f"found by {peer}": x for peer, x in figures["found"].iloc[1:].items()},
            "slope": (planted["logfoldchanges"] @ truth) / (truth @ truth),
            "covered": truth.between(planted["lower"], planted["upper"]).mean(),
        }
    print(f"\n{markdown(pd.DataFrame(by_kind).T)}")


def partly_paired(args):
    trials = list(trials_of.partly_paired(args.folder, args.repeats))
    figures = summary(trials, on_genes(trials, args.peers)[0])
    print(f"\n### Partly paired, {len(trials)} trials\n\n{markdown(figures)}")


def bulk(args):
    """Print the calls of two real interactions, beside edgeR's."""
    macrophages = ad.read_h5ad(args.folder / "more/alasoo_macrophage.h5ad")
    table = sx.tl.compare_genes(macrophages, "ifng", "donor", interaction="salmonella")
    ours = macrophages.var_names.isin(table.query("pvals_adj < 0.05")["names"])
    row("alasoo_macrophage, interferon γ × Salmonella: genes called", f"{ours.sum():,}")
    if count_models.has_r_rival("edgeR"):
        obs = macrophages.obs
        factors = (obs[["ifng", "salmonella"]] == "yes").to_numpy()
        columns = np.c_[pd.get_dummies(obs["donor"]), factors, factors.all(axis=1)]
        (p_values,) = count_models.edger([(macrophages.X.toarray(), columns)])
        theirs = p_values < 0.05
        row(
            "of those, called by edgeR",
            f"{theirs[ours].mean():.3f}",
            f"of {theirs.sum():,}",
        )
    yeast = ad.read_h5ad(args.folder / "more/fission_time.h5ad")
    for what, interaction in {"time": None, "time × strain": "strain"}.items():
        table = sx.tl.compare_genes(yeast, "minute", "batch", interaction=interaction)
        n_called = table.query("pvals_adj < 0.05")["names"].nunique()
        row(f"fission_time, {what}: genes called at any time", f"{n_called:,}")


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
            tables.append((counts, np.c_[np.ones(len(counts)), treated]))
            trials.append(Trial(kind, effects=1.0 * changed))
    calls |= count_models.adjusted_p_values(tables, set(args.peers) & {"edgeR"})
    figures = summary(trials, calls)
    largest = [k for k, trial in enumerate(trials) if trial.kind == "largest"]
    figures["false, largest"] = summary(
        [trials[k] for k in largest],
        {route: [p[k] for k in largest] for route, p in calls.items()},
    )["false"]
    print(f"\n### Shares, {len(trials)} trials\n\n{markdown(figures)}")


def speed(args):
    if not count_models.is_installed("PyDESeq2"):
        return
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
    # A few more counts keep the cells from being copies.
    adata.X += drawn(np.full(n_cells, 10), np.ones(20_000), rng)
    adata.obs = adata.obs.assign(
        label=cell % 20, condition=cell // 20 % 2, donor=cell // 400
    )
    sx.tl.compare_genes(adata[:1200], "condition", "donor")
    compare = partial(sx.tl.compare_genes, adata, "condition", "donor", groupby="label")
    times = []
    peak = memory.peak_in(lambda: times.append(seconds(compare)))
    return times[0].wall, peak / 1e9


def scale(_):
    (fast, _), (slow, peak) = (memory.in_new_process(many_donors, n) for n in (20, 200))
    row("200 paired donors ÷ 20", f"{slow / fast:.1f}", f"{slow:.1f} s ÷ {fast:.1f} s")
    row("the process's peak for 200, with the counts", f"{peak:.2f} GB")


def main():
    every = genes, replicates, other_designs, partly_paired, bulk, shares, speed, scale
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    peers = list(count_models.PEERS)
    parser.add_argument("--peers", nargs="*", choices=peers, default=peers)
    args = parser.parse_args()
    args.folder = args.folder or data.required(TABLES)
    set_conditions()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    for name in args.only:
        parts[name](args)


if __name__ == "__main__":
    main()
