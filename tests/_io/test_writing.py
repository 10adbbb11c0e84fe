import anndata as ad
import h5py
import numpy as np
import pytest
from files import assert_read

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def test_what_seuratdisk_writes_is_written_again(sample, capsys):
    """Its `raw/var` has a column with the name that anndata reserves for the index."""
    sample.raw = sample.copy()
    sample.write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "a") as file:
        file["raw/var"].copy("_index", "features")
        file["raw/var"].attrs.update({"_index": "features", "column-order": ["_index"]})
    assert_read("in.h5ad", sample)
    assert "'_index' is written as 'index'" in capsys.readouterr().err
    assert list(ad.read_h5ad("out.h5ad").raw.var["index"]) == list(sample.var_names)


def test_tables_of_records_as_old_anndata_wrote_them(sample):
    with h5py.File("in.h5ad", "w") as file:
        file["X"] = sample.X.toarray()
        for axis, names in (("obs", sample.obs_names), ("var", sample.var_names)):
            columns = [np.array(names, "S"), np.arange(len(names))]
            file[axis] = np.rec.fromarrays(columns, names=["index", "CD4/CD8"])
    assert_read("in.h5ad", sample)
