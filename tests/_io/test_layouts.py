import shutil
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import tables
from files import write_10x_folder, write_10x_h5
from scipy import io, sparse
from tables import assert_close, noticed
from tables import simulate as simulate_densely

import scexshrink as sx
from scexshrink._cli import main
from scexshrink._io.reading import read_file as read

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def simulate(n_cells=90, **options):
    adata = simulate_densely(n_cells, **options)
    adata.X = sparse.csr_matrix(adata.X)
    return adata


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
    put(simulate(seed=1)[:40, ::-1], pattern.format("1"))
    study = read(Path("in"))
    assert [name.removeprefix("GSM_") for name in study.obs["sample"]] == [
        "01"
    ] * 50 + ["1"] * 40
    assert study.obs_names.is_unique
    assert_close(study.X[50:], simulate(seed=1).X[:40], 0)
    assert read(Path(pattern.format("1") + "matrix.mtx.gz")).n_obs == 40


def test_features_that_a_sample_lacks_are_left_out(sample):
    Path("in").mkdir()
    for name, part in (("a", sample), ("b", simulate(seed=1)[:, 7:].copy())):
        write_10x_h5(part, new=False)
        shutil.move("in.h5", f"in/{name}_filtered_feature_bc_matrix.h5")
    with noticed(
        "7 features that some samples never measured. The most counted are 'g"
    ):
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
    "names",
    [
        [
            f"outs/binned_outputs/square_{n}um/filtered_feature_bc_matrix/"
            for n in ("008", "016")
        ],
        ["a/original/", "a/corrected/"],
    ],
)
def test_two_readings_of_one_sample_are_refused_with_their_files(sample, names):
    for name in names:
        put(sample, f"in/{name}")
        sample.X.data[::7] -= 1
    with pytest.raises(ValueError, match="one sample twice") as caught:
        read(Path("in"))
    assert all(name in str(caught.value) for name in names)


@pytest.mark.parametrize("ending", ["/outs/filtered_feature_bc_matrix/", "_", "/"])
def test_no_word_of_a_samples_name_is_lost(ending):
    """All of these samples have the same barcodes, and other counts."""
    names = ["CD8", "CD8_EM", "SC_1", "analysis_2", "filtered", "mature_1", "raw"]
    for seed, name in enumerate(names):
        put(simulate(30, seed=seed), f"in/{name}{ending}")
    assert list(read(Path("in")).obs["sample"].unique()) == names


def test_copies_of_the_samples_are_passed_over_and_named(notices):
    parts = {name: simulate(40, seed=k) for k, name in enumerate("abc")}
    droplets = simulate(200, depth=8, seed=5)
    droplets.obs_names = "empty" + droplets.obs_names
    for name in "ab":
        put(parts[name], f"in/{name}/output/filter/")
        put(ad.concat([parts[name], droplets]), f"in/{name}/output/all_barcodes/")
    parts["c"].write_h5ad("in/c.h5ad")
    ad.concat(parts, index_unique="_").write_h5ad("in/combined.h5ad")
    ad.AnnData(parts["a"].X.log1p()).write_h5ad("in/logged.h5ad")
    Path("in/d.rds").touch()
    study = read(Path("in"))
    assert_close(study.X, sparse.vstack([part.X for part in parts.values()]), 0)
    for name in (
        "a/output/all_barcodes",
        "b/output/all_barcodes",
        "combined.h5ad",
        "logged.h5ad",
        "d.rds",
    ):
        assert name in notices.getvalue()


def test_a_combined_matrix_with_cells_of_its_own_is_refused():
    parts = {name: simulate(40, seed=k) for k, name in enumerate("abc")}
    parts["c"].obs_names = "other" + parts["c"].obs_names
    for name, adata in (parts | {"c": ad.concat(parts, index_unique="_")}).items():
        adata.write_h5ad(f"{name}.h5ad")
    with pytest.raises(ValueError, match=r"'a.h5ad', 'b.h5ad', 'c.h5ad'"):
        read(Path())


@pytest.mark.parametrize("endings", [("", "-U", "-A"), ("",)])
def test_alevin_frys_three_columns_are_one_gene(sample, endings):
    io.mmwrite("quants_mat.mtx", sparse.hstack([sample.X, 2 * sample.X, 3 * sample.X]))
    Path("quants_mat_rows.txt").write_text("\n".join(sample.obs_names))
    Path("quants_mat_cols.txt").write_text(
        "\n".join(np.concatenate([sample.var_names + e for e in endings]))
    )
    adata = read(Path())
    assert_close(adata.X, 6 * sample.X, 0)
    assert list(adata.var_names) == list(sample.var_names)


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


def droplets(n_cells=40, seed=0, depth=300):
    """Return cells with barcodes of their own."""
    adata = simulate(n_cells, seed=seed, depth=depth)
    letters = np.random.default_rng(seed).choice(list("ACGT"), (n_cells, 16))
    adata.obs = adata.obs[[]].set_axis(["".join(row) for row in letters])
    return adata


def other_counts(adata, seed=50):
    other = simulate(adata.n_obs, seed=seed)
    other.obs = adata.obs.copy()
    return other


def put_h5(adata, path):
    write_10x_h5(adata, new=False)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    shutil.move("in.h5", path)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        (
            "{}/outs/filtered_feature_bc_matrix.h5",
            ["+LPS", "-LPS", "CD45+", "CD45-", "_x."],
        ),
        ("{}_filtered_feature_bc_matrix.h5", ["-LPS", "CD45-"]),
        ("{}.h5", ["E12.5", "E14.5"]),
        ("{}.h5", ["ctrl_1", "stim_1"]),
        ("{}_raw_counts.h5", ["m1_KO", "m2_KO"]),
    ],
)
def test_a_sample_keeps_its_whole_name(pattern, names):
    for seed, name in enumerate(names):
        put_h5(droplets(seed=seed), f"in/{pattern.format(name)}")
    assert list(read(Path("in")).obs["sample"].unique()) == names


def test_called_cells_go_before_a_pipelines_droplets():
    cells = droplets()
    put_h5(ad.concat([cells, droplets(400, 1, depth=8)]), "in/raw_feature_bc_matrix.h5")
    cells.X.data[::7] -= 1
    put_h5(cells, "in/cellbender_filtered.h5")
    assert_close(read(Path("in")).X, cells.X, 0)


def test_a_pool_that_was_split_into_samples_is_passed_over():
    parts = [droplets(seed=seed) for seed in range(3)]
    put_h5(ad.concat(parts), "in/outs/filtered_feature_bc_matrix.h5")
    for name, part in zip("ab", parts, strict=False):
        put_h5(
            part, f"in/outs/per_sample_outs/{name}/sample_filtered_feature_bc_matrix.h5"
        )
    assert list(read(Path("in")).obs["sample"]) == ["a"] * 40 + ["b"] * 40


def test_other_counts_of_a_samples_droplets_are_no_further_sample():
    for seed, name in enumerate("ab"):
        put_h5(cells := droplets(seed=seed), f"in/{name}/filtered_feature_bc_matrix.h5")
        put_h5(other_counts(cells), f"in/{name}/velocity/introns.h5")
    assert read(Path("in")).n_obs == 80


def test_the_same_whitelist_does_not_make_two_samples_one():
    whitelist = ad.concat([droplets(100, seed=1), droplets(100, seed=2)])
    for seed, name in enumerate("ab"):
        adata = other_counts(whitelist, seed)
        shares = np.where(np.arange(200) // 100 == seed, 1, 0.02)[:, None]
        adata.X = sparse.csr_matrix(
            np.random.default_rng(0).binomial(adata.X.toarray().astype(int), shares)
        )
        put_h5(adata, f"in/run/{name}.h5")
    assert list(read(Path("in")).obs["sample"].unique()) == ["a", "b"]


def spliced_and_unspliced():
    cells = droplets()
    unspliced = other_counts(cells)
    shares = np.ravel(cells.X.sum(axis=1)) / np.ravel(unspliced.X.sum(axis=1))
    unspliced.X = sparse.csr_matrix(
        np.random.default_rng(0).poisson(unspliced.X.toarray() * shares[:, None])
    )
    return {"a_spliced.h5": cells, "a_unspliced.h5": unspliced}


NOT_PLAIN = {
    "in one folder": lambda: {
        "a/x.h5": droplets(),
        "a/y.h5": other_counts(droplets()),
        "b/x.h5": droplets(seed=1),
    },
    "like depths": spliced_and_unspliced,
    "cells beside droplets": lambda: {
        "a/outs/filtered_feature_bc_matrix.h5": droplets(),
        "b/outs/raw_feature_bc_matrix.h5": droplets(seed=1),
    },
    "another study": lambda: {
        "a/outs/filtered_feature_bc_matrix.h5": droplets(),
        'b, "c"/outs/filtered_feature_bc_matrix.h5': droplets(seed=1),
        "reference/atlas.h5": droplets(seed=2),
    },
}


@pytest.mark.parametrize("kind", NOT_PLAIN)
def test_a_folder_that_is_not_plain_gets_a_sheet_that_works_as_printed(kind, capsys):
    matrices = NOT_PLAIN[kind]()
    for name, adata in matrices.items():
        put_h5(adata, f"in/{name}")
    with pytest.raises(ValueError, match="pass it as `samples`") as caught:
        sx.read("in")
    assert main(["in", "-o", "out.h5ad"]) == 1
    cause, sheet = capsys.readouterr().err.split("\n\n")
    assert cause.endswith("pass it as --samples.")
    assert str(caught.value).endswith(sheet)
    Path("sheet.csv").write_text(sheet)
    if kind == "like depths":  # the user is to keep one row of those
        with pytest.raises(ValueError, match="These rows have the same cells"):
            sx.read("in", samples="sheet.csv")
        return
    study = sx.read("in", samples="sheet.csv")
    assert study.obs["sample"].nunique() == len(matrices)
    assert_close(study.X, sparse.vstack([adata.X for adata in matrices.values()]), 0)


@pytest.mark.parametrize("names", ["row numbers as IDs", "versions", "a name twice"])
def test_the_same_genes_are_joined(names):
    first, second = droplets(), droplets(seed=1)
    wanted = sparse.vstack([first.X, second.X])
    if names == "a name twice":
        first.var_names = second.var_names = ["g1", *first.var_names[1:]]
    else:
        for k, adata in enumerate((first, second)):
            adata.var["gene_ids"] = [
                f"ENSG{j:011}.{1 + k * (j % 2)}" for j in range(120)
            ]
        second = second[:, ::-1].copy()
    if names == "row numbers as IDs":
        first.var["gene_ids"] = second.var["gene_ids"] = np.arange(120)
    first.write_h5ad("a.h5ad")
    second.write_h5ad("b.h5ad")
    assert_close(read(Path()).X, wanted, 0)


def test_plates_with_their_counts_in_a_layer_are_no_copies_of_each_other():
    for seed in range(3):
        adata = simulate(seed=seed)
        adata.layers["counts"], adata.X = adata.X, adata.X.log1p()
        adata.write_h5ad(f"plate{seed}.h5ad")
    assert sx.read(".", layer="counts").n_obs == 270


def test_files_of_detected_genes_are_joined_on_all_genes():
    adata = tables.simulate(60, 600, depth=200)
    adata.X[:30, 7] = 0
    adata.X[30:, 7] = 40
    adata = ad.AnnData(sparse.csr_matrix(adata.X), adata.obs[[]], adata.var)
    Path("in").mkdir()
    for name, part in (("a", adata[:30]), ("b", adata[30:])):
        part[:, part.X.getnnz(axis=0) > 0].copy().write_h5ad(f"in/{name}.h5ad")
    study = sx.read("in")
    assert study.X.sum() == adata.X.sum()
    assert_close(study.X, adata[:, study.var_names].X, 0)


def test_a_sample_keeps_antibodies_and_flags_that_another_lacks():
    Path("in").mkdir()
    parts = [simulate(30, seed=seed) for seed in (0, 1)]
    parts[0].var["feature_types"] = ["Gene Expression"] * 118 + ["Antibody Capture"] * 2
    parts[0].var_names = [*parts[0].var_names[:118], "g0-1", "TCRa/b"]
    parts[0].obs["flag"] = True
    parts[0].write_h5ad("in/a.h5ad")
    parts[1][:, :118].copy().write_h5ad("in/b.h5ad")
    sx.read("in").write_h5ad("study.h5ad")
    study = ad.read_h5ad("study.h5ad")
    assert list(study.obsm["antibodies"]) == ["g0", "TCRa_b"]
    assert_close(study.obsm["antibodies"][:30].to_numpy(), parts[0].X[:, 118:], 0)
    assert study.obsm["antibodies"][30:].isna().all(axis=None)
    assert list(study.obs["flag"].isna()) == [False] * 30 + [True] * 30


def test_called_cells_go_before_droplets_whatever_their_names():
    cells = simulate(100, depth=3000)
    droplets = simulate(900, depth=30, seed=1)
    droplets.obs_names = "empty" + droplets.obs_names
    put_h5(ad.concat([cells, droplets]), "in/a/filtered_feature_bc_matrix.h5")
    put_h5(cells, "in/a/cellbender/a.h5")
    assert sx.read("in").n_obs == 100
