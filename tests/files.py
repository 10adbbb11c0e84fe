"""Writing 10x's formats, and checking what the command line made of a file."""

import gzip
from io import BytesIO
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
from scipy import io
from tables import assert_close

import scexshrink as sx
from scexshrink._cli import main

TYPES = ["Gene Expression"] * 117 + ["Antibody Capture"] * 3


def assert_embeds(path, adata, *args, **options):
    result = ad.read_zarr(path) if path.endswith(".zarr") else ad.read_h5ad(path)
    assert_close(
        result.obsm["X_ca"], sx.tl.ca(adata, *args, **options, copy=True).obsm["X_ca"]
    )
    assert "exshrink" in result.layers
    assert list(result.var_names) == list(adata.var_names)
    assert list(result.obs_names) == list(adata.obs_names)


def write_10x_folder(adata, *, new, zipped=False, encoding="utf-8", end="\n"):
    matrix = BytesIO()
    io.mmwrite(matrix, adata.X.T.astype(int))
    features = [
        f"ID{name}\t{name}" + f"\t{kind}" * new
        for name, kind in zip(adata.var_names, TYPES, strict=True)
    ]
    files = {
        "matrix.mtx": matrix.getvalue(),
        "barcodes.tsv": end.join(adata.obs_names).encode(encoding),
        "features.tsv" if new else "genes.tsv": end.join(features).encode(encoding),
    }
    Path("10x").mkdir()
    for name, content in files.items():
        path = Path("10x", name + ".gz" * zipped)
        path.write_bytes(gzip.compress(content) if zipped else content)


def write_10x_h5(adata, *, new):
    names = np.array(adata.var_names, "S")
    genes = {"gene_names": names, "genes": names}
    features = {"name": names, "id": names, "feature_type": np.array(TYPES, "S")}
    with h5py.File("in.h5", "w") as file:
        group = file.create_group("matrix" if new else "hg19")
        group.update(
            data=adata.X.data.astype("i4"),
            indices=adata.X.indices,
            indptr=adata.X.indptr,
            shape=adata.shape[::-1],
            barcodes=np.array(adata.obs_names, "S"),
        )
        (group.create_group("features") if new else group).update(
            features if new else genes
        )


def assert_read(path, adata, *flags):
    assert main([path, "-o", "out.h5ad", "--force", *flags]) == 0
    assert_embeds("out.h5ad", adata)
