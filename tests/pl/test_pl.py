from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from tables import snapshot

import scexshrink as sx

PLOTS = {
    "beta": lambda adata, **kw: sx.pl.beta(adata, color="label", **kw),
    "inertia": sx.pl.inertia,
    "biplot": lambda adata, **kw: sx.pl.biplot(adata, color="label", **kw),
    "association": lambda adata, **kw: sx.pl.association(adata, "label", "type1", **kw),
    "risk": sx.pl.risk,
    "geodesics": lambda _, **kw: sx.pl.geodesics([9, 3, 1], **kw),
}


@pytest.fixture
def done(adata):
    sx.pp.exshrink(adata)
    sx.tl.ca(adata, 10)
    return adata


def labels(ax):
    return [text for text in ax.texts if text.get_text()]


def sort_rows(points):
    return np.asarray(points)[np.lexsort(np.asarray(points).T)]


@pytest.mark.parametrize("name", PLOTS)
def test_ax_and_show_work_as_in_scanpy(done, name, monkeypatch):
    shown, before = [], snapshot(done)
    monkeypatch.setattr(plt, "show", lambda: shown.append(name))
    figure, ax = plt.subplots()
    assert PLOTS[name](done, ax=ax, show=False) is ax
    assert ax.has_data()
    assert not shown
    assert plt.get_fignums() == [figure.number]
    figure.canvas.draw()
    assert PLOTS[name](done) is None
    assert shown == [name]
    np.testing.assert_equal(snapshot(done), before)


def test_beta_is_drawn_against_depth(done):
    drawn = sx.pl.beta(done, show=False).collections[0].get_offsets()
    expected = np.column_stack([done.X.sum(axis=1), done.obs["exshrink_beta"]])
    assert_allclose(sort_rows(drawn), sort_rows(expected))


def test_the_scree_plot_has_the_noise_edge(done):
    scree, edge = sx.pl.inertia(done, show=False).lines
    record = done.uns["ca"]
    assert_allclose(scree.get_ydata(), 100 * record["inertia_ratio"])
    assert_allclose(
        edge.get_ydata(), 100 * record["noise_edge"] / record["total_inertia"]
    )


def test_the_scree_plot_shows_the_damping(done):
    (behind,) = sx.pl.inertia(done, show=False).child_axes
    assert_allclose(
        [bar.get_height() for bar in behind.patches], done.uns["ca"]["damping"]
    )
    sx.tl.ca(done, denoise=False)
    assert not sx.pl.inertia(done, show=False).child_axes


def test_the_biplot_shows_the_markers_by_their_symbols(done):
    done.var["symbol"] = done.var_names.str.upper()
    ax = sx.pl.biplot(
        done, n_genes=6, components=(2, 1), gene_symbols="symbol", show=False
    )
    assert {text.get_text() for text in labels(ax)} < {f"G{j}" for j in range(15)}
    assert len(labels(ax)) == 6
    expected = done.obsm["ca_undamped"][:, [1, 0]]
    assert_allclose(sort_rows(ax.collections[0].get_offsets()), sort_rows(expected))


@pytest.mark.parametrize("name", ["biplot", "association"])
def test_labels_neither_overlap_nor_leave_the_frame(name):
    adata = sx.datasets.pbmc68k()
    adata.obs["label"] = np.where(
        adata.obs["bulk_labels"] == "CD19+ B", "type1", "rest"
    )
    sx.tl.ca(adata)
    ax = PLOTS[name](adata, n_genes=30, show=False)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in labels(ax)]
    assert len(boxes) == 30
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_the_association_plot_names_the_top_markers(done):
    sx.tl.markers(done, "label")
    named = labels(PLOTS["association"](done, n_genes=5, show=False))
    ranking = done.uns["ca_markers"]
    assert [text.get_text() for text in named] == list(ranking["names"]["type1"][:5])
    assert_allclose(
        [text.xy[0] for text in named], ranking["scores"]["type1"][:5], 1e-6
    )


def test_the_risk_plot_marks_each_minimum(done):
    _, mixture, best_lambda, exponential, best_beta = sx.pl.risk(
        done, "c4", show=False
    ).lines
    assert best_beta.get_xdata() == pytest.approx(1 - done.obs["exshrink_beta"]["c4"])
    for curve, best in ((mixture, best_lambda), (exponential, best_beta)):
        lowest = curve.get_xydata()[curve.get_ydata().argmin()]
        assert_allclose(best.get_xydata()[0], lowest, atol=2e-3)


def test_the_geodesics_share_their_ends_and_part_between():
    straight, curved = (
        line.get_xydata()
        for line in sx.pl.geodesics([0.8, 0.15, 0.05], show=False).lines[:2]
    )
    ends = [[0.175, 0.05 * 0.75**0.5], [0.5, 0.75**0.5 / 3]]
    assert_allclose([straight[[0, -1]], curved[[0, -1]]], [ends, ends])
    assert_allclose(np.diff(straight, 2, axis=0), 0, atol=1e-12)
    assert np.abs(straight - curved).max() > 0.02


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda a: sx.pl.beta(a, key="x"), "Run `pp.exshrink` first"),
        (lambda a: sx.pl.beta(a, color="x"), "choices are: 'label'"),
        (lambda a: sx.pl.inertia(a, key="x"), "This object has: 'ca'"),
        (lambda a: sx.pl.biplot(a, components=(0, 1)), "from 1 to 10"),
        (lambda a: sx.pl.association(a, "label", "x"), "choices are: 'type0'"),
        (lambda a: sx.pl.risk(a, "x"), "0 cells are named 'x'"),
        (lambda _: sx.pl.geodesics([1, 2, 3, 4]), "three parts"),
    ],
)
def test_bad_arguments_open_no_figure(done, draw, cause):
    with pytest.raises(ValueError, match=cause):
        draw(done)
    assert not plt.get_fignums()


@pytest.mark.parametrize("text", [r"obj$x_y_z$\B", "_hidden"])
def test_a_users_text_stays_text(done, text):
    done.obs["label"] = done.obs["label"].cat.rename_categories([text, "b", "c"])
    done.obs_names = [text, *done.obs_names[1:]]
    for ax in (
        sx.pl.biplot(done, color="label", show=False),
        sx.pl.association(done, "label", text, show=False),
        sx.pl.risk(done, show=False),
        sx.pl.geodesics([9, 3, 1], labels=[text, "b", "c"], show=False),
    ):
        ax.figure.canvas.draw()
        shown = [t for t in ax.figure.findobj(plt.Text) if text in t.get_text()]
        assert [t.get_parse_math() for t in shown] == [False]
