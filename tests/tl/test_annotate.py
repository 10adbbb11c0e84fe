"""`tl.annotate`, on simulated types with known markers."""

from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from calls import assert_refused
from dirty import MARKERS, capture
from numpy.testing import assert_allclose, assert_array_equal
from tables import noticed

import scexshrink as sx


@cache
def _clustered():
    adata = sx.pp.recipe(capture(400, torn=0, n_empty=0), copy=True)
    sx.tl.cluster(adata)
    return adata


@pytest.fixture
def adata():
    return _clustered().copy()


def test_types_get_their_names_and_one_without_a_list_is_unknown(adata):
    lists = {"absent": ["nothing"], **MARKERS, "mixed": ["g0", "g20", "g40", "g60"]}
    del lists["type2"]
    with noticed("(?s)not among the genes: 'nothing'.*no group: 'absent', 'mixed'"):
        sx.tl.annotate(adata, lists)
    wanted = adata.obs["label"].replace("type2", "unknown")
    assert_array_equal(adata.obs["cell_type"], wanted)
    assert list(adata.obs["cell_type"].cat.categories) == [
        "type0",
        "type1",
        "type3",
        "unknown",
    ]
    assert sorted(sx.get.clusters(adata)["cell_type"]) == sorted(set(wanted))
    labels = [
        text.get_text() for text in sx.pl.tree(adata, show=False).get_yticklabels()
    ]
    assert sum("type1" in label for label in labels) == 1


def test_the_score_is_the_formula_on_the_recipes_logs(adata):
    lists = {"a": {"g0": 2, "g1": 1, "g20": -1, "gone": 1}}
    sx.tl.annotate(adata, lists, groupby="label")
    means = adata.to_df().groupby(adata.obs["label"], observed=True).mean()
    shown = means / (means.max() + 0.05)
    scores = (2 * shown["g0"] + shown["g1"] - shown["g20"]).clip(0) / 3 * np.sqrt(3 / 4)
    assert_allclose(adata.obs["cell_type_score"], scores[adata.obs["label"]], atol=1e-5)


@pytest.mark.parametrize("form", ["gmt", "table", "case"])
def test_every_form_of_list_gives_the_same(adata, form, tmp_path):
    lists = {name: [genes[0].upper(), *genes[1:]] for name, genes in MARKERS.items()}
    if form == "gmt":
        lists = tmp_path / "markers.gmt"
        lists.write_text(
            "\n".join("\t".join([k, "na", *v]) for k, v in MARKERS.items())
        )
    elif form == "table":
        lists = (
            pd.Series(MARKERS)
            .explode()
            .rename_axis("source")
            .reset_index(name="target")
        )
    found, wanted = (
        sx.tl.annotate(adata, each, copy=True) for each in (lists, MARKERS)
    )
    pd.testing.assert_frame_equal(found.obs, wanted.obs)


def test_a_users_names_are_kept_and_our_own_are_replaced(adata, tmp_path):
    adata.obs["cell_type"] = "mine"
    sx.tl.annotate(adata, MARKERS)
    adata.write_h5ad(tmp_path / "named.h5ad")
    adata = ad.read_h5ad(tmp_path / "named.h5ad")
    sx.tl.annotate(adata, {"one": MARKERS["type0"]})
    assert set(adata.obs["cell_type_before"]) == {"mine"}
    assert "cell_type_before_2" not in adata.obs
    adata.obs["cell_type"] = adata.obs["cell_type"].cat.rename_categories(
        {"unknown": "T"}
    )
    sx.tl.annotate(adata, MARKERS)
    assert set(adata.obs["cell_type_before_2"]) == {"one", "T"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"markers": {"a": ["ENSG1"]}}, "Found 0 of"),
        ({"markers": {}}, "`markers` holds no gene"),
        ({"groupby": "truth"}, "fewer than two groups"),
        ({"groupby": "label", "key_added": "label"}, "would replace"),
        ({"key_added": "cluster"}, "holds the record of `cluster`"),
    ],
)
def test_what_cannot_be_named_is_refused(adata, options, cause):
    assert_refused(sx.tl.annotate, adata, cause, **{"markers": MARKERS} | options)


def test_it_asks_for_the_clusters():
    assert_refused(sx.tl.annotate, capture(), "Run `tl.cluster` first", markers=MARKERS)
