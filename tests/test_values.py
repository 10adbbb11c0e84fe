"""Judging a table's values and features."""

import anndata as ad
import calls
import numpy as np
import pytest
import scanpy as sc
from files import assert_embeds
from tables import assert_close, simulate

import scexshrink as sx
from scexshrink._cli import main

WHOLE_TABLE = [call for call in calls.READERS if call is not calls.plot_risk]


def without_ambient(counts):
    soup = 0.1 * np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return np.maximum(counts - soup, 0)


@pytest.mark.parametrize("call", calls.READERS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_counts_that_went_through_a_log_and_back_are_counts(adata, call, dtype):
    expected, factor = call(adata.copy()), (1e4 / adata.X.sum(axis=1))[:, None]
    adata.X = np.expm1(np.log1p(adata.X.astype(dtype) * factor)) / factor
    adata.uns["log1p"] = {"base": None}
    assert np.any(adata.X % 1)
    for actual, wanted in zip(call(adata), expected, strict=True):
        assert_close(actual, wanted, 1e-7)


@pytest.mark.parametrize("call", calls.READERS)
def test_corrected_counts_are_judged_by_themselves(adata, call):
    adata.layers["corrected"] = without_ambient(adata.X)
    sc.pp.log1p(adata)
    adata.X = adata.layers["corrected"].copy()  # uns["log1p"] stays behind
    with pytest.warns(UserWarning, match="fractional"):
        call(adata)
    adata.layers["logged"] = np.log1p(adata.X)
    del adata.uns["log1p"]
    with pytest.raises(ValueError, match="log-transformed"):
        call(adata, layer="logged")


@pytest.mark.parametrize(
    "name", ["pbmc3k", "baron_mouse", "li_celllines", "kotliarov_adt", "packer_embryo"]
)
def test_real_corrected_counts_pass_and_their_logs_do_not(real, name):
    counts = without_ambient(real(name).X[:200].toarray().astype(float))
    with pytest.warns(UserWarning, match="fractional"):
        sx.pp.exshrink(ad.AnnData(counts, uns={"log1p": {}}))
    with pytest.raises(ValueError, match="log-transformed"):
        sx.pp.exshrink(ad.AnnData(np.log1p(counts), uns={"log1p": {}}))


@pytest.mark.parametrize("call", WHOLE_TABLE)
@pytest.mark.parametrize("ambient", [2, 40])
def test_droplets_get_one_warning(call, ambient):
    cells, rng = simulate(depth=3000), np.random.default_rng(0)
    soup = rng.poisson(ambient * cells.X.sum(axis=0) / cells.X.sum(), (1500, 120))
    adata = ad.AnnData(np.vstack([cells.X, soup]), var=cells.var)
    with pytest.warns(UserWarning, match=r"droplets.*filter_cells") as caught:
        call(adata)
    assert len(caught) == 1


@pytest.mark.parametrize(("n_genes", "depth"), [(2000, 30), (25, 15), (300, 80)])
def test_shallow_cells_and_small_panels_get_none(n_genes, depth, recwarn):
    rng = np.random.default_rng(0)
    rates = rng.dirichlet(np.ones(n_genes)) * depth * rng.lognormal(0, 1, (1000, 1))
    counts = rng.poisson(rates)
    sx.pp.exshrink(ad.AnnData(counts[counts.any(axis=1)]))
    assert not recwarn.list


def with_types(column, genes, others):
    adata = simulate()
    adata.var[column] = list(np.resize(np.array(genes, object), 110)) + [others] * 10
    return adata


@pytest.mark.parametrize("call", calls.READERS)
def test_mixed_features_get_a_warning(call):
    with pytest.warns(UserWarning, match=r"var\['modality'\].*'ATAC'.*mask_var"):
        call(with_types("modality", ["RNA"], "ATAC"))


@pytest.mark.parametrize("keep", [np.arange(120) < 110, np.arange(120) >= 110])
def test_a_mask_of_one_kind_ends_it(keep, recwarn):
    sx.tl.ca(
        with_types("feature_types", ["GEX"], "ADT"), 2, mask_var=keep, denoise=False
    )
    assert not recwarn.list


@pytest.mark.parametrize(
    ("column", "genes", "others", "kept", "warned"),
    [
        ("Feature Type", [" gene\xa0expression"], "ANTIBODY_CAPTURE ", 110, False),
        ("Type", ["Gene Expression", None, ""], "CRISPR Guide Capture", 110, False),
        ("feature_types-1", ["rna"], "Peaks", 110, False),
        ("feature_types", ["Gene Expression"], "Custom", 110, False),
        ("feature_type", ["protein_coding", "IG_V_gene"], "lncRNA", 120, False),
        ("feature_types", ["Gene Expression", "nan"], "rRNA_pseudogene", 120, False),
        ("feature_types", ["Antibody Capture"], "Antibody Capture", 120, False),
        ("feature_types", ["Gene Expression"], "Viral", 120, True),
        ("feature_types", ["ADT"], "HTO", 120, True),
    ],
)
def test_the_command_line_drops_only_what_is_surely_no_gene(
    tmp_path, monkeypatch, capsys, column, genes, others, kept, warned
):
    monkeypatch.chdir(tmp_path)
    with_types(column, genes, others).write_h5ad("in.h5ad")
    assert main(["in.h5ad", "-o", "out.h5ad"]) == 0
    assert capsys.readouterr().err.count("several kinds") == warned
    assert_embeds("out.h5ad", simulate()[:, :kept])
