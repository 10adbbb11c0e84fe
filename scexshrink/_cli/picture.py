"""The picture of a run."""

from pathlib import Path

import numpy as np
from anndata import AnnData
from matplotlib.figure import Figure

from .._io.writing import atomically
from ..pl._canvas import cell_colours, scatter_cells


def draw(adata: AnnData, key: str, color: str | None, path: Path) -> None:
    """Draw the first two axes, or the only one against zero."""
    points = np.zeros((adata.n_obs, 2))
    points[:, : adata.obsm[key].shape[1]] = adata.obsm[key][:, :2]
    figure = Figure(figsize=(5, 4.2))
    ax = figure.subplots()
    scatter_cells(ax, cell_colours(adata, color), points)
    name = "UMAP" if key == "X_umap" else "CA"
    ax.set(xlabel=f"{name} 1", ylabel=f"{name} 2")
    ax.set_title(color or "", parse_math=False)
    with atomically(path) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")
