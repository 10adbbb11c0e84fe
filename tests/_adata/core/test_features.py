import calls
import numpy as np
import pytest
from files import assert_embeds
from tables import noticed, simulate

import scexshrink as sx
from scexshrink._cli import main


def with_types(column, genes, others):
    adata = simulate()
    adata.var[column] = list(np.resize(np.array(genes, object), 110)) + [others] * 10
    return adata


@pytest.mark.parametrize(
    "call", [calls.exshrink, calls.ca, calls.lra, calls.doublets, calls.rarefy]
)
def test_the_genes_alone_are_used_among_other_features(call):
    adata = with_types("modality", ["RNA"], "ATAC")
    is_gene = (adata.var["modality"] == "RNA").to_numpy()
    wanted = call(adata[:, is_gene].copy())[0]
    with noticed("features that are no genes take no part"):
        found = call(adata)[0]
    np.testing.assert_allclose(
        found[:, is_gene] if found.shape == adata.shape else found, wanted, atol=1e-5
    )
    with pytest.warns(UserWarning, match=r"var\['modality'\].*'ATAC'.*mask_var"):
        call(adata, check_values=False)


def test_james_stein_refuses_several_kinds_of_features():
    adata = with_types("modality", ["RNA"], "ATAC")
    calls.assert_refused(calls.james_stein, adata, "several kinds")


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


@pytest.mark.parametrize(
    "name",
    [
        "CD3|CD3E|AHS0001|pAbO",
        "CD4_TotalSeqB",
        "chr1:1000-2000",
        "NegPrb12",
        "Blank-7",
        "HTO_1",
    ],
)
def test_a_name_alone_can_show_that_a_feature_is_no_gene(adata, name):
    genes = [
        "ADTRP",
        "NEGR1",
        "BLNK",
        "CITED2",
        "adt-1",
        "Hto",
        "CMO1",
        "NKX2-1",
        "7SK",
    ]
    adata.var_names = [*genes, *adata.var_names[9:]]
    sx.pp.exshrink(adata)
    adata.var_names = [*adata.var_names[:-1], name]
    with noticed("1 features that are no genes"):
        sx.pp.exshrink(adata)
