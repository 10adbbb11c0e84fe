"""The picture of a run."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from anndata import AnnData
from matplotlib.figure import Figure

from .._adata.core.objects import moving_aside, write_entries
from .._io.writing import atomically
from .._utils.types import Floats
from ..pl._canvas import cell_colours, scatter_cells


def draw(adata: AnnData, key: str, colors: Sequence[str], path: Path) -> None:
    """Draw the first two axes, or the only one against zero, once for each column."""
    points = np.zeros((adata.n_obs, 2))
    points[:, : adata.obsm[key].shape[1]] = adata.obsm[key][:, :2]
    # Samples follow each other in the object, and the last would hide all others.
    order = np.random.default_rng(0).permutation(adata.n_obs)
    panels: list[str | None] = [*colors] or [None]
    figure = Figure(figsize=(6.4 * len(panels), 4.4), layout="constrained")
    name = "UMAP" if key == "X_umap" else "CA"
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for ax, color in zip(axes, panels, strict=True):
        scatter_cells(ax, cell_colours(adata, color)[order].copy(), points[order])
        ax.set(xlabel=f"{name} 1", ylabel=f"{name} 2")
        ax.set_title(color or "", parse_math=False)
    with atomically(path) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")


def add_layout(adata: AnnData, places: Floats) -> None:
    """Write ``obsm["X_umap"]``, and keep any earlier one."""
    write_entries(adata, moving_aside(adata, [("obsm", "X_umap")]))
    adata.obsm["X_umap"] = places
