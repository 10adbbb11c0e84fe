from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import zarr
from tables import to_dense

from scexshrink._io.reading import read_file as read

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def in_small_chunks(sample):
    store = zarr.open_group("in.zarr", mode="w", zarr_format=2)
    for name in ("obs", "var"):
        ad.io.write_elem(store, name, getattr(sample, name))
    ad.io.write_elem(store, "X", sample.X, dataset_kwargs={"chunks": (40,)})


def test_a_store_that_leaves_out_chunks_of_zeros(sample):
    sample.X.data[: sample.X.indptr[50]] = 0
    in_small_chunks(sample)
    with pytest.warns(UserWarning, match="only stored zeros"):
        np.testing.assert_array_equal(
            to_dense(read(Path("in.zarr")).X), to_dense(sample.X)
        )
    sample.X.eliminate_zeros()  # and now the first chunk of indptr is left out
    in_small_chunks(sample)
    np.testing.assert_array_equal(to_dense(read(Path("in.zarr")).X), to_dense(sample.X))


@pytest.mark.parametrize("part", ["data", "indices", "indptr"])
def test_a_store_that_has_lost_a_chunk(sample, fails, part):
    in_small_chunks(sample)
    next(p for p in Path("in.zarr/X", part).rglob("1") if p.is_file()).unlink()
    fails("in.zarr -o out.h5ad", "chunks of X are missing")


@pytest.mark.filterwarnings("ignore:(?i).*zarr")
def test_a_sharded_store_is_whole_until_it_loses_a_shard(sample, fails):
    store = zarr.open_group("in.zarr", mode="w", zarr_format=3)
    for name in ("obs", "var"):
        ad.io.write_elem(store, name, getattr(sample, name))
    ad.io.write_elem(
        store, "X", sample.X, dataset_kwargs={"chunks": (100,), "shards": (1000,)}
    )
    np.testing.assert_array_equal(to_dense(read(Path("in.zarr")).X), to_dense(sample.X))
    Path("in.zarr/X/data/c/1").unlink()
    fails("in.zarr -o out.h5ad", "chunks of X are missing")


@pytest.mark.parametrize("frame", ["obs", "var"])
def test_a_store_that_has_lost_its_names(sample, fails, frame):
    in_small_chunks(sample)
    for chunk in list(Path("in.zarr", frame, "_index").rglob("[0-9]*")):
        chunk.unlink()
    fails("in.zarr -o out.h5ad", "names", "damaged")


@pytest.mark.filterwarnings("ignore:(?i).*zarr")
def test_a_dense_layer_of_zeros_is_sound(sample, monkeypatch):
    monkeypatch.setattr("scexshrink._io.common.TRUSTED_BYTES", 1000)
    sample.layers["ambiguous"] = np.zeros(sample.shape)
    sample.write_zarr("in.zarr")
    assert not read(Path("in.zarr")).layers["ambiguous"].any()


@pytest.mark.filterwarnings("ignore:(?i).*zarr")
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"bytes"', '"future"'),
        ('"float32"', '"float3"'),
        ('"zarr_format": 3', '"zarr_format": 4'),
        ('"0.2.0"', '"9.0.0"'),
    ],
)
def test_a_store_of_a_newer_version_says_so(sample, fails, old, new):
    store = zarr.open_group("in.zarr", mode="w", zarr_format=3)
    for name in ("obs", "var", "X"):
        ad.io.write_elem(store, name, getattr(sample, name))
    for path in Path("in.zarr").rglob("zarr.json"):
        path.write_text(path.read_text().replace(old, new))
    fails("in.zarr -o out.h5ad", "newer version")
