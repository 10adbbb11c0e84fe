import calls
import pytest
from numpy.testing import assert_equal
from scipy import sparse
from tables import noticed, simulate, snapshot

import scexshrink as sx


@pytest.fixture
def adata():
    adata = simulate()
    adata.X = sparse.csr_matrix(adata.X)
    return adata


@pytest.mark.parametrize("call", [*calls.LAYERS, *calls.EMBEDDINGS])
def test_a_call_is_repeated(adata, call):
    call(adata)
    before = snapshot(adata)
    call(adata)
    assert_equal(snapshot(adata), before)


def test_a_second_analysis_leaves_nothing_of_the_first(adata):
    options = {"flavor": "classic", "batch_key": "batch"}
    expected = sx.tl.ca(adata, 3, **options, copy=True)
    sx.tl.ca(adata)
    sx.tl.ca(adata, 3, **options)
    assert_equal(snapshot(adata), snapshot(expected))


@pytest.mark.parametrize("call", calls.LAYERS)
@pytest.mark.parametrize("layer", ["counts", None])
def test_key_added_names_the_counts(adata, call, layer):
    adata.layers["counts"] = adata.X.copy()
    before = snapshot(adata)
    with pytest.raises(ValueError, match="would overwrite the counts"):
        call(adata, layer=layer, key_added="counts")
    assert_equal(snapshot(adata), before)


def test_key_added_names_another_functions_record(adata):
    sx.pp.exshrink(adata)
    with pytest.raises(ValueError, match="holds the record of `exshrink`"):
        sx.tl.ca(adata, key_added="exshrink")


@pytest.mark.parametrize("key", [".", "..", "a/b", "a\\b", "zarr.json", ""])
def test_a_key_that_could_not_be_saved_is_refused(adata, key):
    with pytest.raises(ValueError, match="a name that can be saved"):
        sx.tl.ca(adata, key_added=key)


@pytest.mark.parametrize(
    ("call", "slot", "name"),
    [
        (sx.pp.rarefy, "layers", "rarefied"),
        (sx.pp.exshrink, "layers", "exshrink"),
        (sx.tl.denoise, "layers", "denoised"),
        (sx.pp.recipe, "obsp", "connectivities"),
        (lambda a: sx.tl.ca(a, key_added="X_pca"), "obsm", "X_pca"),
        (lambda a: sx.tl.integrate(a, "batch", key_added="X_pca"), "obsm", "X_pca"),
        (lambda a: sx.tl.rank_genes_groups(a, "label"), "uns", "rank_genes_groups"),
        (lambda a: sx.tl.project(a, a.copy(), obsm="X_umap"), "obsm", "X_umap"),
    ],
)
def test_what_is_the_users_own_is_moved_aside(adata, call, slot, name):
    sx.tl.ca(adata)
    values = {
        "layers": -adata.X,
        "obsp": sparse.eye(90, format="csr"),
        "obsm": adata.X[:, :2].toarray(),
        "uns": {},
    }
    getattr(adata, slot)[name] = values[slot]
    with noticed("_before"):
        call(adata)
    kept = f"neighbors_before_{name}" if slot == "obsp" else f"{name}_before"
    found = getattr(adata, slot)[kept]
    assert found == {} if slot == "uns" else abs(found - values[slot]).max() == 0
