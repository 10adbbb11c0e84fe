import signal
import subprocess
import sys
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from files import assert_embeds, write_10x_folder, write_10x_h5
from scipy import sparse
from tables import assert_close, simulate, snapshot

import scexshrink as sx
from scexshrink._cli import main


@pytest.fixture(autouse=True)
def adata(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = simulate()
    adata.X = sparse.csr_matrix(adata.X)
    adata.write_h5ad("in.h5ad")
    return adata


@pytest.mark.parametrize("source", ["in.h5ad", "in.zarr"])
@pytest.mark.parametrize("output", ["out.h5ad", "out.zarr"])
def test_anndata_in_and_out(adata, source, output):
    adata.write_zarr("in.zarr")
    assert main([source, "-o", output]) == 0
    assert_embeds(output, adata)


@pytest.mark.parametrize("new", [False, True], ids=["old", "new"])
@pytest.mark.parametrize("form", ["h5", "plain", "zipped"])
def test_10x(adata, new, form, capsys):
    if form == "h5":
        write_10x_h5(adata, new=new)
    else:
        write_10x_folder(adata, new=new, zipped=form == "zipped")
    assert main(["in.h5" if form == "h5" else "10x", "-o", "out.h5ad"]) == 0
    assert_embeds("out.h5ad", adata[:, :117] if new else adata)
    assert ("Put 3 antibodies" in capsys.readouterr().out) == new


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_10x_lists_that_were_saved_on_windows(adata, encoding):
    write_10x_folder(adata, new=False, encoding=encoding, end="\r\n")
    assert main(["10x", "-o", "out.h5ad"]) == 0
    assert_embeds("out.h5ad", adata)


def test_10x_lists_that_a_spreadsheet_rewrote(adata, fails):
    write_10x_folder(adata, new=True)
    (features,) = Path().glob("*/features.tsv")
    text, folder = features.read_text(), features.parent
    features.write_text(text.replace("\t", ";"))
    fails(f"{folder} -o out.h5ad", "features.tsv", "tab-separated")
    features.write_text(text.replace("IDg0", "IDgé"), encoding="cp1252")
    assert sx.read(folder).var["gene_ids"].iloc[0] == "IDgé"
    features.write_text(text + "\n\t\t\n")
    assert main([str(folder), "-o", "out.h5ad"]) == 0
    assert_embeds("out.h5ad", adata[:, :117].copy())


def test_options_and_plot(adata, fails):
    adata.layers["counts"], adata.X = adata.X, adata.X.log1p()
    adata.write_h5ad("in.h5ad")
    fails("in.h5ad -o out.h5ad", "in.h5ad", "log-transformed", "--layer counts")
    command = (
        "in.h5ad -o out.h5ad --layer counts --batch-key batch --plot a.png --n-comps"
    )
    fails(f"{command} 500", "--n-comps 88")
    assert main([*command.split(), "3"]) == 0
    assert_embeds("out.h5ad", adata, 3, layer="counts", batch_key="batch")
    assert plt.imread("a.png").std() > 0


def test_flavor_and_target_depth(adata, fails):
    fails("in.h5ad -o out.h5ad --target-depth 99", "--target-depth", "rarefied")
    assert (
        main(
            [
                "in.h5ad",
                "-o",
                "out.h5ad",
                "--flavor",
                "rarefied",
                "--target-depth",
                "99",
            ]
        )
        == 0
    )
    assert_embeds("out.h5ad", adata, flavor="rarefied", target_depth=99)


def test_integrate(adata, fails):
    fails("in.h5ad -o out.h5ad --integrate none", "'none'", "choices")
    assert (
        main(["in.h5ad", "-o", "out.h5ad", "--integrate", "batch", "--plot", "a.png"])
        == 0
    )
    assert_embeds("out.h5ad", adata)
    sx.tl.ca(adata)
    sx.tl.integrate(adata, "batch")
    assert_close(
        ad.read_h5ad("out.h5ad").obsm["X_ca_integrated"], adata.obsm["X_ca_integrated"]
    )


def test_a_plot_by_power_draws_without_a_warning(capsys):
    assert main(["in.h5ad", "-o", "out.h5ad", "--plot", "beta.svg"]) == 0
    assert "warning" not in capsys.readouterr().err
    assert Path("beta.svg").read_text().count('id="axes_') == 2  # with a colour bar


def test_the_demo_draws_and_overwrites_nothing(capsys):
    Path("scexshrink-demo.png").write_text("mine")
    assert main(["--demo"]) == 0
    said = capsys.readouterr().out
    assert "700 cells" in said
    assert any("CD79A" in line and "CD19+ B" in line for line in said.splitlines())
    assert Path("scexshrink-demo.png").read_text() == "mine"
    assert plt.imread("scexshrink-demo-2.png").std() > 0
    powers = sx.pp.exshrink(sx.datasets.pbmc68k(), copy=True).obs["exshrink_beta"]
    assert f"the median is {powers.median():.2f}" in said
    assert "β*" in Path("scexshrink-demo/report.html").read_text("utf-8")


@pytest.mark.parametrize("output", ["out.h5ad", "out.zarr"])
def test_only_force_overwrites(adata, output, fails):
    assert main(["in.h5ad", "-o", output, "--n-comps", "2"]) == 0
    fails(f"in.h5ad -o {output}", output, "--force")
    assert_embeds(output, adata, 2)
    assert main(["in.h5ad", "-o", output, "--force"]) == 0
    assert_embeds(output, adata)


def test_a_failed_write_keeps_the_old_file(fails, monkeypatch):
    def full_disk(_, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.h5ad").write_text("old")
    monkeypatch.setattr("scexshrink._io.writing._write_h5ad", full_disk)
    fails("in.h5ad -o out.h5ad --force", "out.h5ad", "No space")
    assert Path("out.h5ad").read_text() == "old"


def test_unusable_outputs(fails):
    Path("work.zarr").mkdir()
    fails("in.h5ad -o work.zarr --force", "no zarr store")
    fails("in.h5ad -o out.csv", "out.csv", ".h5ad or .zarr")
    fails("in.h5ad -o nowhere/out.h5ad", "nowhere", "Create it")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("a.csv", "--cells-in"),
        ("a.tsv.gz", "--cells-in"),
        ("a.rds", "Export it from R"),
        ("a.h5ad", "no HDF5 file"),
        ("a.tar.gz", "Unpack it"),
        ("a.xlsx", "unknown format"),
    ],
)
def test_unusable_inputs(fails, name, advice):
    fails(f"{name} -o out.h5ad", name, "does not exist")
    Path(name).write_text("<html>Not found</html>")
    fails(f"{name} -o out.h5ad", name, advice)


@pytest.mark.parametrize("size", [0, 20_000])
@pytest.mark.parametrize("name", ["a.h5ad", "a.h5"])
def test_truncated_files(fails, name, size):
    Path(name).write_bytes(Path("in.h5ad").read_bytes()[:size])
    fails(f"{name} -o out.h5ad", name, "truncated")


def test_damaged_folders(adata, fails):
    write_10x_folder(adata, new=True)
    matrix = Path("10x/matrix.mtx")
    matrix.write_bytes(matrix.read_bytes()[:5000])
    fails("10x -o out.h5ad", "10x", "truncated")
    Path("10x/barcodes.tsv").unlink()
    fails("10x -o out.h5ad", "10x", "no barcodes.tsv")
    adata.write_zarr("in.zarr")
    next(path for path in Path("in.zarr/X/data").rglob("0") if path.is_file()).unlink()
    fails("in.zarr -o out.h5ad", "in.zarr", "missing")


@pytest.mark.parametrize(
    ("flag", "answer"), [("--help", "--force"), ("--version", sx.__version__)]
)
def test_help_and_version_import_nothing_heavy(flag, answer):
    command = [sys.executable, "-X", "importtime", "-m", "scexshrink", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert answer in done.stdout
    assert "argparse" in done.stderr
    assert "numpy" not in done.stderr


def test_new_cells_are_labelled_from_a_saved_reference(adata, fails):
    assert main(["in.h5ad", "-o", "study.h5ad", "--integrate", "batch"]) == 0
    command = "in.h5ad -o out.h5ad --reference study.h5ad --plot a.png --labels"
    fails(f"{command} none", "'none'", "choices")
    fails("in.h5ad -o study.h5ad --reference study.h5ad --force", "is the reference")
    assert main([*command.split(), "label"]) == 0
    result = ad.read_h5ad("out.h5ad")
    assert list(result.obs["label_predicted"]) == list(adata.obs["label"])
    assert "X_ca_integrated" in result.obsm


@pytest.mark.parametrize("flags", ["--labels a", "--reference a.h5ad --n-comps 3"])
def test_a_flag_without_effect_is_refused(flags, capsys):
    with pytest.raises(SystemExit):
        main(["in.h5ad", "-o", "out.h5ad", *flags.split()])
    assert "--reference" in capsys.readouterr().err.splitlines()[-1]


def test_the_recipe_writes_clusters_and_markers_that_stay_text(adata, fails):
    adata.var_names = ["=1+1", "SEPT2", "2310009E13", "CD4", *adata.var_names[4:]]
    adata.obs["type"] = adata.obs["label"].cat.rename_categories(["-ve", "01", "7"])
    adata.write_h5ad("in.h5ad")
    fails("in.h5ad -o out.h5ad --markers m.xls", ".csv or .tsv")
    command = "in.h5ad -o out.h5ad --clusters --integrate batch --markers m.csv"
    assert main([*command.split(), "--groupby", "type"]) == 0
    result, table = ad.read_h5ad("out.h5ad"), pd.read_csv("m.csv", dtype=str)
    assert_close(result.layers["counts"], adata.X, 0)
    assert len(result.obs.groupby(["cluster", "label"], observed=True)) == 3
    assert set(table["group"]) == {"'-ve", "'01", "7"}
    assert set(table["names"][:5]) == {"'=1+1", "'SEPT2", "'2310009E13", "CD4", "g4"}


def test_a_job_that_is_told_to_end_leaves_nothing(monkeypatch, capsys):
    def ended(_, path):
        (path / "X").mkdir(parents=True)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(ad.AnnData, "write_zarr", ended)
    assert main(["in.h5ad", "-o", "out.zarr"]) == 143
    assert "SIGTERM" in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["in.h5ad"]


@pytest.mark.parametrize("flags", ["--groupby label", ""])
def test_markers_of_a_saved_result_leave_its_embedding_alone(flags, capsys):
    assert main(["in.h5ad", "-o", "a.h5ad", "--clusters", "--integrate", "batch"]) == 0
    assert main(f"a.h5ad -o b.h5ad --markers m.csv --n-markers 2 {flags}".split()) == 0
    assert not capsys.readouterr().err.count("scexshrink: warning")
    before, after = (snapshot(ad.read_h5ad(name)) for name in ("a.h5ad", "b.h5ad"))
    for slot in ("X", "obs", "obsm", "obsp"):
        np.testing.assert_equal(after[slot], before[slot])
    assert list(pd.read_csv("m.csv").groupby("group").size()) == [2, 2, 2]
    assert main(["a.h5ad", "-o", "c.h5ad", "--clusters"]) == 0
    said = capsys.readouterr().out
    assert "Embedding anew" in said
    assert "cluster" in ad.read_h5ad("c.h5ad").obs


def test_the_file_of_markers_has_symbols_and_one_row_for_each_gene(adata):
    adata.var["gene_symbol"] = [f"S{j}" for j in range(120)]
    adata.var_names = ["g1", *adata.var_names[1:]]
    adata.write_h5ad("in.h5ad")
    assert (
        main(["in.h5ad", "-o", "out.h5ad", "--markers", "m.csv", "--groupby", "label"])
        == 0
    )
    rows = pd.read_csv("m.csv").query("group == 'type0'").set_index("names")
    assert len(rows) == 120
    assert list(rows["symbol"][["g1", "g1-1", "g7"]]) == ["S0", "S1", "S7"]


def test_the_numbered_genes_of_a_converted_raw_get_their_names(adata):
    var = pd.DataFrame({"features": list(adata.var_names)}).rename(index=str)
    adata.raw = ad.AnnData(adata.X, var=var)
    adata.write_h5ad("in.h5ad")
    assert list(sx.read("in.h5ad", raw=True).var_names) == list(adata.var_names)


def test_an_error_names_the_file_and_the_flag_at_fault(adata, fails):
    adata.obs["one"] = "a"
    adata.write_h5ad("new.h5ad")
    adata.to_df().to_csv("a.csv")
    assert main(["in.h5ad", "-o", "atlas.h5ad", "--recipe"]) == 0
    fails(
        "new.h5ad -o o.h5ad --reference atlas.h5ad --labels one",
        "error: atlas.h5ad: In the reference",
    )
    fails(
        "new.h5ad -o o.h5ad --reference in.h5ad", "in.h5ad has no embedding", "--recipe"
    )
    fails(
        "new.h5ad -o o.h5ad --reference a.csv",
        "a.csv is a text table. --reference takes",
    )
    fails(
        "new.h5ad -o o.h5ad --recipe --integrate one", "another column as --integrate"
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--recipe --batch-key b", "pass --integrate b"),
        ("--markers m.csv --flavor depth", "beside --markers; name the groups"),
        ("--clusters --resolution fine", "positive or 'auto'"),
        ("--n-markers 3", "without --markers"),
    ],
)
def test_a_refused_flag_points_to_the_right_one(flags, words, capsys):
    with pytest.raises(SystemExit):
        main(["in.h5ad", "-o", "out.h5ad", *flags.split()])
    assert words in capsys.readouterr().err.splitlines()[-1]


def test_theta_reaches_the_integration_and_the_plot_shows_the_batches():
    command = "in.h5ad -o out.h5ad --clusters --integrate batch --theta 0 --plot a.svg"
    assert main(command.split()) == 0
    assert ad.read_h5ad("out.h5ad").uns["ca_integrated"]["params"]["theta"] == 0
    assert Path("a.svg").read_text().count('id="axes_') == 2


def test_resolution_auto_writes_the_tree_and_its_markers():
    assert (
        main(
            ["in.h5ad", "-o", "out.h5ad", "--markers", "m.csv", "--resolution", "auto"]
        )
        == 0
    )
    result = ad.read_h5ad("out.h5ad")
    assert "leiden" not in result.obs
    assert len(result.obs.groupby(["cluster", "label"], observed=True)) == 3
    assert set(pd.read_csv("m.csv")["group"]) == {0, 1, 2}
