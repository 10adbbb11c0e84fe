"""What scanpy's users do to the counts between the calls."""

import anndata as ad
import calls
import numpy as np
import pytest
import scanpy as sc
from numpy.testing import assert_array_equal
from scipy import sparse
from tables import assert_close, fresh, noticed, round_trip, simulate

import scexshrink as sx


@pytest.fixture
def adata():
    adata = simulate()
    adata.X = sparse.csr_matrix(adata.X)
    return adata


def log_in_place(adata):
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)


@pytest.mark.parametrize("call", [calls.ca, calls.lra, calls.project])
def test_x_is_logged_between_the_calls(adata, call):
    expected = call(fresh(adata))[0]
    adata.layers["counts"] = adata.X.copy()
    sx.pp.exshrink(adata)
    log_in_place(adata)
    with pytest.raises(
        ValueError, match=r"changed since `pp.exshrink`.*layer='counts'"
    ):
        call(adata)
    assert_close(call(adata, layer="counts")[0], expected)


def test_logging_x_does_no_harm_where_the_counts_were_a_layer(adata):
    expected = calls.ca(fresh(adata))[0]
    adata.layers["counts"] = adata.X.copy()
    sx.pp.exshrink(adata, layer="counts")
    log_in_place(adata)
    assert_close(calls.ca(adata)[0], expected)


def test_x_is_replaced_by_other_counts_between_the_calls(adata):
    sx.pp.exshrink(adata)
    adata.X = adata.X * 2
    with noticed("computed anew"):
        sx.tl.ca(adata)
    fresh = sx.tl.ca(ad.AnnData(adata.X), copy=True)
    np.testing.assert_array_equal(adata.obs["ca_beta"], fresh.obs["ca_beta"])


def test_x_is_replaced_by_the_shrunk_layer(adata):
    sx.pp.exshrink(adata)
    adata.X = adata.layers["exshrink"]
    with pytest.raises(ValueError, match="looks normalised"):
        sx.tl.ca(adata)


def test_cells_are_subset_between_the_calls(adata):
    sx.pp.exshrink(adata)
    part = adata[::-2].copy()
    assert_close(calls.ca(part)[0], calls.ca(fresh(part))[0])


def test_genes_are_subset_between_the_calls(adata):
    keep = np.arange(adata.n_vars) % 3 > 0
    sx.pp.exshrink(adata)
    assert_close(calls.ca(adata[:, keep].copy())[0], calls.ca(adata, mask_var=keep)[0])


@pytest.mark.parametrize("uns_merge", [None, "same", "first"])
def test_objects_are_concatenated_between_the_calls(adata, uns_merge):
    parts = [adata[:40].copy(), adata[40:].copy()]
    for part in parts:
        sx.pp.exshrink(part)
    joined = ad.concat(parts, uns_merge=uns_merge)
    assert_close(calls.ca(joined)[0], calls.ca(adata)[0])


def test_objects_that_were_shrunk_differently_are_concatenated(adata):
    first, second = adata[:40].copy(), adata[40:].copy()
    sx.pp.exshrink(first, beta=0.3)
    with pytest.raises(ValueError, match="do not cover all cells"):
        sx.tl.ca(ad.concat([first, second], join="outer", uns_merge="first"))
    sx.pp.exshrink(second)
    with noticed("computed anew"):
        sx.tl.ca(ad.concat([first, second]))


def test_embeddings_are_concatenated(adata):
    parts = [sx.tl.ca(part.copy(), 4, copy=True) for part in (adata[:40], adata[40:])]
    for uns_merge in (None, "same", "first"):
        with pytest.raises(ValueError, match=r"concatenat|merged from different"):
            sx.tl.markers(ad.concat(parts, uns_merge=uns_merge), "label")


@pytest.mark.parametrize("call", calls.LAYERS)
def test_the_shrunk_layer_is_shrunk_again(adata, call):
    sx.pp.exshrink(adata, key_added="once")
    with pytest.raises(ValueError, match=r"looks normalised.*`layer=None` for `X`"):
        call(adata, layer="once")


def test_a_layer_is_the_very_same_object_as_x(adata):
    counts, expected = adata.X.copy(), calls.ca(fresh(adata))[0]
    adata.layers["counts"] = adata.X
    sx.pp.exshrink(adata, layer="counts")
    assert_close(calls.ca(adata)[0], expected)
    assert_array_equal(adata.X.toarray(), counts.toarray())
    log_in_place(adata)  # and so the layer too
    with pytest.raises(ValueError, match=r"layers\['counts'\].*X\.copy\(\)"):
        sx.tl.ca(adata)


def fold_changes(adata, **options):
    ranked = sx.tl.rank_genes_groups(adata, "label", copy=True, **options)
    return (
        sc.get.rank_genes_groups_df(ranked, "type0")
        .set_index("names")["logfoldchanges"]
        .sort_index()
    )


def rarefied(adata, **options):
    return sx.pp.rarefy(adata, copy=True, **options).layers["rarefied"]


FOLLOWERS = [
    fold_changes,
    rarefied,
    lambda adata, **options: sx.pp.recipe(adata, copy=True, **options).X,
    lambda adata, **options: sx.tl.lra(adata, 3, copy=True, **options).obsm["X_lra"],
]


@pytest.mark.parametrize("follower", FOLLOWERS)
@pytest.mark.parametrize(
    ("first", "last"),
    [
        (sx.pp.exshrink, sx.tl.ca),
        (sx.tl.ca, sx.pp.exshrink),
        (sx.pp.recipe, sx.tl.ca),
        (sx.pp.exshrink, sx.pp.recipe),
    ],
)
def test_the_latest_record_says_where_the_counts_are(
    adata, tmp_path, follower, first, last
):
    adata.layers["corrected"] = sparse.csr_matrix(simulate(seed=4).X)
    first(adata)
    last(adata, layer="corrected")
    adata = round_trip(adata, tmp_path / "a.h5ad")
    assert_close(follower(adata), follower(adata, layer="corrected"), 0)


@pytest.mark.parametrize("call", [calls.ca, calls.exshrink])
def test_a_new_analysis_starts_from_x_and_names_the_other_counts(adata, call):
    expected = call(fresh(adata))[0]
    adata.layers["corrected"] = sparse.csr_matrix(simulate(seed=4).X)
    sx.tl.ca(adata, layer="corrected")
    with pytest.warns(UserWarning, match="starts from `X`.*layer='corrected'"):
        assert_close(call(adata)[0], expected)


@pytest.mark.parametrize(
    "follower", [*FOLLOWERS, calls.exshrink, lambda a: sx.get.denoised(a, "g0")]
)
@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.layers["counts"] * 0.9,
        lambda a: a.X.toarray() - 0.5,
        lambda a: a.X[::-1],
    ],
    ids=["corrected", "centred", "others"],
)
def test_a_changed_x_is_never_passed_over_in_silence(adata, follower, change):
    sx.pp.recipe(adata)
    adata.X = change(adata)
    with pytest.warns(UserWarning, match="`X` is no longer what.*layer='counts'"):
        follower(adata)


def test_a_second_recipe_keeps_a_changed_x_but_not_its_own(adata):
    sx.pp.recipe(adata)
    part = adata[::2].copy()
    sx.pp.recipe(part)
    assert "X_before_recipe" not in part.layers
    adata.X = mine = adata.X.toarray() - 0.5
    sx.pp.recipe(adata, layer="counts")
    assert_close(adata.layers["X_before_recipe"], mine, 0)


def test_depths_stay_those_of_the_recipe_after_genes_are_cut(adata):
    sx.pp.recipe(adata)
    few = adata[:, :12].copy()
    assert_close(fold_changes(few), fold_changes(adata)[few.var_names].sort_index())
    assert_close(rarefied(few, target_depth=adata.uns["recipe"]["target_depth"]), few.X)
    assert_close(sx.get.denoised(few, "g0").X, sx.get.denoised(adata, "g0").X)


@pytest.mark.parametrize(
    ("first", "call"),
    [
        (sx.pp.recipe, sx.pp.recipe),
        (sx.pp.recipe, sx.pp.exshrink),
        (sx.tl.ca, fold_changes),
        (sx.pp.exshrink, rarefied),
    ],
)
def test_other_calls_say_that_depths_changed(adata, first, call):
    first(adata)
    with pytest.warns(UserWarning, match="Genes were cut.*mask_var"):
        call(adata[:, :60].copy())


@pytest.mark.parametrize("follower", FOLLOWERS)
@pytest.mark.parametrize("side_analysis", [sx.tl.ca, sx.pp.exshrink])
def test_a_side_analysis_leaves_the_main_counts_alone(adata, follower, side_analysis):
    sx.pp.recipe(adata)
    wanted = follower(adata)
    adata.layers["unspliced"] = sparse.csr_matrix(simulate(seed=4).X)
    side_analysis(adata, layer="unspliced", key_added="side")
    assert_close(follower(adata), wanted, 0)


def test_without_a_main_analysis_the_graph_decides_or_a_warning_tells(adata):
    adata.layers["unspliced"] = sparse.csr_matrix(simulate(seed=4).X)
    wanted = rarefied(adata, layer="unspliced")
    sx.tl.ca(adata, layer="unspliced", key_added="side")
    with pytest.warns(
        UserWarning, match=r"reads `layers\['unspliced'\]`.*`X` .*`layer`"
    ):
        assert_close(rarefied(adata), wanted, 0)
    adata.uns["neighbors"] = {"params": {"use_rep": "side"}}
    assert_close(rarefied(adata), wanted, 0)
    with pytest.warns(UserWarning, match="starts from `X`"):
        sx.tl.ca(adata)
    with pytest.warns(
        UserWarning, match=r"reads `X`.*`layers\['unspliced'\]` .*`layer`"
    ):
        rarefied(adata)


def test_x_is_binarised_or_given_counts_after_the_recipe(adata):
    sx.pp.recipe(adata)
    wanted = rarefied(adata)
    adata.X = (adata.X > 0).astype("f4")
    with pytest.warns(UserWarning, match="`X` is no longer what.*layer='counts'"):
        assert_close(rarefied(adata), wanted, 0)
    adata.X = adata.layers["counts"].copy()
    assert_close(rarefied(adata), wanted, 0)
    adata.X = adata.layers["other"] = sparse.csr_matrix(simulate(seed=4).X)
    with pytest.warns(UserWarning, match="reads `X`, which was given.*layer='counts'"):
        assert_close(rarefied(adata), rarefied(adata, layer="other"), 0)
