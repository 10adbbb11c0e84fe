"""Tables too large for memory, whose profiles wait in temporary files."""

import signal
import tempfile

import anndata as ad
import dask.array as da
import numpy as np
import pytest
from tables import assert_same_cells, round_trip, snapshot

import scexshrink as sx
from scexshrink._engine.blocks import lazy, sources
from scexshrink._methods.ca import residuals

pytestmark = pytest.mark.usefixtures("as_large")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path / "scratch"


def in_chunks(cells, rows=70):
    return ad.AnnData(da.from_array(cells.X, chunks=(rows, -1), asarray=False))


@pytest.fixture(params=["backed", "dask"])
def streamed(request, cells, tmp_path):
    if request.param == "dask":
        yield in_chunks(cells)
        return
    cells.write_h5ad(tmp_path / "a.h5ad")
    yield (backed := ad.read_h5ad(tmp_path / "a.h5ad", backed="r"))
    backed.file.close()


@pytest.fixture
def rows_read(monkeypatch):
    read, as_block = [], sources.as_block

    def spy(matrix, *rows):
        read.append(0 if rows else matrix.shape[0])
        return as_block(matrix, *rows)

    for module in (sources, lazy):
        monkeypatch.setattr(module, "as_block", spy)
    return read


@pytest.mark.parametrize("flavor", ["depth", "rarefied"])
def test_the_counts_are_read_twice(
    cells, streamed, scratch, rows_read, flavor, tmp_path
):
    sx.tl.ca(streamed, 8, flavor=flavor)
    assert sum(rows_read) == 2 * cells.n_obs
    sx.tl.ca(cells, 8, flavor=flavor)
    assert not list(scratch.iterdir())
    streamed.obsm["ca_undamped"][0] *= 1  # it lies on disk, but is an ordinary array
    again = round_trip(
        ad.AnnData(obs=streamed.obs, obsm=streamed.obsm), tmp_path / "b.h5ad"
    )
    for key in ("X_ca", "ca_undamped"):
        assert_same_cells(again.obsm[key], cells.obsm[key])


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_temporary_files_are_gone_after_a_failure(
    streamed, scratch, monkeypatch, error
):
    def fail(*_):
        assert list(scratch.glob("*/*"))
        if error is KeyboardInterrupt:
            signal.raise_signal(signal.SIGINT)
        raise error

    before = snapshot(streamed)
    monkeypatch.setattr(residuals.Residuals, "gram_times", fail)
    with pytest.raises(error):
        sx.tl.ca(streamed, 8)
    assert not list(scratch.iterdir())
    np.testing.assert_equal(snapshot(streamed), before)


def test_without_room_it_reads_again_in_fewer_passes(cells, streamed, monkeypatch):
    passes, gram_times = [], residuals.Residuals.gram_times
    monkeypatch.setattr(
        residuals.Residuals, "gram_times", lambda *a: passes.append(1) or gram_times(*a)
    )
    monkeypatch.setattr("scexshrink._engine.blocks.scratch.free_space", lambda: 1000)
    with pytest.warns(UserWarning, match=r"no room.*TMPDIR"):
        sx.tl.ca(streamed, denoise=False)
    n_streamed = len(passes)
    sx.tl.ca(cells, denoise=False)
    assert n_streamed < 0.6 * (len(passes) - n_streamed)
    np.testing.assert_allclose(
        streamed.uns["ca"]["inertia"], cells.uns["ca"]["inertia"], rtol=1e-3
    )
