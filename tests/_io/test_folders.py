from itertools import permutations, product
from pathlib import Path

import anndata as ad
import pandas as pd
import pytest
from files import TYPES, assert_read, write_10x_folder
from scipy import io

import scexshrink as sx
from scexshrink._io.reading import read_file as read

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_features_with_their_columns_in_any_order(sample, order):
    write_10x_folder(sample, new=True)
    ids = [f"ENSG{j:011}" for j in range(120)]
    table = pd.DataFrame({0: ids, 1: sample.var_names, 2: TYPES})
    table[list(order)].to_csv("10x/features.tsv", sep="\t", header=False, index=False)
    var = read(Path("10x")).var
    assert list(var.index) == list(sample.var_names)
    assert var.to_dict("list") == {"gene_ids": ids, "feature_types": TYPES}


def test_an_atac_folder(sample):
    write_10x_folder(sample, new=False)
    Path("10x/genes.tsv").unlink()
    Path("10x/peaks.bed").write_text("".join(f"chr1\t{j}0\t{j}9\n" for j in range(120)))
    sample.var_names = [f"chr1:{j}0-{j}9" for j in range(120)]
    assert_read("10x", sample)


@pytest.mark.parametrize("matrix", ["count_matrix.mtx", "DGE.mtx"])
def test_a_parse_folder(sample, matrix):
    Path("parse").mkdir()
    io.mmwrite(f"parse/{matrix}", sample.X)
    sample.obs.to_csv("parse/cell_metadata.csv", index_label="bc_wells")
    genes = pd.DataFrame(
        {"gene_id": "ID" + sample.var_names, "gene_name": sample.var_names}
    )
    genes.to_csv("parse/all_genes.csv", index=False)
    assert_read("parse", sample)
    assert list(ad.read_h5ad("out.h5ad").obs["batch"]) == list(sample.obs["batch"])


def test_labels_stay_text_and_measurements_become_numbers(sample):
    io.mmwrite("count_matrix.mtx", sample.X)
    labels = {"sample": ["1", "2"] * 45, "other": ["01", "1", "1.10"] * 30}
    pd.DataFrame(labels | {"gene_count": 7}, sample.obs_names).to_csv(
        "cell_metadata.csv"
    )
    sample.var.to_csv("all_genes.csv", index_label="gene_id")
    assert read(Path()).obs.to_dict("list") == labels | {"gene_count": [7] * 90}


@pytest.mark.parametrize("line", ['"{1}"', "{0}\t{1}", '"{0}" "{1}"'])
def test_quotes_and_row_numbers_are_no_part_of_a_name(sample, line):
    write_10x_folder(sample, new=True)
    for name in ("barcodes", "features"):
        path = Path(f"10x/{name}.tsv")
        rows = (
            path.read_text().replace("\t", '" "' if " " in line else "\t").splitlines()
        )
        path.write_text("\n".join(line.format(*row) for row in enumerate(rows, 1)))
    adata = read(Path("10x"))
    assert (list(adata.obs_names), list(adata.var_names)) == (
        list(sample.obs_names),
        list(sample.var_names),
    )


def test_a_gene_keeps_its_name_before_an_antibody(sample):
    write_10x_folder(sample, new=True)
    rows = Path("10x/features.tsv").read_text().replace("\tg119", "\tg0").splitlines()
    Path("10x/features.tsv").write_text("\n".join(rows[::-1]))
    assert list(sx.read("10x").var_names) == list(sample.var_names[:117][::-1])


def test_the_libraries_of_an_aggregation_get_their_column(sample):
    barcodes = ["".join(letters) for letters in product("ACGT", repeat=4)]
    sample.obs_names = [f"{barcodes[k]}-{1 + k // 50}" for k in range(90)]
    write_10x_folder(sample, new=True)
    assert list(read(Path("10x")).obs["library"]) == ["1"] * 50 + ["2"] * 40
    Path("aggregation.csv").write_text("sample_id,molecule_h5\nrested,a\nfed,b")
    assert list(read(Path("10x")).obs["library"]) == ["rested"] * 50 + ["fed"] * 40


def test_a_refusal_names_the_lists_that_it_found(sample):
    write_10x_folder(sample, new=True)
    Path("10x/barcodes.tsv").rename("10x/columns.lst")
    with pytest.raises(ValueError, match=r"barcodes.tsv.*'columns.lst'.*Rename"):
        read(Path("10x"))


def test_only_a_runs_own_aggregation_names_its_libraries(sample):
    barcodes = ["".join(letters) for letters in product("ACGT", repeat=4)]
    sample.obs_names = [f"{barcodes[k]}-{1 + k // 50}" for k in range(90)]
    write_10x_folder(sample, new=True)
    Path("run/outs/count").mkdir(parents=True)
    folder = Path("10x").rename("run/outs/count/filtered_feature_bc_matrix")
    Path("run/aggregation.csv").write_text("sample_id,molecule_h5\nfed,a\nrested,b")
    assert read(folder).obs["library"].iloc[0] == "1"
    Path("run/outs/aggregation.csv").write_text("sample_id,molecule_h5\nNone,a\nfed,b")
    assert read(folder).obs["library"].iloc[0] == "None"


def test_kb_pythons_prefixes_name_the_libraries(sample):
    io.mmwrite("cells_x_genes.mtx", sample.X)
    Path("cells_x_genes.genes.txt").write_text("\n".join(sample.var_names))
    Path("cells_x_genes.barcodes.txt").write_text(
        "\n".join([*sample.obs_names[:45]] * 2)
    )
    Path("cells_x_genes.barcodes.prefix.txt").write_text("AAAA\n" * 45 + "AAAC\n" * 45)
    adata = read(Path())
    assert list(adata.obs["library"]) == ["AAAA"] * 45 + ["AAAC"] * 45
    assert adata.obs_names.is_unique
