import shutil
from pathlib import Path

import pytest
from files import write_10x_folder, write_10x_h5
from scipy import io
from tables import assert_close

from scexshrink._io.reading import read_file as read

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def put(sample, prefix):
    write_10x_folder(sample, new=True, zipped=True)
    for path in Path("10x").iterdir():
        Path(prefix + path.name).parent.mkdir(parents=True, exist_ok=True)
        path.rename(prefix + path.name)
    Path("10x").rmdir()


@pytest.mark.parametrize(
    ("wanted", "others"),
    [
        ("outs/filtered_feature_bc_matrix/", ["outs/raw_feature_bc_matrix/"]),
        ("filtered_gene_bc_matrices/hg19/", ["raw_gene_bc_matrices/hg19/"]),
        (
            "Solo.out/Gene/filtered/",
            ["Solo.out/Gene/raw/", "Solo.out/GeneFull/filtered/", "Solo.out/SJ/raw/"],
        ),
        (
            "per_sample_outs/a/count/sample_filtered_feature_bc_matrix/",
            ["multi/count/raw_feature_bc_matrix/"],
        ),
        ("GSM1_filtered_", ["GSM1_raw_"]),
    ],
)
def test_of_one_samples_matrices_the_filtered_genes_are_read(sample, wanted, others):
    put(sample, f"in/{wanted}")
    for other in others:
        put(sample[:10], f"in/{other}")
    assert_close(read(Path("in")).X, sample.X, 0)


@pytest.mark.parametrize(
    "pattern", ["in/GSM_{}_", "in/{}/outs/filtered_feature_bc_matrix/"]
)
def test_samples_side_by_side_are_one_study(sample, pattern):
    put(sample[:50], pattern.format("01"))
    put(sample[:40, ::-1], pattern.format("1"))
    study = read(Path("in"))
    assert [name.removeprefix("GSM_") for name in study.obs["sample"]] == [
        "01"
    ] * 50 + ["1"] * 40
    assert study.obs_names.is_unique
    assert_close(study.X[50:], sample.X[:40], 0)
    assert read(Path(pattern.format("1") + "matrix.mtx.gz")).n_obs == 40


def test_features_that_a_sample_lacks_are_left_out(sample):
    Path("in").mkdir()
    for name, part in (("a", sample), ("b", sample[:, 7:].copy())):
        write_10x_h5(part, new=False)
        shutil.move("in.h5", f"in/{name}_filtered_feature_bc_matrix.h5")
    with pytest.warns(UserWarning, match="7 features that some samples never measured"):
        assert read(Path("in")).shape == (180, 113)


@pytest.mark.parametrize(
    "names",
    [
        ("cells_x_genes.mtx", "cells_x_genes.barcodes.txt", "cells_x_genes.genes.txt"),
        ("quants_mat.mtx", "quants_mat_rows.txt", "quants_mat_cols.txt"),
    ],
)
def test_layouts_with_cells_in_rows(sample, names):
    square = sample[:, :90]
    io.mmwrite(names[0], square.X)
    for name, index in zip(
        names[1:], (square.obs_names, square.var_names), strict=True
    ):
        Path(name).write_text("\n".join(index))
    adata = read(Path())
    assert_close(adata.X, square.X, 0)
    assert list(adata.var_names) == list(square.var_names)


@pytest.mark.parametrize(
    "names", [("square_008um", "square_016um"), (".", "cellbender")]
)
def test_two_views_of_one_sample_are_not_joined(sample, names):
    for name in names:
        put(sample, f"in/{name}/filtered_feature_bc_matrix/")
    with pytest.raises(ValueError, match="one sample twice"):
        read(Path("in"))


def test_salmons_folders_give_their_counts_alone():
    for name, count in (("a", 7), ("b", 2.5)):
        Path(name).mkdir()
        rows = [
            "Name Length EffectiveLength TPM NumReads",
            f"t1 90 70 4.5 {count}",
            "t2 80 60 1 3",
        ]
        Path(name, "quant.sf").write_text("\n".join(rows).replace(" ", "\t"))
        Path(name, "ambig_info.tsv").write_text("UniqueCount\tAmbigCount\n1\t0\n")
    study = read(Path(), "columns")
    assert study.X.toarray().tolist() == [[7, 3], [2.5, 3]]
    assert list(study.obs["sample"]) == ["a", "b"]
