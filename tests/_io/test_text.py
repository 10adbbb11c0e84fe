"""Text tables, as GEO, R and spreadsheets write them."""

import csv
import gzip
import io
import tracemalloc
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scexshrink._io.common import UnusableError
from scexshrink._io.reading import read_file as read
from scexshrink._io.text import read_text

STYLES = st.fixed_dictionaries(
    {
        "separator": st.sampled_from("\t,;| "),
        "encoding": st.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
        ),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "decimal": st.sampled_from(".,"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "corner": st.sampled_from([None, "", "gene", "#OTU ID"]),
        "title": st.sampled_from([None, "Raw counts, run 3 of 2024", "# exported"]),
        "padded": st.booleans(),
        "gaps": st.booleans(),
        "zipped": st.booleans(),
    }
)


NAMES = st.sampled_from(
    ["g{}", "AAAC-{}", "gène {}", "a,b;{}", 'say "{}"', "{}0610007P14Rik"]
)


def write(path, values, rows, columns, style):
    header = columns if style["corner"] is None else [style["corner"], *columns]
    blank = [""] * len(header) * style["padded"]
    lines = [[style["title"], *blank[1:]], blank] if style["title"] else []
    lines.append(header)
    for name, row in zip(rows, values, strict=True):
        lines.append([name, *(f"{v:.10g}".replace(".", style["decimal"]) for v in row)])
        lines += [blank] * style["gaps"]
    text = io.StringIO()
    spaced = style["separator"] == " "
    csv.writer(
        text,
        delimiter=style["separator"],
        quoting=csv.QUOTE_ALL if spaced and style["corner"] == "" else style["quoting"],
        lineterminator=style["end"],
    ).writerows(lines)
    content = text.getvalue().encode(style["encoding"])
    path.write_bytes(gzip.compress(content) if style["zipped"] else content)


@settings(max_examples=400)
@given(
    STYLES, NAMES, NAMES, st.integers(2, 30), st.integers(3, 12),
    st.sampled_from([1, 0.25, 100_001]), st.sampled_from(["rows", "columns"]),
)  # fmt: skip
def test_any_table_comes_back(style, row_name, column_name, height, width, unit, side):
    values = np.random.default_rng(height).poisson(2, (height, width)) * unit
    rows = [row_name.format(i) for i in range(height)]
    columns = [column_name.format(j) for j in range(width)]
    with (
        TemporaryDirectory() as folder,
        patch("scexshrink._io.text._FIELDS_AT_ONCE", 50),
    ):
        write(Path(folder, "a.txt"), values, rows, columns, style)
        found = read(Path(folder, "a.txt"), side)
    assert found.X.format == "csr"
    found = found if side == "rows" else found.T
    np.testing.assert_array_equal(found.X.toarray(), values)
    assert (list(found.obs_names), list(found.var_names)) == (rows, columns)


@pytest.mark.parametrize(
    ("name", "encoding"), [("IFNγ", "utf-8"), ("β-cell", "utf-8"), ("µM", "cp1252")]
)
def test_the_only_accent_may_be_on_the_last_line(tmp_path, name, encoding):
    rows = ["gene,a,b", *(f"G{k},1,0" for k in range(30_000)), f"{name},2,3"]
    (tmp_path / "a.csv").write_bytes("\n".join(rows).encode(encoding))
    assert read(tmp_path / "a.csv", "columns").var_names[-1] == name


@pytest.fixture
def parse(tmp_path):
    def run(text):
        (tmp_path / "a.csv").write_text(text)
        return read(tmp_path / "a.csv", "rows")

    return run


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        (",0,1,2\n0,1,1,0\n1,4,5,6\n", "01", "012"),
        ("gene,1,2,3\na,1,1,0\nb,4,5,6\n", "ab", "123"),
        ("entrez_id,x,y,z\n7,1,1,0\n9,4,5,6\n", "79", "xyz"),
        ("a,1,1,0\nb,4,5,6\n", "ab", "012"),
        ("sep=;\n;x;y;z;\na;1;1;0;\nb;4;5;6;\n!end\n", "ab", "xyz"),
        ("   x  y  z\na  1  1  0\nb  4  5  6", "ab", "xyz"),
        ("g, x, y, z\na, 1, 1, 0\nb, 4, 5e0, 6.0\n", "ab", "xyz"),
        ("id,type,Length,x,y,z\na,T,900,1,1,0\nb,B,70,4,5,6\n", "ab", "xyz"),
    ],
)
@pytest.mark.filterwarnings("ignore:The file has no names for its columns")
def test_layouts(parse, text, rows, columns):
    found = parse(text)
    assert found.X.toarray().tolist() == [[1, 1, 0], [4, 5, 6]]
    assert ("".join(found.obs_names), "".join(found.var_names)) == (rows, columns)


@pytest.mark.filterwarnings("ignore:The file has no names")
def test_numbers_that_may_be_names(parse):
    with pytest.warns(UserWarning, match="numbers that all differ"):
        assert parse("c1,c2,c3\n7,1,1\n3,0,0\n").n_obs == 2
    for first in ("a,7,3,9", "G1,1,2,3"):
        assert parse(f"{first}\nG2,1,1,0\nG3,0,0,2").n_obs == 3
    assert list(parse("gene,7,3,9\nb,1,1,0\nc,0,0,2").var_names) == ["7", "3", "9"]


@pytest.mark.parametrize(
    ("strands", "wanted"),
    [((10, 1, 9), 9), ((10, 9, 1), 9), ((10, 6, 4), 10), ((7,), 7)],
)
def test_a_counters_file_is_one_sample_with_all_its_genes(tmp_path, strands, wanted):
    tallies = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]
    names = [*tallies[: 4 * (len(strands) > 1)], "A1BG", "A2M", "AAAS"]
    rows = ("\t".join(map(str, [name, *strands])) for name in names)
    (tmp_path / "liver.tab").write_text("\n".join(rows))
    found = read(tmp_path / "liver.tab", "columns").to_df()
    assert found.to_dict("index") == {"liver": dict.fromkeys(names[-3:], wanted)}


def test_a_table_without_any_names(parse):
    with pytest.warns(UserWarning, match="no names for its (rows|columns)"):
        adata = parse("1,1,0\n4,5,6\n1,0,0")
    assert adata.X.toarray().tolist() == [[1, 1, 0], [4, 5, 6], [1, 0, 0]]


@pytest.mark.parametrize("before", [0, 3, 500])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("bad;1;2", "3 fields on line {}"),
        ("bad", "1 fields on line {}"),
        ("bad;1;2;3;4", "5 fields on line {}"),
        ("bad;1;two;3", "'two' on line {} .* column 3 .'y'."),
        ("bad;NaN;2;3", "'NaN' on line {}"),
        ("bad;1;;3", "'' on line {}"),
        ("bad;1;1,234;3", "'1,234' on line {}.*thousands"),
        ("bad;1;1.234;3", "'1.234' on line {}.*thousands"),
    ],
)
def test_a_bad_row_is_located(parse, before, row, cause):
    good = [f"g{i};0;1;1" for i in range(before + 4)]
    text = "\n".join([";x;y;z", "", *good[:before], row, *good[before:]])
    with pytest.raises(ValueError, match=cause.format(before + 3)) as caught:
        parse(text)
    assert "\n" not in str(caught.value)


def test_memory_follows_the_nonzeros(tmp_path, monkeypatch):
    monkeypatch.setattr("scexshrink._io.text._FIELDS_AT_ONCE", 2**15)
    monkeypatch.setattr("scexshrink._io.text._SAMPLE_LINES", 20)
    size, row = 2000, ",".join((["0"] * 99 + ["3"]) * 20)
    lines = [
        ",".join(f"c{j}" for j in range(size)),
        *(f"g{i},{row}" for i in range(size)),
    ]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    tracemalloc.start()
    found = read(tmp_path / "a.csv", "columns")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.X.sum() == 3 * 20 * size
    assert peak < size**2  # a quarter of the dense form


@pytest.mark.parametrize(
    "text", [",x,y\na,1,1\nb,0,2\nTotal,1,3", ",x,y,Sum\na,1,1,2\nb,0,2,2"]
)
def test_totals_are_not_taken_for_counts(parse, text):
    assert parse(text).X.toarray().tolist() == [[1, 1], [0, 2]]


@pytest.mark.parametrize("n_names", [5, 7])
def test_a_header_that_lacks_names_is_refused(parse, n_names):
    header = ",".join(["gene", *"abcdefg"[:n_names]])
    with pytest.raises(ValueError, match=f"{n_names + 1} fields in its header"):
        parse("\n".join([header, *(f"g{i},1,0,1,2,0,0,1,1" for i in range(9))]))


def test_a_line_that_ends_among_many_annotations_is_located(parse):
    rows = [f'"c{i}",' + '"yes",' * 60 + "1,0," * 100 + "2" for i in range(9)]
    header = ",".join(f"n{k}" for k in range(262))
    with pytest.raises(ValueError, match="on line 11"):
        parse("\n".join([header, *rows, '"last",' + '"yes",' * 55]))


@settings(max_examples=400)
@given(
    st.sampled_from([b"", b"gene,x,y\na,1,2\n", b"id\tx\tnote\na\t1\tp\nb\t2\tq\n"]),
    st.binary(max_size=60) | st.text('01a,;\t "\n\r#.e-', max_size=60).map(str.encode),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_bytes_give_a_table_or_one_clear_error(start, content):
    with (
        TemporaryDirectory() as folder,
        suppress(UnusableError, OSError, EOFError, UnicodeError),
    ):
        (path := Path(folder, "a.csv")).write_bytes(start + content)
        assert np.isfinite(read_text(path, "rows").X.data).all()
