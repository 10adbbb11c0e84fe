"""Stored results on an object that has changed since."""

import anndata as ad
import dense
import numpy as np
import pytest
from tables import assert_close, noticed, simulate, snapshot, study

import scexshrink as sx


def label_cells(reference):
    query = ad.AnnData(np.nan_to_num(reference.X[:5]), var=reference.var[[]])
    sx.tl.project(query, reference, obs="label")


READERS = {
    "markers": lambda a: sx.tl.markers(a, "label"),
    "integrate": lambda a: sx.tl.integrate(a, "batch"),
    "denoise": sx.tl.denoise,
    "denoised": lambda a: sx.get.denoised(a, "g0"),
    "project": label_cells,
    "contributions": sx.get.contributions,
    "contributions of cells": lambda a: sx.get.contributions(a, axis="obs"),
    "inertia": lambda a: sx.pl.inertia(a, show=False),
    "biplot": lambda a: sx.pl.biplot(a, show=False),
    "association": lambda a: sx.pl.association(a, "label", "type0", show=False),
}


def join(*parts, **options):
    return ad.concat(
        parts,
        join="outer",
        merge="first",
        uns_merge="first",
        index_unique="-",
        **options,
    )


def analysed(seed, **options):
    return sx.tl.ca(simulate(seed=seed), 5, copy=True, **options)


MIXTURES = {
    "with new cells": lambda: join(analysed(0), simulate(seed=1)),
    "new cells first": lambda: join(simulate(seed=1), analysed(0)),
    "two analyses": lambda: join(analysed(0), analysed(1)),
    "two undamped": lambda: join(
        analysed(0, denoise=False), analysed(1, denoise=False)
    ),
    "a few of each": lambda: join(analysed(0)[:20], analysed(1)[:20]),
    "only the second": lambda: join(analysed(0), analysed(1))[90:],
    "cells twice": lambda: join(analysed(0), analysed(0)),
    "with a projection": lambda: join(
        analysed(0), sx.tl.project(simulate(), analysed(0), copy=True)
    ),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("mixture", MIXTURES)
def test_results_from_elsewhere_are_refused(reader, mixture):
    adata = MIXTURES[mixture]()
    before = snapshot(adata)
    with pytest.raises(ValueError, match=r"Run `tl.ca` again"):
        READERS[reader](adata)
    np.testing.assert_equal(snapshot(adata), before)


def test_genes_of_two_analyses_are_refused():
    first, second = analysed(0), analysed(1)
    both = ad.concat(
        [first, second], axis=1, merge="first", uns_merge="first", index_unique="-"
    )
    with pytest.raises(ValueError, match=r"all genes.*Run `tl.ca` again"):
        sx.tl.markers(both, "label")


def test_genes_that_were_added_took_no_part():
    adata, extra = analysed(0), simulate(seed=1)[:, :7]
    extra = ad.AnnData(extra.X, obs=adata.obs[[]], var={"var_names": list("abcdefg")})
    both = ad.concat(
        [adata, extra], axis=1, join="outer", merge="first", uns_merge="first"
    )
    table = sx.get.contributions(both).to_numpy()
    assert_close(table[:120], sx.get.contributions(adata))
    assert not table[120:].any()


def test_parts_that_are_joined_again_are_whole():
    adata = analysed(0)
    again = join(adata[50:], adata[:50])
    assert_close(sx.get.contributions(again), sx.get.contributions(adata))


def test_markers_contrast_the_groups_of_a_subset():
    adata = analysed(0)
    inside = (adata.obs["label"] != "type0").to_numpy()
    part = adata[inside].copy()
    part.obsm["X_ca"] = part.obsm["X_ca"] + 1  # as if corrected by another tool
    sx.tl.markers(part, "label")
    fitted = dense.ca(adata.X, 5, denoise=False)
    centre = np.average(fitted.cells[inside], axis=0, weights=fitted.w[inside])
    way = fitted.cells[adata.obs["label"] == "type1"].mean(axis=0) - centre
    wanted = fitted.genes * np.sqrt(fitted.inertia) @ way / np.linalg.norm(way)
    assert_close(part.uns["ca_markers"]["scores"]["type1"], np.sort(wanted)[::-1], 1e-4)
    drawn = sx.pl.association(part, "label", "type1", show=False).lines[1].get_xdata()
    assert_close(drawn, wanted[adata.var["ca_mass"] > 0], 1e-4)
    with pytest.raises(ValueError, match="nothing to contrast"):
        sx.tl.markers(adata[adata.obs["label"] == "type0"].copy(), "label")


@pytest.mark.parametrize("reader", ["contributions", "inertia"])
def test_figures_of_the_whole_table_say_so_on_a_subset(reader):
    with noticed(r"subset.*Run `tl.ca` again"):
        READERS[reader](analysed(0)[1:])


def test_cut_genes_keep_their_results():
    adata = analysed(0)
    assert_close(sx.get.contributions(adata[:, 5:]), sx.get.contributions(adata)[5:])
    with pytest.raises(ValueError, match="115 of the 120 genes"):
        label_cells(adata[:, 5:].copy())


def test_powers_from_all_genes_outlive_a_cut():
    adata = study(90, 120)
    sx.pp.exshrink(adata)
    cut = sx.tl.ca(adata[:, :60], 5, copy=True)
    bare = ad.AnnData(cut.X.copy(), var=cut.var[[]])
    with pytest.warns(UserWarning, match="powers came from 120 genes"):
        sx.tl.project(bare, cut)
    for plot in (sx.pl.beta, sx.pl.risk):
        with noticed("60 genes were cut"):
            plot(cut, show=False)


def test_empty_genes_that_were_cut_still_count_for_the_powers():
    adata = simulate()
    adata.X[:, 60:] = 0
    sx.tl.ca(adata, 5)
    reference = adata[:, :60]
    query = ad.AnnData(reference.X.copy(), var=reference.var[[]])
    with pytest.warns(UserWarning, match="powers came from 120 genes"):
        sx.tl.project(query, reference)
    assert_close(query.obsm["X_ca"], adata.obsm["X_ca"])


def test_the_plot_of_powers_notices_other_counts_and_other_cells():
    adata = sx.pp.exshrink(simulate(), copy=True)
    with pytest.raises(ValueError, match=r"Run `pp.exshrink` again"):
        sx.pl.beta(join(adata, simulate()), show=False)
    adata.X = adata.X * 2
    with noticed("computed anew"):
        sx.pl.beta(adata, show=False)


FLIP = np.array([1, -1, 1, 1, 1], "f4")


@pytest.mark.parametrize("reader", ["markers", "project", "biplot"])
@pytest.mark.parametrize(
    "change", [lambda x: x[:, :3], lambda x: x * FLIP, lambda x: 2 * x]
)
@pytest.mark.parametrize(("slot", "key"), [("obsm", "X_ca"), ("varm", "ca")])
def test_changed_coordinates_are_named(reader, change, slot, key):
    adata = analysed(0, denoise=False)
    getattr(adata, slot)[key] = change(getattr(adata, slot)[key])
    with pytest.raises(ValueError, match=rf"{slot}\['{key}'\]"):
        READERS[reader](adata)


def test_axes_that_are_flipped_for_cells_and_genes_alike_are_right():
    adata = analysed(0, denoise=False)
    adata.obsm["X_ca"] = adata.obsm["X_ca"] * FLIP
    adata.varm["ca"] = adata.varm["ca"] * FLIP
    assert_close(
        sx.tl.project(simulate(), adata, copy=True).obsm["X_ca"], adata.obsm["X_ca"]
    )


@pytest.mark.parametrize("reader", ["project", "integrate", "denoise"])
def test_a_call_says_that_it_ignores_a_changed_embedding(reader):
    adata = analysed(0)
    adata.obsm["X_ca"] = adata.obsm["X_ca"] * FLIP
    with pytest.warns(
        UserWarning, match=r"obsm\['X_ca'\]. was cut, flipped or replaced"
    ):
        READERS[reader](adata)
