"""Tables as pipelines write them, with more than counts in their rows and columns."""

import pytest

from scexshrink._io.reading import read_file as read
from scexshrink._utils.log import printing_notices

COUNTS = [[1, 1, 0], [4, 5, 6]]


@pytest.fixture
def parse(tmp_path):
    def run(text, side="columns"):
        (tmp_path / "a.tsv").write_text(text.replace(" ", "\t").replace("~", " "))
        with printing_notices(print):
            return read(tmp_path / "a.tsv", side)

    return run


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (
            "#~Program:featureCounts\nGeneid Chr Start End Strand Length p q r\na 1 "
            "5 9 + 4 1 1 0\nb X;X 2;7 4;9 -;- 7 4 5 6",
            "Length",
        ),
        (
            "gene_id transcript_id(s) length effective_length p q r\na t1 9 0 1 1 "
            "0\nb t2,t3 8 7.5 4 5 6",
            "effective_length",
        ),
        ("#OTU~ID p q r taxonomy\na 1 1 0 k__A;~p__B\nb 4 5 6 k__A", "taxonomy"),
        ("gene p q r gene_length symbol\na 1 1 0 900 \nb 4 5 6 70 B", "gene_length"),
        ("Representative_Sequence total p q r\na 2 1 1 0\nb 15 4 5 6", "total"),
        ("gene p q r Sum\na 1 1 0 2\nb 4 5 6 15", "Sum"),
        ('gene note p q r\na "two\nlines" 1 1 0\nb one 4 5 6', "note"),
    ],
)
def test_annotations_of_genes_go_to_var(parse, capsys, text, kept):
    adata = parse(text)
    assert adata.X.T.toarray().tolist() == COUNTS
    assert ("".join(adata.obs_names), "".join(adata.var_names)) == ("pqr", "ab")
    assert kept in adata.var
    assert repr(kept) in capsys.readouterr().out


@pytest.mark.parametrize("name", ["__no_feature", "N_unmapped", "Total", "fov"])
def test_tallies_go_to_obs(parse, name):
    adata = parse(f"gene p q r\na 1 1 0\nb 4 5 6\n{name} 5 6 6")
    assert adata.X.T.toarray().tolist() == COUNTS
    assert list(adata.obs[name]) == [5, 6, 6]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (
            "fov cell_ID p q r\n1 0 9 9 9\n1 1 1 1 0\n2 0 9 9 9\n2 1 4 5 6",
            ["1_1", "2_1"],
        ),
        ("label Group numOtus p q r\n0.03 A 3 1 1 0\n0.03 B 3 4 5 6", ["A", "B"]),
    ],
    ids=["CosMx", "mothur"],
)
def test_rows_are_named_by_what_tells_them_apart(parse, text, names):
    adata = parse(text, "rows")
    assert adata.X.toarray().tolist() == COUNTS
    assert list(adata.obs_names) == names


@pytest.mark.parametrize("gene", ["end", "Start", "Area", "MAX", "x", "Sum", "TPM1"])
def test_a_gene_with_an_unlucky_name_stays(parse, gene):
    for text, side in (
        (f"cell p q {gene}\na 1 1 0\nb 4 5 6", "rows"),
        (f"gene a b\np 1 4\nq 1 5\n{gene} 0 6", "columns"),
    ):
        assert parse(text, side).X.toarray().tolist() == COUNTS


def test_samples_may_be_named_by_numbers_beside_annotations(parse):
    adata = parse("gene_id gene_name 501 502 507\na Abc 1 1 0\nb Def 4 5 6")
    assert list(adata.obs_names) == ["501", "502", "507"]
    assert adata.X.T.toarray().tolist() == COUNTS
