import anndata as ad
import numpy as np
import pytest
from tables import assert_close, study

import scexshrink as sx
from scexshrink._adata.embedding.record import read_fit
from scexshrink._methods.ca.placing import placed_counts


@pytest.mark.parametrize("flavor", ["depth", "rarefied", "classic"])
def test_one_type_of_a_known_batch_lands_on_itself(flavor):
    reference = sx.tl.ca(study(), 10, flavor=flavor, batch_key="batch", copy=True)
    cells = reference[
        (reference.obs["label"] == "type1") & (reference.obs["batch"] != "a")
    ]
    query = ad.AnnData(cells.X.copy(), obs=cells.obs[["batch"]], var=cells.var[[]])
    sx.tl.project(query, reference[:5])
    assert_close(query.obsm["X_ca"], cells.obsm["X_ca"])


@pytest.mark.parametrize("n_cells", [1, 40])
def test_one_type_of_a_new_batch_is_not_centred_on_itself(n_cells):
    cells = study(shift=0.2)
    new = cells.obs["batch"] == "c"
    reference = sx.tl.ca(cells[~new], batch_key="batch", copy=True)
    query = cells[new & (cells.obs["label"] == "type1")][:n_cells].copy()
    sx.tl.project(query, reference, obs="label")
    assert set(query.obs["label_predicted"]) == {"type1"}
    assert query.obs["label_confidence"].mean() > 0.6


def test_a_new_batch_of_like_composition_loses_its_shift():
    cells = study(1200, shift=0.3)
    new = cells.obs["batch"] == "c"
    reference = sx.tl.ca(cells[~new], batch_key="batch", copy=True)
    query = cells[new].copy()
    sx.tl.project(query, reference)
    mean = np.average(query.obsm["X_ca"], axis=0, weights=query.X.sum(axis=1))
    assert np.abs(mean).max() < 1e-5 * np.abs(query.obsm["X_ca"]).max()


def test_plain_counts_are_placed_where_the_fit_has_them(adata):
    sx.tl.ca(adata, 5, flavor="rarefied", mask_var=np.arange(120) > 3)
    cells = placed_counts(read_fit(adata, "ca", centres=True), adata.X[:7])
    np.testing.assert_allclose(cells, adata.obsm["X_ca"][:7], atol=1e-5)
