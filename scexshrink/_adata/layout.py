"""The UMAP that the command line and the report draw."""

from anndata import AnnData

from .._methods.layout import umap
from .._utils.types import Floats
from .core import arguments
from .core.analysis import Analysis


def layout_of(adata: AnnData, *groupings: str | None) -> Floats:
    """Return cells × 2, in which each group of the first column that is there shows."""
    column = next((name for name in groupings if name and name in adata.obs), None)
    groups = arguments.groups(adata, column) if column else None
    return umap(Analysis(adata).stored_graph(None).points, groups)
