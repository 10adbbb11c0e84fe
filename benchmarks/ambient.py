"""Measure the comparison of genes under simulated ambient RNA.

    python benchmarks/ambient.py [FOLDER]

Eight donors of one condition are dealt into two sides, a twentieth of each type's genes is
changed, and each droplet gets soup. FOLDER needs kang_study.h5ad, more/liu_covid.h5ad and
pbmc_facs.h5ad.
"""

import argparse
import warnings
from pathlib import Path

import anndata as ad
import atlas
import data
import numpy as np
import pandas as pd
import scanpy as sc
from condition_trials import read_studies, some_donors, thin
from dirt import depth_of, drawn, soup_of
from report import markdown
from scipy import sparse
from timing import race, row, seconds, set_conditions

import scexshrink as sx

#: The soup on each side, as a share of a sample's mean depth.
SOUPS = {
    "no soup added": (0, 0),
    "8%, and the largest type's markers rise": (0.08, 0.08),
    "8%, and one side lacks the largest type": (0.08, 0.08),
    "2% against 10%": (0.02, 0.1),
    "5% against 25%": (0.05, 0.25),
    "one side lacks a type that is not in the object": (0.08, 0.08),
}
ROUTES = "no correction", "from the other types", "from a measured soup"


def planted(cells, treated, kind, rng):
    """Thin some genes of each type on one side, and return types × genes in log₂."""
    types, names = pd.factorize(cells.obs["label"])
    shape = len(names), cells.n_vars
    effects = (rng.random(shape) < 0.05) * rng.uniform(0.5, 2, shape)
    effects *= rng.choice([-1, 1], shape)
    if "markers rise" in kind:
        is_largest = types == np.bincount(types).argmax()
        own, rest = (
            np.ravel(cells.X[m].mean(axis=0)) for m in (is_largest, ~is_largest)
        )
        markers = np.argsort((own + 0.01) / (rest + 0.01))[-100:]
        effects[types[is_largest][0], markers] = 4
    shares = 2 ** np.minimum(np.vstack([-effects, effects]), 0)
    thin(cells, types + len(names) * treated, shares, rng)
    return pd.DataFrame(effects, names.astype(str), cells.var_names)


def trial(source, kind, rng):
    """Return cells with a measured soup, and the changes that were planted."""
    cells, donor = some_donors(source, 8, 100, rng)
    # Dealt in the order of their batches, so that the two sides differ in nothing real.
    batches = cells.obs["batch"].astype(str).groupby(donor).first()
    treated = batches.rank(method="first").to_numpy()[donor] % 2 == 0
    cells.obs["condition"] = treated
    cells.obs["sample"] = donor.astype(str)
    effects = planted(cells, treated, kind, rng)
    largest = cells.obs["label"].value_counts().index[0]
    if "lacks" in kind:
        cells = cells[~(treated & (cells.obs["label"] == largest))].copy()
    samples = cells.obs.groupby("sample").indices
    cells = cells[np.concatenate(list(samples.values()))].copy()
    added = []
    measured = {}
    for name, members in cells.obs.groupby("sample").indices.items():
        own = cells[members]
        soup = soup_of(own, rng)
        share = SOUPS[kind][int(own.obs["condition"].iloc[0])] * rng.lognormal(0, 0.3)
        added.append(
            drawn(np.full(own.n_obs, share * depth_of(own.X).mean()), soup, rng)
        )
        measured[name] = rng.poisson(300_000 * soup)
    cells.X = cells.X + sparse.vstack(added, format="csr")
    cells.varm["ambient"] = pd.DataFrame(measured, cells.var_names)
    if "not in the object" in kind:
        cells = cells[cells.obs["label"] != largest].copy()
    return cells, effects


def compared(cells, route):
    if route != "from a measured soup":
        cells = ad.AnnData(cells.X, cells.obs, cells.var)
    return sx.tl.compare_genes(
        cells, "condition", "donor", groupby="label", ambient=route != "no correction"
    )


def figures(table):
    """Return the measures of a table with the column `planted`."""
    calls = table[table["pvals_adj"] < 0.05]
    is_true = calls["planted"] * calls["scores"] > 0
    # The fold change of a gene with few counts is held back by design.
    counted = table[(table["planted"] != 0) & table["own"]]
    effects = counted["planted"]
    covers = (counted["lower"] <= effects) & (effects <= counted["upper"])
    return {
        "false among the calls": np.sum(~is_true) / max(len(calls), 1),
        "true calls": is_true.sum(),
        "slope of the planted changes": effects
        @ counted["logfoldchanges"]
        / (effects @ effects),
        "intervals that cover": covers.mean(),
    }


def soups(sources, repeats):
    results = {}
    for kind in SOUPS:
        rng = np.random.default_rng(0)
        found = {route: [] for route in ROUTES}
        for source in sources * repeats:
            cells, effects = trial(source, kind, rng)
            for route in ROUTES:
                table = compared(cells, route)
                keys = pd.MultiIndex.from_frame(table[["group", "names"]])
                table["planted"] = effects.stack().reindex(keys).to_numpy()
                own = 1e6 * shares_by_type(source).stack().reindex(keys).to_numpy()
                found[route].append(figures(table.assign(own=own > 100)))
        for route, own in found.items():
            results[kind, route] = pd.DataFrame(own).mean()
    for measure, values in pd.DataFrame(results).iterrows():
        table = values.unstack(sort=False)
        style = "{:.0f}" if measure == "true calls" else "{:.3f}"
        print(f"### {measure}\n\n{markdown(table, style)}\n")


def shares_by_type(cells):
    types = pd.get_dummies(cells.obs["label"].astype(str), dtype=np.float32)
    sums = types.to_numpy().T @ cells.X
    return pd.DataFrame(
        sums / sums.sum(axis=1, keepdims=True), types.columns, cells.var_names
    )


def on_kang(kang):
    for route in ROUTES[:2]:
        table = compared(kang, route)
        naive = table[table["group"] == "CD4 Naive T"].set_index("names")["pvals_adj"]
        genes = ", ".join(f"{gene} {naive[gene]:.2g}" for gene in ("ISG15", "CCL2"))
        n_calls = np.count_nonzero(table["pvals_adj"] < 0.05)
        row(f"Kang's calls, {route}", f"{n_calls:,}", f"naive T cells: {genes}")


def speed(folder, n_cells):
    cells = atlas.build(atlas.read_labelled(folder / "pbmc_facs.h5ad"), n_cells)
    cells.obs["donor"] = atlas.batch_of(np.arange(n_cells))
    cells.obs["condition"] = cells.obs["donor"] % 2 == 0
    race(
        "the atlas: `tl.compare_genes` ÷ the same with `ambient=False`",
        lambda: seconds(compared, cells, ROUTES[1]),
        lambda: seconds(compared, cells, ROUTES[0]),
        3,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", help=data.FOLDER_HELP)
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument(
        "--cells", type=int, default=100_000, help="of the atlas; 0 for none"
    )
    args = parser.parse_args()
    folder = args.folder or data.required(["kang_study", "liu_covid", "pbmc_facs"])
    set_conditions()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    kang, liu = read_studies(folder)
    sources = [
        kang[kang.obs["condition"] == "CTRL"],
        liu[liu.obs["condition"] == "Severe"],
    ]
    soups([each.copy() for each in sources], args.repeats)
    on_kang(kang)
    if args.cells:
        speed(folder, args.cells)


if __name__ == "__main__":
    main()
