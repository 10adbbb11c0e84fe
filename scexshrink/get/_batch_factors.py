from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata.analysis import Analysis
from .._adata.inputs import arguments
from .._adata.steps.denoising import neighborhoods
from .._methods.denoising import capture_rates
from .._utils.docs import documented
from .._utils.log import progress


@documented
def batch_factors(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    key: str = "ca_integrated",
    layer: str | None = None,
    n_neighbors: int = 15,
    check_values: bool = True,
) -> pd.DataFrame:
    """Return what the integration took out of each gene.

    A factor says how much of a gene a batch shows, over what like cells of the average
    batch show; :func:`scexshrink.tl.denoise` divides by it. Where the batches differ in
    biology too, such as a treatment, its genes have the most unlike factors.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.tl.integrate`, with its counts:
        dense, sparse, backed or dask. It is not changed.
    genes
        One or more of `var_names`. `None` is all, and holds a sparse copy of the counts.
    key
        The `key_added` of that call.
    layer
        The layer with the counts. `None` is wherever the embedding read them.
    n_neighbors
        The neighbours of each cell in the graph of like cells.
    {check_values}

    Returns
    -------
    Genes × batches. A gene's factors have a geometric mean of 1 over the cells.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> adata.obs["sample"] = ["a", "b"] * 350
    >>> sx.pp.recipe(adata, "sample")
    >>> list(sx.get.batch_factors(adata, ["CD4", "CD8A"]))
    ['a', 'b']
    """
    analysis = Analysis(adata)
    embedding = analysis.embedding(key)
    if not (embedding.integration and embedding.integration.batch_columns):
        msg = f"{key!r} has no batches taken out. Run `tl.integrate`, and pass its key."
        raise ValueError(msg)
    positions = None if genes is None else arguments.gene_positions(adata, genes)
    counts = analysis.counts(layer, check=check_values, fit=embedding.fit)
    with progress("computing batch factors"):
        around = neighborhoods(embedding, counts, n_neighbors)
        factors = capture_rates(counts.table, around, positions)
    index = adata.var_names.copy() if positions is None else adata.var_names[positions]
    return pd.DataFrame(factors.T.astype(np.float64), index, list(around.batches.names))
