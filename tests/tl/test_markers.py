import dense
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from tables import round_trip

import scexshrink as sx

KNOWN = {
    "pbmc3k": {"B": {"CD79A", "MS4A1"}, "NK": {"GNLY", "GZMB"}, "Platelet": {"PPBP"}},
    "baron_human1": {
        "alpha": {"GCG"}, "beta": {"INS"}, "delta": {"SST"},
        "gamma": {"PPY"}, "ductal": {"KRT19"},
    },
}  # fmt: skip


def test_scores_match_the_formula(adata):
    sx.tl.ca(adata, 10)
    sx.tl.markers(adata, "label")
    fitted = dense.ca(adata.X, 10, denoise=False)
    mean = fitted.cells[adata.obs["label"] == "type1"].mean(axis=0)
    wanted = fitted.genes * np.sqrt(fitted.inertia) @ mean / np.linalg.norm(mean)
    table = sc.get.rank_genes_groups_df(adata, "type1", key="ca_markers")
    assert list(table) == ["names", "scores"]
    assert table["scores"].is_monotonic_decreasing
    np.testing.assert_allclose(
        table.set_index("names")["scores"][adata.var_names], wanted, atol=1e-4
    )
    assert set(table["names"][:5]) == {f"g{j}" for j in range(5, 10)}


@pytest.mark.parametrize("file", ["a.h5ad", "a.zarr"])
def test_scanpys_plots_read_it_from_disk(adata, tmp_path, file):
    sx.tl.ca(adata)
    sx.tl.markers(adata, "label")
    top = adata.uns["ca_markers"]["names"]["type0"][0]
    adata = round_trip(adata, tmp_path / file)
    panels = sc.pl.rank_genes_groups(adata, key="ca_markers", n_genes=3, show=False)
    assert panels[0].texts[0].get_text() == top
    dots = sc.pl.rank_genes_groups_dotplot(
        adata, key="ca_markers", n_genes=3, dendrogram=False, show=False
    )
    assert dots["mainplot_ax"].get_xticklabels()[0].get_text() == top
    plt.close("all")


def test_groups_may_be_numbers_but_not_measurements(adata):
    sx.tl.ca(adata)
    adata.obs["cluster"] = adata.obs["label"].cat.codes
    assert sx.tl.markers(adata, "cluster", copy=True).uns["ca_markers"][
        "names"
    ].dtype.names == ("0", "1", "2")
    with pytest.raises(ValueError, match="measurements, not groups"):
        sx.tl.markers(adata, "ca_beta")
    assert "ca_markers" not in adata.uns


@pytest.mark.parametrize("name", KNOWN)
def test_known_markers_are_in_the_top_ten(real, name):
    adata = real(name)
    sx.tl.ca(adata)
    sx.tl.markers(adata, "label")
    for group, genes in KNOWN[name].items():
        assert genes <= set(adata.uns["ca_markers"]["names"][group][:10])
