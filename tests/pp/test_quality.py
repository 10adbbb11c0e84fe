"""`pp.quality`, on simulated captures whose dirt is known, and on real tables."""

from functools import cache

import anndata as ad
import calls
import h5py
import numpy as np
import pandas as pd
import pytest
from dirty import capture, dirty_study, write_sample
from numpy.testing import assert_array_equal
from tables import noticed

import scexshrink as sx


def judged(adata, *arguments, **options):
    options = {"doublets": False} | options
    return sx.pp.quality(adata, *arguments, copy=True, **options)


def shares(adata):
    """Return truths × verdicts."""
    obs = adata.obs
    return pd.crosstab(obs["truth"], obs["quality"], normalize="index", dropna=False)


@cache
def judged_study():
    with pytest.warns(UserWarning, match="may have failed: 's3'"):
        return sx.pp.quality(dirty_study(), copy=True)


@pytest.mark.parametrize("n_tiny", [0, 5000])
@pytest.mark.parametrize("special", [None, "small", "rich"])
def test_dirt_is_found_and_special_types_stay(special, n_tiny):
    found = shares(judged(capture(special=special, n_tiny=n_tiny)))
    assert found.loc["sound", "cell"] > 0.995
    assert found.loc["damaged", "cell"] < 0.1
    assert special or found.loc["damaged", "damaged"] > 0.9
    assert found.loc["empty", "empty"] > 0.9
    assert not special or found.loc["special", "cell"] > 0.95
    assert not n_tiny or found.loc["tiny", "empty"] == 1


def test_clean_cells_all_stay():
    adata = judged(capture(torn=0, n_empty=0, special="small"))
    assert set(adata.obs["quality"]) == {"cell"}
    assert "ambient" not in adata.varm


def test_the_droplets_may_hold_most_molecules():
    found = shares(judged(capture(150, n_empty=2000, n_tiny=6000)))
    assert found.loc["sound", "cell"] == 1
    assert found.loc["empty", "empty"] > 0.99


def test_a_few_cells_of_a_rare_small_type_stay_among_droplets():
    adata = capture(n_tiny=3000)
    counts = adata.X.toarray()
    counts[:4] = 0
    counts[:4, np.argsort(counts.sum(axis=0))[:10]] = 30
    adata.X = counts
    assert list(judged(adata).obs["quality"][:4]) == ["cell"] * 4


def test_a_sample_that_is_all_torn_is_not_its_own_standard():
    parts = {
        f"s{k}": capture(torn=0.05 if k else 1, n_empty=0, seed=k) for k in range(4)
    }
    adata = ad.concat(parts, label="sample", index_unique="-")
    with pytest.warns(UserWarning, match="may have failed: 's0'"):
        adata = judged(adata)
    assert shares(adata[adata.obs["sample"] == "s0"]).loc["damaged", "damaged"] > 2 / 3


def test_the_table_and_the_plot_outlive_the_dirt(tmp_path):
    adata = judged_study()
    counted = pd.crosstab(adata.obs["sample"], adata.obs["quality"])
    assert_array_equal(
        adata.obs["quality"] == "doublet", adata.obs["predicted_doublet"]
    )
    cells = adata[adata.obs["quality"] == "cell"].copy()
    cells.write_h5ad(tmp_path / "cells.h5ad")
    cells = ad.read_h5ad(tmp_path / "cells.h5ad")
    table = sx.get.samples(cells)
    assert_array_equal(table[counted.columns], counted)
    assert list(table.index[table["failed"]]) == ["s3"]
    own = cells[cells.obs["sample"] == "s1"]
    assert table["median_depth"]["s1"] == np.median(own.X.toarray().sum(axis=1))
    axes = sx.pl.quality(cells, show=False)
    assert ["failed" in ax.get_title() for ax in axes] == list(table["failed"])
    assert (
        sum(len(dots.get_offsets()) for dots in axes[0].collections)
        == counted.iloc[0].sum()
    )
    table["cell"] = 0
    assert sx.get.samples(cells)["cell"].all()


def test_the_order_and_the_names_of_the_cells_do_not_matter():
    order = np.random.default_rng(0).permutation(judged_study().n_obs)
    other = dirty_study()[order].copy()
    other.obs["sample"] = other.obs["sample"].map(lambda name: f"z{9 - int(name[1])}")
    with pytest.warns(UserWarning, match="may have failed"):
        sx.pp.quality(other)
    for column in ("quality", "doublet_score"):
        assert_array_equal(other.obs[column], judged_study().obs[column].iloc[order])


def test_many_doubtful_barcodes_are_judged_in_parts(monkeypatch):
    monkeypatch.setattr("scexshrink._adata.quality.barcodes._MOST_IN_A_PART", 120)
    found = shares(judged(capture()))
    assert found.loc["empty", "empty"] > 0.9
    assert found.loc["sound", "cell"] > 0.995


def test_mitochondrial_genes_can_be_given_or_lacking():
    adata = capture()
    wanted = judged(adata).obs["quality"].to_numpy()
    adata.var["symbol"] = adata.var_names.str.lower()
    adata.var["mt"] = adata.var_names.str.startswith("MT-")
    adata.var_names = [f"id{j}" for j in range(adata.n_vars)]
    assert_array_equal(judged(adata).obs["quality"], wanted)
    del adata.var["symbol"]
    for mito in ("mt", adata.var["mt"].to_numpy(), adata.var_names[adata.var["mt"]]):
        assert_array_equal(judged(adata, mito=mito).obs["quality"], wanted)
    with noticed("no cell can be judged as damaged"):
        blind = judged(adata)
    assert blind.obs["mito_share"].isna().all()
    assert sx.pl.quality(blind, show=False).get_ylabel() == "barcodes"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mito": "MT-"}, "`var` column"),
        ({"mito": ["nothing"]}, "not in `var_names`"),
        ({"mito": [True]}, "one value for each gene"),
        ({"doublets": "no"}, "True or False"),
        ({"batch_key": "lane"}, "`obs` column"),
    ],
)
def test_bad_arguments_are_refused(options, cause):
    calls.assert_refused(sx.pp.quality, capture(), cause, **options)


def test_a_users_column_is_kept_and_the_readers_need_a_record():
    adata = capture()
    for call in (sx.get.samples, sx.pl.quality):
        calls.assert_refused(call, adata, "no record of `pp.quality`")
    adata.obs["quality"] = "mine"
    again = judged(judged(adata))
    assert list(again.obs.filter(like="quality")) == ["quality", "quality_before"]
    assert set(again.obs["quality_before"]) == {"mine"}


@pytest.mark.parametrize("n_cells", [1, 2, 30])
def test_a_capture_may_be_tiny_or_without_counts(n_cells):
    adata = capture()[: n_cells + 5].copy()
    adata.X = adata.X.toarray()
    adata.X[:5] = 0
    adata.obs["lane"] = ["blank"] * 5 + ["few"] * n_cells
    with pytest.warns(UserWarning, match="may have failed: 'blank'"):
        adata = judged(adata, "lane")
    assert list(adata.obs["quality"][:5]) == ["empty"] * 5


def test_the_recipe_refuses_all_droplets():
    calls.assert_refused(sx.pp.recipe, capture(n_tiny=3000), "droplets.*pp.quality")


def test_reading_keeps_each_soup_and_quality_adds_the_missing_one(tmp_path):
    samples = {name: capture(n_tiny=1500, seed=k) for k, name in enumerate("abc")}
    for name, barcodes in samples.items():
        write_sample(barcodes, tmp_path / name, raw=name != "c")
    adata = sx.read(tmp_path)
    assert list(adata.varm["ambient"]) == ["a", "b"]
    raw = samples["b"]
    is_tiny = (raw.obs["truth"] == "tiny") & (np.ravel(raw.X.sum(axis=1)) < 100)
    wanted = np.ravel(raw[is_tiny].X.sum(axis=0))
    assert_array_equal(adata.varm["ambient"]["b"], wanted)
    one = sx.read(tmp_path / "b/outs/filtered_feature_bc_matrix")
    assert_array_equal(one.varm["ambient"]["all"], wanted)
    sheet = pd.DataFrame({"sample": ["x/y", "z"], "path": ["b", "c"]})
    listed = sx.read(tmp_path, samples=sheet)
    assert_array_equal(listed.varm["ambient"]["x_y"], wanted)
    soups = judged(listed).varm["ambient"]
    assert sorted(soups) == ["x_y", "z"]
    assert_array_equal(soups["x_y"], wanted)


def test_a_damaged_raw_matrix_costs_only_the_soup(tmp_path):
    write_sample(capture(), tmp_path, raw=False)
    h5py.File(tmp_path / "outs/raw_feature_bc_matrix.h5", "w").close()
    with pytest.warns(UserWarning, match="soup is not measured.*raw_feature"):
        assert "ambient" not in sx.read(tmp_path).varm


def test_real_tables(real):
    cells = judged(real("more/raw_species_mix")).obs["quality"] == "cell"
    assert 105 <= cells.sum() <= 125
    assert np.mean(judged(real("pbmc3k")).obs["quality"] == "cell") > 0.995
