import os
import signal
import threading

import anndata as ad
import dask.array as da
import pytest
import scanpy as sc
from distributed import Client, LocalCluster
from tables import assert_same_cells

import scexshrink as sx
from scexshrink._engine.blocks import lazy
from scexshrink._methods.ca import residuals

pytestmark = pytest.mark.usefixtures("as_large")


def in_chunks(cells, rows=70):
    return ad.AnnData(da.from_array(cells.X, chunks=(rows, -1), asarray=False))


def test_coordinates_come_back_in_parts(cells, monkeypatch):
    monkeypatch.setattr(lazy, "_WAVE_ROWS", 200)
    chunked = sx.tl.ca(in_chunks(cells), 8, copy=True)
    assert_same_cells(chunked.obsm["X_ca"], sx.tl.ca(cells, 8, copy=True).obsm["X_ca"])


def test_a_graph_has_as_many_layers_for_any_number_of_chunks(cells):
    few, many = (lazy.open_dask(in_chunks(cells, n).X)._array().dask for n in (350, 2))
    assert len(many.layers) == len(few.layers)
    assert len(many) <= 175 * len(few)


def test_a_cluster_that_starts_empty_and_loses_a_worker(cells, monkeypatch):
    passes, gram_times, ticks = [], residuals.Residuals.gram_times, []

    def kill_in_the_second_pass(*arguments):
        passes.append(None)
        if len(passes) == 2:
            pids, held = client.run(os.getpid), client.has_what()
            os.kill(
                pids[max(held, key=lambda worker: len(held[worker]))], signal.SIGKILL
            )
        return gram_times(*arguments)

    expected, chunked = sx.tl.ca(cells, 8, copy=True), in_chunks(cells)
    monkeypatch.setattr(residuals.Residuals, "gram_times", kill_in_the_second_pass)
    monkeypatch.setattr(
        lazy, "start_pass", lambda n: ticks.append([n]) or (lambda: ticks[-1].append(1))
    )
    sc.settings.verbosity = "info"
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "threads_per_worker": 1,
    }
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        threading.Timer(0.5, cluster.scale, [2]).start()
        sx.tl.ca(chunked, 8)
    assert len(passes) > 2
    assert all(n_blocks == len(done) == 10 for n_blocks, *done in ticks)
    assert_same_cells(chunked.obsm["X_ca"], expected.obsm["X_ca"])
