from contextlib import suppress
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite

from scexshrink._io.common import DamagedError, UnusableError
from scexshrink._io.market import read_entries

BANNER = "%%MatrixMarket matrix coordinate integer general\n"


def parse(content):
    with TemporaryDirectory() as folder:
        (path := Path(folder, "a.mtx")).write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        market = read_entries(path)
        return market.toarray().tolist() if max(market.shape) < 999 else None


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (BANNER + "2 2 2\n1 1 1e+05\n2 2 2.5\n", [[1e5, 0], [0, 2.5]]),
        ("\ufeff" + BANNER + "% note\n\n2 2 1\r\n2\t1\t7", [[0, 0], [7, 0]]),
        (BANNER + "2e0 2 1\n1e0 2 16777217\n\n", [[0, 16777217], [0, 0]]),
        (BANNER + "2 2 2\n 1.0  2.0 3 % so\n2 2 4 ", [[0, 3], [0, 4]]),
        (BANNER + "1 1 0\n", [[0]]),
        ((BANNER + "% für\n1 1 1\n1 1 5").encode("utf-16"), [[5]]),
        (BANNER.replace("integer", "pattern") + "1 2 1\n1 2\n", [[0, 1]]),
        (
            BANNER.replace("general", "symmetric") + "2 2 2\n1 1 1\n2 1 3\n",
            [[1, 3], [3, 0]],
        ),
        (BANNER.replace("coordinate", "array") + "2 2\n1\n0\n3\n4\n", [[1, 3], [0, 4]]),
    ],
)
def test_numbers_are_read_as_written(text, wanted):
    assert parse(text) == wanted


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 2 1\n1 1 1\n", "no banner"),
        ("<!DOCTYPE html>", "web page"),
        (BANNER + "2 2 2\n1 1 1\n2 2 2,5\n", "'2 2 2,5' on line 4.*decimal points"),
        (BANNER + "2 2 2\n1 1 1\n2 2\n", "line 4.*truncated"),
        (BANNER + "2 2 1\n1 1 1 4\n", "line 3"),
        (BANNER + "2 2 1\n0 1 1\n", "count from 1"),
        (BANNER + "2 2 1\n1 1.5 7\n", "no whole number"),
        (BANNER + "2 2 2\n1 1 7\0\n2 2 1\n", "line 3"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "declares 1 entries, and has more"),
        (BANNER + "2 2 9000000000000\n1 1 1\n", "and has 1"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises((UnusableError, DamagedError), match=cause):
        parse(text)


@settings(max_examples=300)
@given(
    st.binary(max_size=40) | st.text('0123 \n\t.,e-%"\0', max_size=30).map(str.encode),
    st.integers(0, 3),
)
def test_any_bytes_give_a_matrix_or_one_error(content, n_sound_lines):
    start = "".join([BANNER, "3 3 2\n", "1 1 1\n"][:n_sound_lines]).encode()
    with suppress(UnusableError, OSError, EOFError):
        assert np.ndim(parse(start + content)) in {0, 1, 2}


@pytest.mark.parametrize("dense", [False, True])
def test_a_file_is_read_in_several_runs(monkeypatch, dense):
    monkeypatch.setattr("scexshrink._io.market._CHARACTERS_AT_ONCE", 64)
    counts = np.random.default_rng(0).poisson(1, (20, 30))
    mmwrite(file := BytesIO(), counts if dense else sparse.coo_array(counts))
    assert parse(file.getvalue()) == counts.tolist()
