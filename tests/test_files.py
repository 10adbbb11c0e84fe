"""Files as other tools write them."""

import gzip
import shutil
from itertools import permutations
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from files import TYPES, assert_embeds, write_10x_folder, write_10x_h5
from scipy import io, sparse
from tables import simulate, to_dense

from scexshrink._cli import main
from scexshrink._files.reading import read


@pytest.fixture(autouse=True)
def adata(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = simulate()
    adata.X = sparse.csr_matrix(adata.X)
    return adata


def assert_read(path, adata, *flags):
    assert main([path, "-o", "out.h5ad", "--force", *flags]) == 0
    assert_embeds("out.h5ad", adata)


def refusal(path):
    with pytest.raises(ValueError, match=path) as caught:
        read(Path(path))
    assert "truncated" not in str(caught.value).lower()
    return str(caught.value)


def test_raw(adata, fails):
    adata.write_h5ad("plain.h5ad")
    fails("plain.h5ad -o out.h5ad --raw", "no `.raw`")
    logged = adata.copy()
    logged.raw, logged.X = adata.copy(), adata.X.log1p()
    logged[:, :50].copy().write_h5ad("in.h5ad")
    fails("in.h5ad -o out.h5ad", "log-transformed", "--raw")
    fails("in.h5ad -o in.h5ad --raw --force", "would lose")
    fails("in.h5ad -o out.h5ad --raw --cells-in rows", "Leave out --cells-in")
    assert_read("in.h5ad", adata, "--raw")


@pytest.mark.parametrize("name", ["a.h5ad", "a.hdf5", "a.txt", "a"])
def test_hdf5_is_known_by_its_content(adata, name):
    write_10x_h5(adata, new=False)
    assert_read(str(Path("in.h5").rename(name)), adata)
    adata.write_h5ad("b.h5ad")
    assert_read(str(Path("b.h5ad").replace(name)), adata)


def test_a_10x_file_without_gene_symbols(adata):
    write_10x_h5(adata, new=False)
    with h5py.File("in.h5", "a") as file:
        del file["hg19/gene_names"]
    assert_read("in.h5", adata)


def test_several_genomes(adata):
    write_10x_h5(adata[:, 70:].copy(), new=False)
    Path("in.h5").rename("mouse.h5")
    write_10x_h5(adata[:, :70].copy(), new=False)
    with h5py.File("in.h5", "a") as file, h5py.File("mouse.h5") as mouse:
        file.copy(mouse["hg19"], "mm10")
    assert_read("in.h5", adata)
    with h5py.File("in.h5", "a") as file:
        file["mm10/barcodes"][0] = b"x"
    assert "several genomes, each with other cells: 'hg19', 'mm10'" in refusal("in.h5")
    write_10x_folder(adata, new=False)
    for genome in ("hg19", "mm10"):
        shutil.copytree("10x", f"both/{genome}")
    assert "genomes: 'hg19" in refusal("both")


def test_loom(adata):
    with h5py.File("in.loom", "w") as file:
        file["matrix"] = adata.X.toarray().T
        file["row_attrs/Gene"] = np.array(adata.var_names, "S")
        file["col_attrs/CellID"] = np.array(adata.obs_names, "S")
    assert_read("in.loom", adata)


@pytest.mark.parametrize(
    ("group", "cause"),
    [("assays", "from R"), ("mod", "MuData"), ("other", "unknown layout")],
)
def test_other_hdf5_gets_its_real_cause(group, cause):
    with h5py.File("in.h5", "w") as file:
        file.create_group(group)
    assert cause in refusal("in.h5")
    Path("in.h5.gz").write_bytes(gzip.compress(Path("in.h5").read_bytes()))
    assert "Unpack it" in refusal("in.h5.gz")


def test_what_seuratdisk_writes_is_written_again(adata, capsys):
    """Its `raw/var` has a column with the name that anndata reserves for the index."""
    adata.raw = adata.copy()
    adata.write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "a") as file:
        file["raw/var"].copy("_index", "features")
        file["raw/var"].attrs.update({"_index": "features", "column-order": ["_index"]})
    assert_read("in.h5ad", adata)
    assert "'_index' is written as 'index'" in capsys.readouterr().err
    assert list(ad.read_h5ad("out.h5ad").raw.var["index"]) == list(adata.var_names)


def test_tables_of_records_as_old_anndata_wrote_them(adata):
    with h5py.File("in.h5ad", "w") as file:
        file["X"] = adata.X.toarray()
        for axis, names in (("obs", adata.obs_names), ("var", adata.var_names)):
            columns = [np.array(names, "S"), np.arange(len(names))]
            file[axis] = np.rec.fromarrays(columns, names=["index", "CD4/CD8"])
    assert_read("in.h5ad", adata)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_features_with_their_columns_in_any_order(adata, order):
    write_10x_folder(adata, new=True)
    ids = [f"ENSG{j:011}" for j in range(120)]
    table = pd.DataFrame({0: ids, 1: adata.var_names, 2: TYPES})
    table[list(order)].to_csv("10x/features.tsv", sep="\t", header=False, index=False)
    var = read(Path("10x")).var
    assert list(var.index) == list(adata.var_names)
    assert var.to_dict("list") == {"gene_ids": ids, "feature_types": TYPES}


def test_an_atac_folder(adata):
    write_10x_folder(adata, new=False)
    Path("10x/genes.tsv").unlink()
    Path("10x/peaks.bed").write_text("".join(f"chr1\t{j}0\t{j}9\n" for j in range(120)))
    adata.var_names = [f"chr1:{j}0-{j}9" for j in range(120)]
    assert_read("10x", adata)


@pytest.mark.parametrize("matrix", ["count_matrix.mtx", "DGE.mtx"])
def test_a_parse_folder(adata, matrix):
    Path("parse").mkdir()
    io.mmwrite(f"parse/{matrix}", adata.X)
    adata.obs.to_csv("parse/cell_metadata.csv", index_label="bc_wells")
    genes = pd.DataFrame(
        {"gene_id": "ID" + adata.var_names, "gene_name": adata.var_names}
    )
    genes.to_csv("parse/all_genes.csv", index=False)
    assert_read("parse", adata)
    assert list(ad.read_h5ad("out.h5ad").obs["batch"]) == list(adata.obs["batch"])


def in_small_chunks(adata):
    store = zarr.open_group("in.zarr", mode="w", zarr_format=2)
    for name in ("obs", "var"):
        ad.io.write_elem(store, name, getattr(adata, name))
    ad.io.write_elem(store, "X", adata.X, dataset_kwargs={"chunks": (40,)})


def test_a_store_that_leaves_out_chunks_of_zeros(adata):
    adata.X.data[: adata.X.indptr[50]] = 0
    in_small_chunks(adata)
    with pytest.warns(UserWarning, match="only stored zeros"):
        np.testing.assert_array_equal(
            to_dense(read(Path("in.zarr")).X), to_dense(adata.X)
        )
    adata.X.eliminate_zeros()  # and now the first chunk of indptr is left out
    in_small_chunks(adata)
    np.testing.assert_array_equal(to_dense(read(Path("in.zarr")).X), to_dense(adata.X))


@pytest.mark.parametrize("part", ["data", "indices", "indptr"])
def test_a_store_that_has_lost_a_chunk(adata, fails, part):
    in_small_chunks(adata)
    next(p for p in Path("in.zarr/X", part).rglob("1") if p.is_file()).unlink()
    fails("in.zarr -o out.h5ad", "chunks of X are missing")
