import anndata as ad
import calls
import dense
import numpy as np
import pandas as pd
import pytest
from calls import assert_refused
from scipy import sparse
from sklearn.neighbors import KNeighborsClassifier
from tables import assert_close, noticed, round_trip, simulate, snapshot, study

import scexshrink as sx


def test_duplicate_names_are_projected_only_if_they_agree(adata):
    adata.var_names = [f"g{j // 2}" for j in range(adata.n_vars)]
    cells = calls.ca(adata)[0]
    sx.tl.project(adata, adata)
    assert_close(adata.obsm["X_ca"], cells)
    assert_refused(calls.project, adata, "var_names_make_unique")


def bare(adata):
    return ad.AnnData(
        adata.X.copy(), obs=adata.obs[["label", "batch"]].copy(), var=adata.var[[]]
    )


@pytest.mark.parametrize("flavor", ["depth", "chipower", "classic", "rarefied"])
@pytest.mark.parametrize(
    "options",
    [{}, {"mask_var": np.arange(120) % 3 > 0}, {"beta": 0.3}, {"batch_key": "batch"}],
    ids=["plain", "mask", "beta", "batches"],
)
def test_own_cells_land_on_their_coordinates(flavor, options):
    adata = simulate(depth=1000)
    query = bare(adata)[:, ::-1].copy()
    sx.tl.ca(adata, 10, flavor=flavor, **options)
    sx.tl.project(query, adata)
    assert_close(query.obsm["X_ca"], adata.obsm["X_ca"])


def test_new_cells_match_the_formula():
    cells = simulate(120, depth=1000)
    reference, query = cells[:80].copy(), cells[80:].copy()
    sx.tl.ca(reference, 5)
    sx.tl.project(query, reference)

    used = reference.X.sum(axis=0) > 0
    counts, old = cells.X[:, used].astype(float), slice(80)
    depth, tau = counts.sum(axis=1), counts[old].sum(axis=0) / counts[old].sum()
    beta = np.array([dense.optimal_beta(row) for row in cells.X])
    beta *= 0.5 / np.average(beta[old], weights=depth[old])
    residuals = dense.shrunk(counts, beta) - dense.expected(depth, beta, tau)
    residuals -= np.average(residuals[old], axis=0, weights=depth[old])
    fitted = dense.ca(reference.X, 5)
    damping = np.sqrt(np.maximum(0, 1 - fitted.edge / fitted.inertia))
    assert_close(
        query.obsm["X_ca"], residuals[80:] @ fitted.genes[used] / 0.5 * damping, 1e-4
    )


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_reference_from_disk_cut_to_a_few_cells(adata, tmp_path, file):
    query = bare(adata)
    sx.pp.exshrink(adata, formula="corrected")
    sx.tl.ca(adata, key_added="mine")
    reference = round_trip(adata, tmp_path / file)[:3]
    before = snapshot(reference)
    result = sx.tl.project(query, reference, key="mine", copy=True)
    assert_close(result.obsm["mine"], adata.obsm["mine"])
    assert not query.obsm
    np.testing.assert_equal(snapshot(reference), before)


def test_genes_that_the_reference_lacks_are_ignored(adata):
    query = bare(adata)
    reference = adata[:, :100].copy()
    sx.tl.ca(reference)
    sx.tl.project(query, reference)
    assert_close(query.obsm["X_ca"], reference.obsm["X_ca"])


def test_reference_whose_powers_came_from_more_genes(adata):
    whole = bare(adata)
    sx.pp.exshrink(adata)
    reference = adata[:, :100].copy()
    sx.tl.ca(reference)
    for query in (whole, reference.copy()):
        sx.tl.project(query, reference)
        assert_close(query.obsm["X_ca"], reference.obsm["X_ca"])


@pytest.mark.parametrize("flavor", ["depth", "chipower", "classic", "rarefied"])
@pytest.mark.parametrize("batch_key", [None, "batch"])
def test_missing_genes_are_counted_and_predicted(flavor, batch_key):
    adata, lacking = study(), np.arange(300) % 4 == 0
    query, zeroed = bare(adata)[:, ~lacking].copy(), bare(adata)
    zeroed.X[:, lacking] = 0
    sx.tl.ca(adata, 3, flavor=flavor, batch_key=batch_key)
    with noticed("75 of the reference's 300 genes are missing"):
        sx.tl.project(query, adata)
    with noticed("75 genes have no count in the query"):
        sx.tl.project(zeroed, adata)
    assert (
        np.abs(zeroed.obsm["X_ca"] - query.obsm["X_ca"]).max()
        < 0.02 * np.abs(query.obsm["X_ca"]).max()
    )
    sx.tl.project(zeroed, adata, check_values=False)
    wanted = adata.obsm["X_ca"]
    ours, as_zeros = (
        np.linalg.norm(part.obsm["X_ca"] - wanted) / np.linalg.norm(wanted)
        for part in (query, zeroed)
    )
    assert ours < min(0.15, 0.7 * as_zeros)


def test_genes_that_are_only_numbered_get_a_warning(adata):
    reference = sx.tl.ca(ad.AnnData(adata.X), copy=True)
    with pytest.warns(UserWarning, match="matched by position"):
        sx.tl.project(ad.AnnData(adata.X), reference)


@pytest.mark.parametrize(
    ("rename", "cause"),
    [
        (lambda name: f"ENSG{int(name[1:]):011}", "Ensembl IDs in the query"),
        (str.upper, "differ in case"),
        (lambda name: f"other-{name}", "another species"),
    ],
)
def test_too_few_matches_name_the_cause(adata, rename, cause):
    query = bare(adata)
    query.var_names = query.var_names.map(rename)
    sx.tl.ca(adata)
    with pytest.raises(ValueError, match=rf"120 of the .*{cause}.*column of `var`"):
        sx.tl.project(query, adata)
    assert not query.obsm


def test_powers_given_cell_by_cell_are_asked_for(adata):
    query = bare(adata)
    adata.obs["power"] = np.linspace(0.2, 0.9, adata.n_obs)
    sx.tl.ca(adata, beta="power")
    with pytest.raises(ValueError, match=r"query.obs\['power'\]"):
        sx.tl.project(query, adata)
    query.obs["power"] = adata.obs["power"]
    sx.tl.project(query, adata)
    assert_close(query.obsm["X_ca"], adata.obsm["X_ca"])


def test_one_batch_of_a_reference_gets_its_own_centre(adata):
    query = bare(adata)[adata.obs["batch"] == "a"].copy()
    del query.obs["batch"]
    sx.tl.ca(adata, batch_key="batch")
    sx.tl.project(query, adata)
    assert_close(query.obsm["X_ca"], adata.obsm["X_ca"][adata.obs["batch"] == "a"])


def test_unusable_references(adata):
    query = bare(adata)
    with pytest.raises(ValueError, match="no analysis under the key 'ca'"):
        sx.tl.project(query, adata)
    sx.tl.ca(adata)
    with pytest.raises(ValueError, match="100 of the 120 genes"):
        sx.tl.project(query, adata[:, :100])
    query.var_names = ["g1", *query.var_names[1:]]
    with pytest.raises(ValueError, match="duplicate gene names"):
        sx.tl.project(query, adata)


def test_the_querys_own_analysis_is_not_mixed_with_the_new_coordinates(adata):
    query = adata[:40].copy()
    sx.tl.ca(query)
    sx.tl.ca(adata)
    sx.tl.project(query, adata)
    with pytest.raises(ValueError, match="no analysis"):
        sx.tl.markers(query, "label")


def test_labels_transfer_between_halves_of_pbmc3k(real):
    adata, rng = real("pbmc3k"), np.random.default_rng(0)
    half = rng.permutation(adata.n_obs) % 2 == 0
    reference, query = adata[half].copy(), adata[~half].copy()
    sx.tl.ca(reference)
    vote = KNeighborsClassifier(15).fit(reference.obsm["X_ca"], reference.obs["label"])
    for share, least in ((1, 0.87), (0.25, 0.84)):
        counts = query.X.copy()
        counts.data = rng.binomial(counts.data, share)
        thinned = ad.AnnData(sparse.csr_matrix(counts), var=query.var)
        sx.tl.project(thinned, reference)
        assert vote.score(thinned.obsm["X_ca"], query.obs["label"]) >= least


@pytest.mark.parametrize("owner", ["query", "reference"])
@pytest.mark.parametrize("names", ["ids", "versions", "repeats"])
def test_genes_are_matched_by_a_column_where_the_names_differ(adata, owner, names):
    ids = pd.Index([f"ENSG{j:011}" for j in range(120)])
    adata.var_names = ids if names == "versions" else adata.var_names
    query = bare(adata)[:, ::-1].copy()
    sx.tl.ca(adata)
    renamed = query if owner == "query" else adata
    if names == "versions":
        renamed.var_names = renamed.var_names + ".7"
    else:
        renamed.var["symbol"] = renamed.var_names
        renamed.var_names = (
            ids if names == "ids" else ["g5", "g5", *renamed.var_names[2:]]
        )
    with noticed("matched by the query's"):
        sx.tl.project(query, adata)
    assert_close(query.obsm["X_ca"], adata.obsm["X_ca"])


def test_ids_are_matched_without_their_versions_and_clones_are_not(adata):
    adata.var_names = [f"ENSG{j:011}.5" for j in range(119)] + ["AC004381.6"]
    query = bare(adata)
    sx.tl.ca(adata)
    query.var_names = [f"ENSG{j:011}.{5 + j % 5 // 4}" for j in range(119)] + [
        "AC004381.6"
    ]
    assert_close(
        sx.tl.project(query, adata, copy=True).obsm["X_ca"], adata.obsm["X_ca"]
    )
    query.var_names = query.var_names.str.replace("AC004381.6", "AC004381.7")
    with noticed("1 of the reference's .* genes are missing"):
        sx.tl.project(query, adata)


def test_a_cut_reference_is_out_of_date(adata):
    sx.tl.ca(adata)
    with pytest.raises(sx.OutOfDateError, match="In the reference"):
        sx.tl.project(bare(adata), adata[:, :60].copy())
