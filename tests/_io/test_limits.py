import gzip
from pathlib import Path

import h5py
import pytest
from files import write_10x_h5

from scexshrink._io import lines

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize(
    ("limit", "content", "cause"),
    [
        ("LONGEST_LINE", b"a" * 2**22, "the limits, on line 1"),
        ("MOST_COLUMNS", b"0," * 2**21, "the limits, on line 1"),
        ("FREE_LINES", b"\n" * 2**22, "more lines than"),
    ],
    ids=["line", "columns", "lines"],
)
def test_text_past_a_limit_is_refused(fails, monkeypatch, limit, content, cause):
    monkeypatch.setattr(lines, limit, 2**20)
    Path("in.csv.gz").write_bytes(gzip.compress(content))
    fails("in.csv.gz --cells-in rows -o out.h5ad", cause)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("shape", [2 * 10**9, 90], "the limits are"),
        ("shape", [10**7, 90], "lists 120 values"),
        ("barcodes", [b"a"] * 89, "lists 89 values"),
        ("data", None, "stores 0% of them"),
        ("indices", "too large", "damaged"),
    ],
)
def test_a_header_that_claims_too_much_is_refused(sample, fails, name, value, cause):
    write_10x_h5(sample, new=True)
    with h5py.File("in.h5", "a") as file:
        old = file["matrix"].pop(name)[...]
        if value is None:
            file["matrix"].create_dataset(name, (10**10,), "i4", chunks=(10**6,))
        else:
            file["matrix"][name] = old + 500 if value == "too large" else value
    fails("in.h5 -o out.h5ad", cause)


def test_an_anndata_that_claims_too_many_genes_is_refused(sample, fails):
    sample.write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "a") as file:
        file["X"].attrs["shape"] = 90, 10**7
        del file["var"]
    fails("in.h5ad -o out.h5ad", "declares")
