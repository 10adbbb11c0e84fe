"""The figures of a comparison, which must make sense without the console."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from calls import assert_refused
from matplotlib.text import Text
from numpy.testing import assert_allclose
from studies import DESIGNS, census, genes, numbers, summed, trial
from tables import noticed, simulate

import scexshrink as sx

LONG = "effector memory CD8-positive, alpha-beta T cell, terminally differentiated"


@pytest.fixture(scope="module")
def table():
    return genes(trial(change=2), groupby="label")


def plot_shares(adata, **options):
    return sx.pl.shares(
        adata, "condition", "donor", groupby="label", show=False, **options
    )


def words_of(ax):
    return " ".join(
        " ".join(text.get_text().split()) for text in ax.figure.findobj(Text)
    )


def assert_legible(figure, texts):
    """Check that the texts lie inside the figure, and that none lies on another."""
    figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(-0.5) for text in texts if text.get_text()]
    assert max(box.count_overlaps(boxes) for box in boxes) == 1
    assert all(figure.bbox.count_contains(box.get_points()) == 2 for box in boxes)


def test_the_volcano_has_thirty_panels_of_plain_labels_that_do_not_overlap(table):
    rows = table.query("group == 'T'").assign(names=lambda t: "$g_" + t["names"] + "$")
    many = pd.concat(rows.assign(group=f"${k}$ {LONG}") for k in range(30))
    axes = sx.pl.volcano(many, show=False)
    texts = [t for ax in axes for t in [*ax.texts, ax.title] if t.get_text()]
    assert len(texts) == 30 * 7
    assert_legible(axes[0].figure, [*texts, *(ax.xaxis.label for ax in axes)])
    assert not any(text.get_parse_math() for text in texts)
    assert f"{LONG}: b against a 6 and 6 replicates" in words_of(axes[0])
    assert not any(dots.get_rasterized() for dots in axes[0].collections)


@pytest.mark.parametrize(
    ("design", "title", "label"),
    [
        ("paired", "b against a 6 pairs", "fold change"),
        ("partly paired", "6 and 5 replicates, 3 paired", "fold change"),
        ("trend", "trend in condition 10 replicates", "per unit"),
        (
            "split plot",
            "effect of b against a in y, over that in x 8 replicates",
            "ratio",
        ),
    ],
)
def test_figures_name_the_comparison_and_its_replicates(design, title, label):
    adata, options = trial(design, change=2), DESIGNS[design][1]
    ax = sx.pl.volcano(genes(adata, **options), show=False)
    assert title in words_of(ax)
    assert label in ax.get_xlabel()
    adata.obs["label"] = np.resize(list("xyz"), adata.n_obs)
    assert title in words_of(plot_shares(adata, **options)).replace(";", "")


def test_the_volcano_tells_untested_types_and_absent_genes():
    adata = trial(change=2)
    adata.X = adata.X.toarray()
    adata.X[(adata.obs["condition"] == "b").to_numpy(), 50] = 0
    adata.obs.loc[adata.obs_names[:3], "label"] = "rare"
    with noticed("could not be tested"):
        results = genes(adata, groupby="label")
    words = words_of(sx.pl.volcano(results, show=False)[0])
    assert "Not tested: rare." in words
    assert "absent in b" in words
    with pytest.raises(ValueError, match="'rare' could not be tested"):
        sx.pl.volcano(results, groups="rare")


def test_the_volcano_names_the_genes_that_are_asked_for(table):
    def named(**options):
        ax = sx.pl.volcano(table, groups="T", show=False, **options)
        return [text.get_text() for text in ax.texts if text.get_text()]

    assert named(genes=["200", "100"]) in (["200", "100"], ["100", "200"])
    assert named(genes="200", n_genes=1) == [
        "200",
        table.query("group == 'T'")["names"].iloc[0],
    ]
    with pytest.raises(ValueError, match="no row for 'ISG15'"):
        named(genes="ISG15")


def test_the_volcano_reads_a_table_back_from_a_file(table, tmp_path):
    table.assign(reference="None").to_csv(tmp_path / "genes.csv")
    axes = sx.pl.volcano(pd.read_csv(tmp_path / "genes.csv"), show=False)
    assert sum(
        len(dots.get_offsets()) for ax in axes for dots in ax.collections
    ) == len(table)


def test_the_volcano_refuses_what_it_cannot_draw(table):
    adata = trial(n_genes=20)
    assert_refused(
        lambda _: sx.pl.volcano(table.drop(columns="names")), adata, "compare_genes"
    )
    assert_refused(lambda _: sx.pl.volcano(table, ax=plt.gca()), adata, "needs 2")


def test_the_plot_of_shares_has_every_sample_its_pairs_the_medians_and_the_verdict():
    y = numbers(30)
    y[6:, 4] *= 5
    ax = plot_shares(census(y, donor=np.arange(12) % 6))
    pairs, before, after = ax.collections
    assert len(pairs.get_segments()) == 30 * 6
    percent = 100 * y / y.sum(axis=1, keepdims=True)
    assert_allclose(
        np.r_[before.get_offsets(), after.get_offsets()][:, 0], percent.ravel()
    )
    medians = [line.get_xdata() for line in ax.lines]
    assert_allclose(medians, np.median(percent.reshape(2, 6, 30), axis=1))
    ((verdict, height),) = [(t.get_text(), t.get_position()[1]) for t in ax.texts]
    assert (verdict[0], round(height)) == ("▲", 4)


def test_the_plot_of_shares_tells_absent_and_untested_types():
    y = np.c_[numbers(), np.arange(12) == 0]
    y[:6, 3] = 0
    with noticed("too few cells"):
        ax = plot_shares(census(y), groups=["8", "3", "0"], steady="0")
    verdicts = sorted(ax.texts, key=lambda text: text.get_position()[1])
    assert [text.get_text().split(",")[0] for text in verdicts] == [
        "not tested: too few cells",
        "▲ absent in a",
        "taken as steady",
    ]


def test_the_plot_of_shares_draws_a_trend():
    age = np.linspace(20, 80, 12)
    y = numbers()
    y[:, 7] = y[:, 7] * 2 ** (age / 20)
    ax = plot_shares(census(y, condition=age), trend=True)
    (verdict,) = ax.texts
    assert verdict.get_text().startswith("▲ 1.4")
    assert "as condition rises by 10" in verdict.get_text()
    percent, height = ax.lines[7].get_data()
    assert percent[-1] > 4 * percent[0]
    assert height[-1] > height[0]


def test_the_plot_of_shares_holds_long_names_and_twelve_conditions():
    y = numbers(6, n_samples=36)
    y[3:, 0] *= 6
    conditions = [f"condition {k // 3:02}" for k in range(36)]
    ax = plot_shares(census(y, [f"{LONG} {k}" for k in range(6)], condition=conditions))
    texts = [*ax.texts, *ax.get_yticklabels(), ax.title, *ax.get_legend().get_texts()]
    assert len(ax.texts) >= 11
    assert_legible(ax.figure, texts)
    assert ax.bbox.width / ax.figure.dpi > 3
    assert len({tuple(dots.get_facecolor()[0]) for dots in ax.collections}) == 12


def test_figures_follow_scanpys_settings(table, tmp_path, monkeypatch):
    small = sx.pl.volcano(table, show=False)[0]
    sc.settings.autosave = True
    monkeypatch.chdir(tmp_path)
    with plt.rc_context({"font.size": 14, "figure.figsize": (9, 9)}):
        large = sx.pl.volcano(table, show=False)[0]
        sx.pl.biplot(sx.tl.ca(trial(n_genes=30, donors=1), 2, copy=True), show=False)
    assert large.title.get_size() == pytest.approx(1.4 * small.title.get_size())
    assert large.bbox.height > 1.5 * small.bbox.height
    saved = sorted(path.name for path in (tmp_path / "figures").iterdir())
    assert saved == ["biplot.pdf", "volcano.pdf"]


@pytest.mark.parametrize("ambient", [0.0, np.nan])
def test_the_axis_says_whether_ambient_rna_was_taken_off(table, ambient):
    rows = table.query("group == 'T'").assign(ambient=ambient)
    assert ("ambient" in sx.pl.volcano(rows, show=False).get_xlabel()) == (ambient == 0)


def test_many_knock_outs_are_named_in_place_and_each_shows_its_own_genes():
    adata = simulate(12 * 3 * 15, 120, 1, depth=3000)
    number = np.arange(adata.n_obs) // 15
    adata.obs["guide"] = [f"KO{k}" if k else "control" for k in number // 3]
    adata.obs["well"] = number % 3
    adata.X[:, :40] += 20
    for k in range(1, 12):
        adata.X[number // 3 == k, k] = 0
    ax = sx.pl.samples(adata, "guide", "well", show=False)
    assert {text.get_text() for text in ax.texts} - {""} == set(adata.obs["guide"])
    ax = sx.pl.changes(
        sx.tl.compare_genes(adata, "guide", "well"), n_names=1, show=False
    )
    assert [name.get_text() for name in ax.get_yticklabels()] == [
        f"g{k}" for k in range(1, 12)
    ]


def test_the_plots_of_tables_take_gene_sets_and_name_a_column_of_flags():
    adata = trial(change=2)
    adata.obs["ill"] = adata.obs["condition"] == "b"
    sets = {f"set {k}": range(k, 20, 2) for k in range(2)}
    table = sx.tl.compare_gene_sets(adata, "ill", "donor", sets)
    assert "1 up, 1 down" in words_of(sx.pl.volcano(table, show=False))
    assert sx.pl.changes(table, show=False).get_title() == "ill True against False"


def test_the_changes_are_colours_with_marks_and_blanks(table):
    rows = table.query("not (group == 'B' and names == '1')")
    rows.attrs = {"params": {"untested": ["rare"]}}
    ax = sx.pl.changes(rows, ["0", "1", "200"], show=False)
    tiles, marks = ax.collections
    wanted = rows.pivot(index="names", columns="group", values="logfoldchanges")
    wanted = wanted.reindex(index=["0", "1", "200"], columns=["B", "T", "rare"])
    assert_allclose(tiles.get_array().filled(np.nan).reshape(3, 3), wanted)
    assert sorted(map(tuple, marks.get_offsets())) == [(0, 0), (1, 0), (1, 1)]
    assert [label.get_text() for label in ax.get_xticklabels()] == [
        "B (6 and 6 replicates)",
        "T (6 and 6 replicates)",
        "rare (not tested)",
    ]
    assert ax.get_title() == "b against a"
    with pytest.warns(UserWarning, match="`n_names` has no effect"):
        sx.pl.changes(rows, "0", n_names=2, show=False)


def test_the_changes_hold_thirty_long_names(table, tmp_path):
    rows = table.query("group == 'T'")
    many = pd.concat(
        rows.assign(group=f"{LONG} {k}", names=rows["names"] + "x" * (k % 3))
        for k in range(30)
    )
    ax = sx.pl.changes(many, show=False)
    labels = [
        *ax.get_xticklabels(),
        *ax.get_yticklabels(),
        *ax.get_legend().get_texts(),
    ]
    assert_legible(ax.figure, labels)
    ax.figure.savefig(tmp_path / "changes.pdf")


def plot_expression(adata, names, **options):
    return sx.pl.expression(adata, names, "condition", "donor", show=False, **options)


def test_expression_has_a_point_for_each_sample_with_pairs_joined_and_zeros_shown():
    adata = trial("partly paired")
    adata.X = adata.X.toarray()
    adata.X[(adata.obs["condition"] == "a").to_numpy(), 7] = 0
    axes = plot_expression(adata, ["3", "7"], groupby="label", groups=["T", "B"])
    assert [ax.get_title() for ax in axes] == ["3 in T", "3 in B", "7 in T", "7 in B"]
    sums = summed(adata[adata.obs["label"] == "B"]).X
    pairs, dots = axes[3].collections
    assert_allclose(dots.get_offsets()[:, 1], 1e6 * sums[:, 7] / sums.sum(axis=1))
    assert [np.round(line[:, 0]).tolist() for line in pairs.get_segments()] == [
        [0, 1]
    ] * 3
    assert axes[3].get_ylim()[0] < 0 < axes[1].get_ylim()[0]
    assert axes[3].get_ylim() == axes[2].get_ylim()
    assert [x.get_text() for x in axes[0].get_xticklabels()] == ["a\nn = 5", "b\nn = 6"]


def test_expression_draws_a_trend_and_an_interaction():
    ax = plot_expression(trial("trend", change=3), "0", trend=True)
    doses, values = ax.lines[0].get_data()
    assert_allclose(doses[[0, -1]], [0, 1], atol=1e-12)
    assert np.log2(values[-1] / values[0]) == pytest.approx(3, abs=0.6)
    ax = plot_expression(trial("split plot", change=3), "0", interaction=("level", "y"))
    assert ax.get_xticklabels()[1].get_text() == "b\ny\nn = 4"
    medians = [line.get_ydata()[0] for line in ax.lines]
    assert medians[1] > 4 * max(medians[0], *medians[2:])


def test_expression_says_where_cells_are_too_few_and_refuses_unknown_genes():
    adata = trial()
    adata.obs.loc[adata.obs_names[:3], "label"] = "rare"
    assert "too few cells" in words_of(
        plot_expression(adata, "0", groupby="label", groups="rare")
    )
    assert_refused(plot_expression, adata, "not in `var_names`: 'ISG15'", names="ISG15")


def test_expression_and_samples_hold_long_names_and_twelve_conditions(tmp_path):
    conditions = [f"treatment number {k // 2}" for k in range(24)]
    adata = trial({"condition": conditions, "donor": [0, 1] * 12}, n_genes=50)
    adata.obs["label"] = np.resize([f"{LONG} {k}" for k in range(4)], adata.n_obs)
    options = {"groupby": "label", "min_cells": 5}
    for axes in (
        plot_expression(adata, "0", **options),
        sx.pl.samples(adata, "condition", "donor", show=False, **options),
    ):
        figure = axes[0].figure
        texts = [t for ax in axes for t in (ax.title, ax.yaxis.label, ax.xaxis.label)]
        texts += [t for legend in figure.legends for t in legend.get_texts()]
        is_map = axes[0].get_xlabel().startswith("axis")
        texts += [] if is_map else [t for ax in axes for t in ax.get_xticklabels()]
        assert_legible(figure, texts)
    figure.savefig(tmp_path / "samples.pdf")


def test_the_samples_lie_on_their_own_axes_where_a_swap_shows():
    adata = trial("paired", change=4)
    is_swapped = adata.obs["donor"] == "2"
    adata.obs.loc[is_swapped, "condition"] = adata.obs["condition"].map(
        {"a": "b", "b": "a"}
    )
    ax = sx.pl.samples(adata, "condition", "donor", show=False)
    dots, pairs = ax.collections
    wanted = sx.tl.ca(summed(adata), 2, flavor="rarefied", denoise=False, copy=True)
    assert_allclose(dots.get_offsets(), wanted.obsm["X_ca"], atol=1e-5)
    side = np.sign(dots.get_offsets()[:, 0])
    assert list(np.flatnonzero(side != np.repeat([side[0], -side[0]], 6))) == [2, 8]
    assert [t.get_text() for t in ax.texts if t.get_text()] == list("012345") * 2
    assert len(pairs.get_segments()) == 6


@pytest.mark.parametrize(("color", "n_colours"), [(None, 2), ("site", 2), ("age", 12)])
def test_the_samples_take_their_colours_from_any_column(color, n_colours):
    adata = trial()
    adata.obs["age"] = adata.obs["donor"].astype(float)
    ax = sx.pl.samples(adata, "condition", "donor", color=color, show=False)
    assert len(np.unique(ax.collections[0].get_facecolor(), axis=0)) == n_colours
    assert f"coloured by {color or 'condition'}" in ax.get_title()


def test_the_legend_has_the_colours_of_the_years():
    adata = trial()
    adata.obs["year"] = 2021 + adata.obs["donor"].astype(int) % 3
    ax = sx.pl.samples(adata, "condition", "donor", color="year", show=False)
    (legend,) = ax.figure.legends
    assert [text.get_text() for text in legend.get_texts()] == ["2021", "2022", "2023"]
    drawn = set(map(tuple, ax.collections[0].get_facecolors()))
    assert {tuple(mark.get_color()) for mark in legend.legend_handles} == drawn
