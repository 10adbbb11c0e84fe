import gzip
import shutil
import tracemalloc
from io import StringIO
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from files import write_10x_folder, write_10x_h5
from pandas.testing import assert_frame_equal
from scipy import sparse
from tables import assert_close, noticed, simulate

import scexshrink as sx
from scexshrink._cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")

SHEET = """sample,path,condition,dose,age
007,run/007,None,0.5,31
-LPS,run/-LPS/matrix.mtx,LPS,1.25,
b,run/b.h5,LPS,10,45
"""
SEMICOLONS = SHEET.replace(",", ";").replace("0.5", "0,5").replace("1.25", "1,25")


def cells(seed, n_cells=20):
    adata = simulate(n_cells, seed=seed)
    return ad.AnnData(sparse.csr_matrix(adata.X), adata.obs[[]], adata.var)


def read(text=SHEET, path="in", **options):
    Path("s.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return sx.read(path, samples="s.csv", **options)


@pytest.fixture
def study():
    Path("in/run").mkdir(parents=True)
    for seed, name in enumerate(["007", "-LPS", "unlisted"]):
        write_10x_folder(cells(seed), new=False)
        Path("10x").rename(f"in/run/{name}")
    write_10x_h5(cells(3), new=False)
    shutil.move("in.h5", "in/run/b.h5")
    return read()


def test_exactly_the_listed_matrices_are_read_with_the_sheets_columns(study):
    assert_close(study.X, sparse.vstack([cells(seed).X for seed in (0, 1, 3)]), 0)
    wanted = {
        "sample": pd.Categorical(["007", "-LPS", "b"], ["007", "-LPS", "b"]),
        "condition": pd.Categorical(["None", "LPS", "LPS"]),
        "dose": [0.5, 1.25, 10],
        "age": [31, np.nan, 45],
    }
    assert_frame_equal(study.obs[::20].reset_index(drop=True), pd.DataFrame(wanted))
    assert study.obs_names.is_unique


@pytest.mark.parametrize(
    "text",
    [
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        "Sample sheet of May;;;;\n;;;;\n" + SEMICOLONS.replace("\n", "\r\n;;;;\r\n"),
        "Sample,,,,\n\n" + SHEET + "# ask Ada\n",
        SHEET.replace(",", " , ").replace("sample", " Sample").replace("path", "PATH"),
        SHEET.replace("/", "\\").replace(",", "\t").encode("utf-16"),
        SHEET.replace("0.5", '"0,5"').replace("1.25,", '"1,25",NA').encode("utf-8-sig"),
        SHEET.replace("1.25,", "1.25,NA").replace(",", "  "),
        "".join(f"{k or ''},{line},,\n" for k, line in enumerate(SHEET.splitlines())),
        gzip.compress(SHEET.encode()),
    ],
    ids=range(10),
)
def test_a_sheet_as_people_save_it_gives_the_same(study, text):
    assert_frame_equal(read(text).obs, study.obs)


def test_a_data_frame_gives_the_same_and_keeps_its_order_of_categories(study):
    frame = pd.read_csv(StringIO(SHEET), dtype={"sample": str}, keep_default_na=False)
    before = frame.copy()
    assert_frame_equal(sx.read("in", samples=frame).obs, study.obs)
    assert_frame_equal(frame, before)
    frame["condition"] = pd.Categorical(frame["condition"], ["None", "LPS"])
    obs = sx.read("in", samples=frame.set_index("sample")).obs
    assert list(obs["condition"].cat.categories) == ["None", "LPS"]


def test_the_command_line_takes_a_sheet(study):
    assert main(["in", "--samples", "s.csv", "-o", "out.h5ad"]) == 0
    assert_frame_equal(
        sx.read("out.h5ad").obs[list(study.obs)], study.obs, check_categorical=False
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("b.h5", "c.h5", r"For 'b' on line 4 of s.csv: .*c.h5 does not exist"),
        ("b.h5", "broken.h5", r"For 'b' on line 4 of s.csv: .*is no HDF5 file"),
        ("run/b.h5", "run", r"For 'b' on line 4 .*holds several matrices"),
        ("run/b.h5", "", "no path for 'b' on line 4"),
        ("\nb,", "\n,", "no sample for '' on line 4"),
        ("\nb,run/b.h5", "\n007,run/007", "'None' for '007' on line 2 .* 'LPS' for"),
        ("10,45", "1,5,45", "6 fields on line 4"),
        ("10,45", '"1,000",45', "'1,000' in the column 'dose'.*thousands"),
        ("sample,", "name,", "no column `sample`"),
        ("dose", "age", "'age' twice"),
        (SHEET.partition("\n")[2], "", "lists no sample"),
    ],
)
def test_a_wrong_row_is_named_before_any_matrix_is_read(
    study, monkeypatch, old, new, cause
):
    Path("in/run/broken.h5").write_text("<html>")
    monkeypatch.setattr("scexshrink._io.studies.read_matrix", None)
    with pytest.raises(ValueError, match=cause):
        read(SHEET.replace(old, new))


def test_a_damaged_matrix_is_named_by_its_row(study):
    path = Path("in/run/-LPS/matrix.mtx")
    path.write_text(path.read_text().rsplit("\n", 9)[0])
    with pytest.raises(ValueError, match=r"For '-LPS' on line 3 of s.csv: .*entries"):
        read()


def test_rows_that_differ_only_in_their_files_are_one_sample(study):
    lanes = "sample,fastq_1,reads,path,sex\n"
    lanes += "a,x1,L1.fq.gz,run/007,f\na,x2,L2.fq.gz,run/007,f\n"
    assert read(lanes).obs.to_dict("list") == {"sample": ["a"] * 20, "sex": ["f"] * 20}
    two_matrices = read(lanes + "a,x3,L3.fq.gz,run/b.h5,f\n")
    assert list(two_matrices.obs["sample"]) == ["a"] * 40
    assert two_matrices.obs_names.is_unique


@pytest.mark.parametrize("path", ["run/007/matrix.mtx", "run/copy"])
def test_the_same_cells_under_two_names_are_refused(study, path):
    shutil.copytree("in/run/007", "in/run/copy")
    with pytest.raises(
        ValueError, match=r"same cells: '007' on line 2 .* 'c' on line 5"
    ):
        read(SHEET + f"c,{path},LPS,1,1\n")


def test_without_paths_the_samples_of_a_folder_must_be_the_sheets(study, monkeypatch):
    Path("in/run/b.h5").unlink()
    sheet = "sample,sex\nunlisted,m\n007,f\n-LPS,m\n"
    obs = read(sheet).obs
    assert list(obs["sex"] == "f") == list(obs["sample"] == "007")
    with pytest.raises(ValueError, match=r"sheet has: none.* has: 'unlisted'"):
        read(sheet.replace("unlisted,m\n", ""))
    monkeypatch.setattr("scexshrink._io.studies.read_matrix", None)
    with pytest.raises(
        ValueError, match=r"sheet has: 'gone' on line 2 .* has: 'unlisted'"
    ):
        read(sheet.replace("unlisted", "gone"))


def test_without_paths_the_samples_may_be_a_files_column_or_its_rows():
    adata = cells(0)
    adata.obs = adata.obs.assign(Sample=np.arange(20) % 2 + 1, sex="f")
    adata.write_h5ad("a.h5ad")
    with noticed("is now 'sex_in_file'"):
        assert (
            list(read("sample,sex\n2,m\n1,f", "a.h5ad").obs["sex"]) == ["f", "m"] * 10
        )
    Path("bulk.csv").write_text("gene,x,y,z\na,1,2,3\nb,4,5,6\n")
    bulk = read("sample,donor\nz,01\ny,1\nx,2", "bulk.csv", cells_in="columns")
    assert bulk.obs.to_dict("list") == {
        "sample": list("xyz"),
        "donor": ["2", "1", "01"],
    }
    with pytest.raises(ValueError, match="is no folder"):
        read(SHEET, "a.h5ad")


def test_joining_takes_little_more_than_twice_the_matrix():
    Path("in").mkdir()
    for seed in range(12):
        adata = simulate(250, 600, depth=3000, seed=seed)
        adata = ad.AnnData(sparse.csr_matrix(adata.X), adata.obs[[]], adata.var)
        adata[:, seed:].copy().write_h5ad(f"in/{seed}.h5ad")
    tracemalloc.start()
    with noticed("Left out 11 features"):
        counts = sx.read("in").X
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * (counts.data.nbytes + counts.indices.nbytes)


@pytest.mark.parametrize("stray", ["1,200.25", "#DIV/0!"])
def test_the_cell_that_keeps_a_column_from_being_numbers_is_named(
    study, stray, notices
):
    adata = read(SHEET.replace("1.25", f'"{stray}"'))
    assert adata.obs["dose"].dtype == "category"
    assert f"'dose' is taken as categories, since {stray!r}" in notices.getvalue()


@pytest.mark.parametrize(
    ("sheet", "wanted"),
    [
        ("sample,v\nx,3.1\ny,3.10\nz,3.2", ["3.1", "3.10", "3.2"]),
        ("sample,v\nx,2E4\ny,2E5\nz,3E1", ["2E4", "2E5", "3E1"]),
        ("sample,v\nx,1e-2\ny,2\nz,#N/A", [0.01, 2, None]),
        ('"sample","v"\n"x","NA"\n"y",NA\n"z","EU"', ["NA", None, "EU"]),
        (",sample,v\n1,x,blank\n2,y,sample\n3,z,sample", ["blank", "sample", "sample"]),
        (",v\nx,a\ny,b\nz,c", list("abc")),
        ('"v"\t"w"\n"x"\t"a"\t1\n"y"\t"b"\t1\n"z"\t"c"\t1', list("abc")),
        ("Library_ID,v\nx,a\ny,b\nz,c", list("abc")),
        (
            "sample,fastq_1,kind,v\nx,1.fq,gex,a\nx,2.fq,vdj,a\ny,3.fq,gex,b\nz,4.fq,gex,c",
            list("abc"),
        ),
    ],
)
def test_sheets_as_people_have_them(sheet, wanted):
    Path("bulk.csv").write_text("gene,x,y,z\na,1,2,3\nb,4,5,6\n")
    obs = read(sheet, "bulk.csv", cells_in="columns").obs
    assert [None if pd.isna(value) else value for value in obs["v"]] == wanted
    assert "kind" not in obs


def test_a_blank_keeps_the_files_value_and_nf_cores_names_are_the_sheets():
    adata = cells(0)
    adata.obs = adata.obs.assign(sample=["a_filtered", "b_filtered"] * 10, donor="p1")
    adata.write_h5ad("a.h5ad")
    assert list(read("sample,donor\na,\nb,p1", "a.h5ad").obs["donor"]) == ["p1"] * 20
