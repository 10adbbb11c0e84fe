"""Real cells in made-up designs, with changes that are planted by thinning the counts."""

from dataclasses import dataclass, field

import anndata as ad
import numpy as np
import pandas as pd

#: The designs with a trend or an interaction.
DESIGNS = (
    "2 × 2 groups of donors",
    "a trend over donors",
    "a treatment within two groups of donors",
    "three doses within donors",
    "both factors within donors",
)
KANG_TYPES = ("CD14 Mono", "CD4 Naive T", "CD4 Memory T")
LIU_TYPES = ("Mono_Classical", "CD4_Mem", "NK")


@dataclass
class Trial:
    """Cells with `condition`, `donor` and perhaps `level`, and what was planted in them."""

    kind: str
    #: For each part, the planted change in log₂.
    effects: np.ndarray
    cells: ad.AnnData | None = None
    #: The keywords of our call, and whether the peers get a column for each donor.
    options: dict = field(default_factory=dict)
    blocked: bool = False

    def model(self):
        """Return the sums of the samples with ten cells, and the right model for them."""
        obs = self.cells.obs
        keys = ["condition", "donor", *(["level"] if "level" in obs else [])]
        members = obs.groupby(keys, observed=True).indices.values()
        members = [rows for rows in members if len(rows) >= 10]
        counts = np.array(
            [np.ravel(self.cells.X[rows].sum(axis=0)) for rows in members]
        )
        samples = obs.iloc[[rows[0] for rows in members]]
        term = samples["condition"].to_numpy(float)
        donors = pd.get_dummies(samples["donor"].astype(str)).to_numpy(float)
        columns = donors if self.blocked else np.ones((len(samples), 1))
        if "level" in samples:
            level = samples["level"].to_numpy(float)
            for main_effect in (term, level):
                wider = np.c_[columns, main_effect]
                if np.linalg.matrix_rank(wider) == wider.shape[1]:
                    columns = wider
            term = term * level
        return counts.astype(np.int64), np.c_[columns, term]

    @property
    def counted(self):
        """The parts with ten counts, which a method could be asked to find."""
        if self.cells is None:
            return np.ones(len(self.effects), bool)
        return np.ravel(self.cells.X.sum(axis=0)) >= 10


def summary(trials, calls):
    """Return each route's null, false and found, from its adjusted p-values by trial."""
    rows = []
    for route, p_values in calls.items():
        for trial, p in zip(trials, p_values, strict=True):
            called = np.asarray(p) < 0.05
            changed = trial.effects != 0
            figures = {"null": called.any()}
            if changed.any():
                figures = {
                    "false": np.sum(called & ~changed) / max(called.sum(), 1),
                    "found": called[changed & trial.counted].mean(),
                }
            rows += [(route, name, float(value)) for name, value in figures.items()]
    return pd.DataFrame(rows).pivot_table(2, 0, 1, sort=False)


def thin(cells, groups, shares, rng):
    """Keep a share of the counts, given as groups × genes."""
    rows = np.repeat(groups, np.diff(cells.X.indptr))
    cells.X.data = rng.binomial(cells.X.data, shares[rows, cells.X.indices])


def cells_of(adata, label, *conditions):
    chosen = adata.obs["condition"].isin(conditions) & (adata.obs["label"] == label)
    return adata[chosen].copy()


def read_studies(folder):
    return [
        ad.read_h5ad(folder / f"{n}.h5ad") for n in ("kang_study", "more/liu_covid")
    ]


def some_donors(cells, n_donors, fewest, rng):
    """Return the cells of random donors that have enough, and their donors' numbers."""
    sizes = cells.obs["donor"].value_counts()
    donors = pd.Index(rng.permutation(sizes.index[sizes >= fewest])[:n_donors])
    number = donors.get_indexer(cells.obs["donor"])
    return cells[number >= 0].copy(), number[number >= 0]


def plant_two_sides(cells, treated, kind, rng):
    """Thin some genes on one side, and return each gene's change in log₂."""
    n = cells.n_vars
    changed = rng.random(n) < {"null": 0, "all fall": 0.2}.get(kind, 0.1)
    falls = np.ones(n, bool) if kind == "all fall" else rng.random(n) < 0.5
    effects = changed * rng.uniform(0.5, 2, n) * np.where(falls, -1, 1)
    shares = 2 ** np.minimum([-effects, effects], 0)
    shares[1] /= 4 if kind == "shallow" else 1
    thin(cells, treated * 1, shares, rng)
    cells.obs["condition"] = treated
    return effects


def two_sides(folder, repeats):
    """Yield trials in which donors are dealt into two conditions."""
    kang, liu = read_studies(folder)
    sources = [(cells_of(kang, label, "CTRL"), 4) for label in KANG_TYPES]
    sources += [
        (cells_of(liu, "CD4_Mem", "Severe"), 8),
        (cells_of(liu, "Mono_Classical", "HC"), 5),
        (cells_of(liu, "B_Mem", "Severe"), 3),
    ]
    rng = np.random.default_rng(0)
    for source, n_a_side in sources * repeats:
        for kind in ("null", "plain", "shallow", "few cells", "all fall"):
            cells, donor = some_donors(source, 2 * n_a_side, 20, rng)
            treated = donor % 2 == 0
            if kind == "few cells":
                rank = pd.Series(donor).groupby(donor).cumcount().to_numpy()
                kept = ~treated | (rank < np.maximum(np.bincount(donor)[donor] / 6, 10))
                cells, treated = cells[kept].copy(), treated[kept]
            yield Trial(kind, plant_two_sides(cells, treated, kind, rng), cells)


def of_size(cells, n_a_side, fold, rng):
    """Return a trial of unpaired donors, in which a tenth of the genes change by a fold."""
    cells, donor = some_donors(cells, 2 * n_a_side, 20, rng)
    treated = donor % 2 == 0
    signs = rng.choice([-1, 0, 1], cells.n_vars, p=[0.05, 0.9, 0.05])
    effects = signs * np.log2(fold)
    thin(cells, treated * 1, 2 ** np.minimum([-effects, effects], 0), rng)
    cells.obs["condition"] = treated
    return Trial(f"{fold}-fold", effects, cells)


def most_counted(cells):
    """Return the cells in their 2,500 most counted genes."""
    order = np.argsort(-np.ravel(cells.X.sum(axis=0)), kind="stable")
    return cells[:, np.sort(order[:2500])].copy()


def dealt(donor, n_groups, rng):
    """Deal each donor's cells into equal groups at random."""
    shuffled = pd.Series(rng.random(len(donor))).groupby(donor).rank()
    return shuffled.to_numpy(int) % n_groups


def partly_paired(folder, repeats):
    """Yield trials in which all but 2 to 5 donors have only one of the conditions."""
    kang, liu = read_studies(folder)
    sources = [most_counted(cells_of(kang, label, "CTRL")) for label in KANG_TYPES]
    sources += [cells_of(liu, label, "Severe") for label in LIU_TYPES]
    rng = np.random.default_rng(0)
    for source in sources * repeats:
        for kind in ("null", "plain", "plain"):
            cells, donor = some_donors(source, None, 40, rng)
            treated = dealt(donor, 2, rng) == 1
            kept = (donor < rng.integers(2, 6)) | (treated == donor % 2)
            cells = cells[kept].copy()
            effects = plant_two_sides(cells, treated[kept], kind, rng)
            yield Trial(kind, effects, cells, blocked=True)


def _layout(kind, kang, liu, rng):
    """Return the cells of one design, with each one's condition and level."""
    control = kang[kang.obs["condition"] == "CTRL"]
    if kind == "2 × 2 groups of donors":
        cells, donor = some_donors(liu, 4 * rng.integers(3, 6), 20, rng)
        return cells, donor % 2, donor // 2 % 2
    if kind == "a trend over donors":
        cells, donor = some_donors(liu if rng.random() < 0.5 else control, 12, 20, rng)
        return cells, donor / donor.max(), None
    if kind == "three doses within donors":
        cells, donor = some_donors(control, 6, 45, rng)
        return cells, dealt(donor, 3, rng) / 2, None
    cells, donor = some_donors(kang, 8, 80, rng)
    treated = (cells.obs["condition"] == "STIM").to_numpy(int)
    if kind == "a treatment within two groups of donors":
        return cells, treated, donor % 2
    return cells, treated, dealt(2 * donor + treated, 2, rng)


def other_designs(folder, repeats):
    """Yield trials in which a tenth of the genes have a trend or an interaction."""
    kang, liu = read_studies(folder)
    sources = [
        (
            most_counted(cells_of(kang, ours, "CTRL", "STIM")),
            cells_of(liu, theirs, "Severe"),
        )
        for ours, theirs in zip(KANG_TYPES, LIU_TYPES, strict=True)
    ]
    rng = np.random.default_rng(0)

    def drawn(share, least, most, n):
        return (
            (rng.random(n) < share)
            * rng.uniform(least, most, n)
            * rng.choice([-1, 1], n)
        )

    for studies in sources * repeats:
        for kind in DESIGNS:
            for share in (0, 0.1):
                cells, condition, level = _layout(kind, *studies, rng)
                effects = drawn(share, 1, 3, cells.n_vars)
                cells.obs["condition"] = condition
                if level is None:
                    options = {"trend": True}
                    doses, groups = np.unique(condition, return_inverse=True)
                    logs = np.outer(doses, effects)
                else:
                    options = {"interaction": "level"}
                    cells.obs["level"] = level
                    groups = condition + 2 * level
                    logs = np.outer([0, 0, 0, 1], effects)
                    for factor in ([0, 1, 0, 1], [0, 0, 1, 1]):
                        logs += np.outer(factor, drawn(1 / 3, 0.5, 2, cells.n_vars))
                thin(cells, groups, 2 ** (logs - logs.max(axis=0)), rng)
                yield Trial(kind, effects, cells, options, blocked="within" in kind)
