import measures
import numpy as np
import pytest
from atlas import read_labelled
from conftest import shared_file
from routes import ca_route, log_route


def test_the_measures_on_a_known_layout():
    points = np.r_[np.arange(16), 1000 + np.arange(16)][:, None].astype(float)
    near, sides = measures.neighbours(points), np.arange(32) < 16
    assert measures.purity(near, sides) == 1
    assert measures.mixing(near, sides) == 0
    assert measures.mixing(near, np.arange(32) % 2) == pytest.approx(16 / 15)


def test_better_neighbours_than_the_log_route_at_uneven_depth():
    adata = read_labelled(shared_file("data/pbmc_facs.h5ad"))
    adata, half = measures.thin_half(adata, seed=0)
    ours, theirs = (
        measures.neighbours(route(adata)) for route in (ca_route, log_route)
    )
    labels = adata.obs["label"]
    assert measures.purity(ours, labels) > measures.purity(theirs, labels) + 0.1
    assert measures.mixing(ours, half) > measures.mixing(theirs, half)


@pytest.mark.parametrize("name", ["baron_human1", "pancreas_2tech"])
def test_rarefying_leaves_little_trace_of_depth(name):
    adata, half = measures.thin_half(read_labelled(shared_file(f"data/{name}.h5ad")), 0)
    near = measures.neighbours(ca_route(adata, flavor="rarefied"))
    assert measures.mixing(near, half) >= 0.92
    assert measures.purity(near, adata.obs["label"]) >= 0.95


def test_batch_key_mixes_two_protocols():
    adata = read_labelled(shared_file("data/cellbench_rnamix.h5ad"))
    apart, together = (
        measures.neighbours(ca_route(adata, batch_key=key)) for key in (None, "batch")
    )
    assert measures.mixing(apart, adata.obs["batch"]) < 0.05
    assert measures.mixing(together, adata.obs["batch"]) >= 0.6
    assert measures.purity(together, adata.obs["label"]) >= 0.95
