import anndata as ad
import calls
import numpy as np
import pytest
from arrays import KINDS
from calls import assert_refused, each, plain_result
from tables import assert_close, simulate, to_dense

import scexshrink as sx


@calls.on_kinds([*calls.EMBEDDINGS, *calls.LAYERS], KINDS[::-1])
def test_empty_cells_change_nothing_for_the_others(call, array_type, adata):
    padded = ad.concat([simulate(40, seed=3), adata], index_unique="-")
    padded.X[:40] = 0
    with pytest.warns(UserWarning, match="40 of 130 cells are empty") as caught:
        rows, *others = call(array_type(padded))
    assert len(caught) == 1
    assert caught[0].filename == calls.__file__
    assert not rows[:40].any()
    assert_close(rows[40:], plain_result(call)[0])
    assert call not in calls.LAYERS or np.all(others[0][:40] == 1)


@each([calls.procrustes_power, calls.plot_beta, calls.from_the_embedding])
def test_empty_cells_leave_the_rest_finite(call, adata):
    adata.X[:3] = 0
    with pytest.warns(UserWarning, match="3 of 90 cells are empty"):
        assert all(np.isfinite(numbers).all() for numbers in call(adata))


def test_an_empty_cell_has_no_mass_and_no_risk(adata):
    adata.X[1] = 0
    assert_refused(calls.plot_risk, adata, "too few counts")
    with pytest.warns(UserWarning, match="empty"):
        sx.tl.ca(adata, flavor="chipower")
    assert adata.obs["ca_mass"].iloc[1] == 0


@each(calls.READERS)
def test_a_table_without_cells_or_genes_is_refused(call, adata):
    assert_refused(call, adata[:, :0].copy(), "0 genes")
    assert_refused(call, adata[:0].copy(), "0 cells")


@each([*calls.EMBEDDINGS, calls.procrustes_power])
def test_a_table_of_zeros_cannot_be_embedded(call, adata):
    adata.X[:] = 0
    assert_refused(call, adata, "no counts")


@each(calls.READERS)
def test_an_unknown_layer_lists_the_layers(call, adata):
    adata.layers["counts"] = adata.X
    assert_refused(call, adata, r"choices are: 'counts'\.$", layer="cuonts")
    adata.X = None
    assert_refused(call, adata, "`X` is missing.*layer='counts'")
    with pytest.raises(TypeError, match="Expected an AnnData"):
        (sx.pl.beta if call is calls.plot_beta else call)(
            to_dense(adata.layers["counts"])
        )
