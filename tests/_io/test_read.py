from pathlib import Path

import numpy as np
import pytest
from files import write_10x_folder
from tables import assert_close

import scexshrink as sx
from scexshrink._cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def test_it_reads_the_genes_of_a_folder_and_logs_what_it_left_out(
    sample, notices, capsys
):
    write_10x_folder(sample, new=True)
    assert_close(sx.read("10x").X, sample.X[:, :117], 0)
    assert "Put 3 antibodies" in notices.getvalue()
    assert not capsys.readouterr().out


@pytest.mark.parametrize("where", [{"layer": "counts"}, {"raw": True}])
def test_the_counts_come_in_x_and_share_no_buffer(sample, where):
    counts = sample.X
    sample.layers["counts"], sample.raw = counts, sample.copy()
    sample.X, sample.uns["log1p"] = counts.log1p(), {}
    sample.write_h5ad("a.h5ad")
    adata = sx.read(Path("a.h5ad"), **where)
    assert_close(adata.X, counts, 0)
    assert "log1p" not in adata.uns
    if "layer" in where:
        assert not np.shares_memory(adata.X.data, adata.layers["counts"].data)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        (
            "a.csv",
            {},
            r"^a.csv is a text table.*`cells_in='rows'` or `cells_in='columns'`",
        ),
        ("a.csv", {"cells_in": "row"}, "choices are: 'rows', 'columns'"),
        ("a.h5ad", {"cells_in": "rows"}, "Leave out `cells_in`"),
        ("a.h5ad", {"raw": True}, r"a.h5ad has no `.raw`. Leave out `raw=True`"),
        ("a.h5ad", {"layer": "x"}, "layer of a.h5ad.*choices are: none"),
        ("a.h5ad", {"layer": "x", "raw": True}, "not both"),
        ("b.h5ad", {}, "does not exist"),
        ("empty", {}, "for text, also `cells_in`"),
    ],
)
def test_errors_are_worded_for_python(sample, name, options, cause):
    sample.write_h5ad("a.h5ad")
    sample.to_df().to_csv("a.csv")
    Path("empty").mkdir()
    with pytest.raises(ValueError, match=cause) as caught:
        sx.read(name, **options)
    assert "--" not in str(caught.value)


def test_the_command_line_reads_raw_counts_as_python_does(sample):
    sample.raw = sample.copy()
    sample.X, sample.uns["log1p"] = sample.X.log1p(), {"base": 2}
    sample.write_h5ad("a.h5ad")
    assert main(["a.h5ad", "--raw", "-o", "b.h5ad"]) == 0
    assert "log1p" not in sx.read("b.h5ad").uns
