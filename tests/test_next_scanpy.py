"""The package under scanpy's preview of its next defaults."""

import re
from pathlib import Path

import numpy as np
import pytest
import scanpy as sc
from tables import simulate

import scexshrink as sx

pytestmark = [
    pytest.mark.dependencies,
    pytest.mark.skipif(not hasattr(sc, "Preset"), reason="needs scanpy 1.13"),
]


def test_the_packaged_cells_the_plots_and_a_dendrogram():
    wanted = sx.datasets.pbmc68k()
    with sc.settings.preset.override(sc.Preset.ScanpyV2Preview):
        adata = sx.datasets.pbmc68k()
        np.testing.assert_array_equal(adata.X.toarray(), wanted.X.toarray())
        sx.pp.recipe(adata)
        sx.tl.cluster(adata)
        sx.tl.rank_genes_groups(adata, "bulk_labels")
        assert sx.pl.tree(adata, show=False).lines
        assert sx.pl.biplot(adata, color="cluster", show=False).get_legend()
    assert len(adata.uns["dendrogram_bulk_labels"]["categories_ordered"]) == 10


def test_the_advised_call_is_not_deprecated_and_components_are_found():
    adata = sx.tl.ca(simulate(300), copy=True)
    with pytest.raises(ValueError, match=r"sc.pp.neighbors\(adata, use='obsm.X_ca'\)"):
        sx.tl.cluster(adata)
    sx.pp.recipe(adata)
    sc.pp.pca(adata, out="obsm.pca")
    sc.pp.neighbors(adata, method="gauss")
    sx.tl.cluster(adata)
    assert adata.obs["cluster"].nunique() == 3


@pytest.mark.filterwarnings("ignore:.* is non-interactive")
@pytest.mark.parametrize(
    ("page", "word", "column"),
    [
        ("quality-control", "pp.quality", "quality"),
        ("from-scanpy", "paga", "dpt_pseudotime"),
    ],
)
def test_the_manuals_lines_for_scanpy(page, word, column):
    text = (Path(__file__).parents[1] / "docs" / f"{page}.md").read_text(
        encoding="utf-8"
    )
    (block,) = (
        b for b in re.findall(r"```python\n(.*?)```", text, re.DOTALL) if word in b
    )
    adata = sx.datasets.pbmc68k()
    adata.obs_names = [f"cell{k}" for k in range(adata.n_obs)]  # of one capture
    names = {"adata": adata, "np": np, "sc": sc, "sx": sx}
    with sc.settings.preset.override(sc.Preset.ScanpyV2Preview):
        if page == "from-scanpy":
            sx.pp.recipe(adata)
            sx.tl.cluster(adata)
        exec(block, names)
    assert column in names["adata"].obs
