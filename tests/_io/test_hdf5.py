import gzip
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from files import assert_read, write_10x_folder, write_10x_h5

from scexshrink._io.reading import read_file as read

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def refusal(path):
    with pytest.raises(ValueError, match=path) as caught:
        read(Path(path))
    assert "truncated" not in str(caught.value).lower()
    return str(caught.value)


def test_raw(sample, fails):
    sample.write_h5ad("plain.h5ad")
    fails("plain.h5ad -o out.h5ad --raw", "no `.raw`")
    logged = sample.copy()
    logged.raw, logged.X = sample.copy(), sample.X.log1p()
    logged[:, :50].copy().write_h5ad("in.h5ad")
    fails("in.h5ad -o out.h5ad", "log-transformed", "--raw")
    fails("in.h5ad -o in.h5ad --raw --force", "would lose")
    fails("in.h5ad -o out.h5ad --raw --cells-in rows", "Leave out --cells-in")
    assert_read("in.h5ad", sample, "--raw")


@pytest.mark.parametrize("name", ["a.h5ad", "a.hdf5", "a.txt", "a"])
def test_hdf5_is_known_by_its_content(sample, name):
    write_10x_h5(sample, new=False)
    assert_read(str(Path("in.h5").rename(name)), sample)
    sample.write_h5ad("b.h5ad")
    assert_read(str(Path("b.h5ad").replace(name)), sample)


def test_a_10x_file_without_gene_symbols(sample):
    write_10x_h5(sample, new=False)
    with h5py.File("in.h5", "a") as file:
        del file["hg19/gene_names"]
    assert_read("in.h5", sample)


def test_several_genomes(sample):
    write_10x_h5(sample[:, 70:].copy(), new=False)
    Path("in.h5").rename("mouse.h5")
    write_10x_h5(sample[:, :70].copy(), new=False)
    with h5py.File("in.h5", "a") as file, h5py.File("mouse.h5") as mouse:
        file.copy(mouse["hg19"], "mm10")
    assert_read("in.h5", sample)
    with h5py.File("in.h5", "a") as file:
        file["mm10/barcodes"][0] = b"x"
    assert "several genomes, each with other cells: 'hg19', 'mm10'" in refusal("in.h5")
    write_10x_folder(sample, new=False)
    for genome in ("hg19", "mm10"):
        shutil.copytree("10x", f"both/filtered_gene_bc_matrices/{genome}")
    assert "matrices/hg19/matrix.mtx', 'filtered_gene_bc_matrices/mm10" in refusal(
        "both"
    )


def test_loom(sample):
    with h5py.File("in.loom", "w") as file:
        file["matrix"] = sample.X.toarray().T
        file["row_attrs/Gene"] = np.array(sample.var_names, "S")
        file["col_attrs/CellID"] = np.array(sample.obs_names, "S")
    assert_read("in.loom", sample)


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


def test_a_loom_keeps_its_layers_and_names_its_genes_by_their_accessions(sample):
    with h5py.File("in.loom", "w") as file:
        file["matrix"], file["layers/spliced"] = (
            k * sample.X.toarray().T for k in (2, 1)
        )
        file["row_attrs/Accession"] = np.array(sample.var_names, "S")
        file["row_attrs/Gene"] = np.array([""] * 120, "S1")
        file["col_attrs/CellID"] = np.array(sample.obs_names, "S")
    assert_read("in.loom", sample, "--layer", "spliced")


def test_genes_that_seuratdisk_numbered_get_their_names(sample):
    sample.raw = sample.copy()
    sample.write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "a") as file:
        del file["raw/var"]
        file["raw/var/_index"] = np.array(sample.var_names, h5py.string_dtype())
    assert_read("in.h5ad", sample, "--raw")


def test_a_looms_entities_are_unescaped(sample):
    with h5py.File("in.loom", "w") as file:
        file["matrix"] = sample.X.T.toarray()
        file["row_attrs/Gene"] = np.array(sample.var_names, "S")
        file["col_attrs/CellID"] = np.array(sample.obs_names, "S")
        file["col_attrs/type"] = [b"&#947;&#948; T&notB"] * 90
    assert set(read(Path("in.loom")).obs["type"]) == {"γδ T&notB"}
