import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from files import assert_read

from scexshrink._io import writing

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


def launched(*arguments, file_size=None, **env):
    resource = pytest.importorskip("resource")
    limit = (
        f"import resource; resource.setrlimit({resource.RLIMIT_FSIZE}, ({file_size},) * 2);"
        * (file_size is not None)
    )
    code = f"{limit}import sys; from scexshrink._cli import main; sys.exit(main())"
    return subprocess.run(
        [sys.executable, "-B", "-c", code, *arguments],
        env=os.environ | env,
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.parametrize("output", ["out.h5ad", "out.zarr"])
def test_a_full_disk_gives_one_line_and_leaves_nothing(sample, output):
    sample.write_h5ad("in.h5ad")
    assert_read("in.h5ad", sample)  # so that the kernels are compiled
    Path("out.h5ad").unlink()
    done = launched("in.h5ad", "-o", output, file_size=9000)
    # Old numcodecs prints two lines on import, whatever the filters say.
    lines = [line for line in done.stderr.splitlines() if "numcodecs" not in line]
    assert (done.returncode, len(lines)) == (1, 1), done.stderr
    assert [path.name for path in Path().iterdir()] == ["in.h5ad"]


def test_output_that_lacks_a_letter_is_no_fault(sample):
    sample.write_h5ad("IFNβ.h5ad")
    done = launched("IFNβ.h5ad", "-o", "out.h5ad", PYTHONIOENCODING="cp1252")
    assert (done.returncode, r"IFN\u03b2" in done.stdout) == (0, True)


def test_force_keeps_the_permissions(sample):
    sample.write_h5ad("in.h5ad")
    Path("out.h5ad").touch(0o600)
    assert_read("in.h5ad", sample)
    assert Path("out.h5ad").stat().st_mode & 0o777 == 0o600


def test_a_folder_that_refuses_is_tried_once(sample, fails, monkeypatch):
    sample.write_h5ad("in.h5ad")
    monkeypatch.setattr(Path, "mkdir", Mock(side_effect=PermissionError))
    fails("in.h5ad -o out.h5ad", "not writable")


def test_columns_that_differ_in_case_survive_a_store_on_macos(sample, monkeypatch):
    sample.obs["Batch"] = 1
    monkeypatch.setattr(writing, "sys", Mock(platform="darwin"))
    with pytest.warns(UserWarning, match="only in case|is written as"):
        writing.write(sample, Path("out.zarr"))
    assert list(ad.read_zarr("out.zarr").obs) == ["label", "batch", "Batch_2"]


def test_any_start_of_a_month_is_kept_from_a_spreadsheet():
    writing.write_table(
        pd.DataFrame({"names": ["MARC1", "SEPTE2", "MARCO", "MA1"]}), Path("m.csv")
    )
    assert Path("m.csv").read_text().split()[1:] == [
        "'MARC1",
        "'SEPTE2",
        "MARCO",
        "MA1",
    ]


def test_a_slash_in_any_table_is_made_storable(sample):
    sample.obsm["scores"] = sample.obs[[]].assign(**{"NK/T": 1.0})
    sample.uns["ranking"] = {"pts": sample.var[[]].assign(**{"NK/T": 2.0})}
    with pytest.warns(UserWarning, match="'NK/T' is written as 'NK_T'"):
        writing.write(sample, Path("a.zarr"))
    stored = ad.read_zarr("a.zarr")
    assert list(stored.obsm["scores"]) == list(stored.uns["ranking"]["pts"]) == ["NK_T"]
