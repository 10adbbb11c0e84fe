"""What denoising finds for some genes: their values, and their batches' factors."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata.core import arguments
from .._adata.core.analysis import Analysis
from .._adata.core.objects import loaded, own_copy
from .._adata.denoising import denoise_counts, neighborhoods
from .._adata.integration.validity import read_embedding
from .._methods.denoising import capture_rates
from .._utils.docs import documented
from .._utils.log import progress


@documented
def denoised(
    adata: AnnData,
    genes: str | Sequence[str],
    *,
    key: str = "ca",
    layer: str | None = None,
    n_neighbors: int = 15,
    target_sum: float = 1.0,
    check_values: bool = True,
) -> AnnData:
    """Return the denoised proportions of some genes, ready for scanpy's plots.

    They are those columns of the layer that :func:`scexshrink.tl.denoise` writes, and
    need memory for these genes alone.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.tl.ca`, with its counts: dense,
        sparse, backed or dask. It is not changed.
    genes
        One or more of `var_names`.
    {key/cells, layer/recorded}
    n_neighbors
        The neighbours of each cell in the graph.
    {target_sum/denoised, check_values}

    Returns
    -------
    A new object with the proportions in `X`, in float32, and copies of `obs`, `obsm`,
    these genes' `var`, and the colours in `uns`.

    {Examples on pbmc68k}
    >>> sx.tl.ca(adata)
    >>> sx.get.denoised(adata, ["CD4", "CD8A"]).shape
    (700, 2)
    """
    embedding = read_embedding(adata, key)
    positions = arguments.gene_positions(adata, genes)
    counts = Analysis(adata).counts(layer, check=check_values, fit=embedding.fit.keys)
    cure = "Pass fewer genes."
    values = denoise_counts(embedding, counts, n_neighbors, positions, target_sum, cure)
    obsm = {name: own_copy(value) for name, value in adata.obsm.items()}
    palettes = (name for name in adata.uns if name.endswith("_colors"))
    uns = {name: copy(loaded(adata.uns[name])) for name in palettes}
    var = own_copy(adata.var).iloc[positions].copy()
    return AnnData(values, obs=own_copy(adata.obs), var=var, obsm=obsm, uns=uns)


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
    {key/added}
    layer
        The layer with the counts. `None` is wherever the embedding read them.
    n_neighbors
        The neighbours of each cell in the graph of like cells.
    {check_values}

    Returns
    -------
    Genes × batches. A gene's factors have a geometric mean of 1 over the cells.

    {Examples on pbmc68k}
    >>> adata.obs["sample"] = ["a", "b"] * 350
    >>> sx.pp.recipe(adata, "sample")
    >>> list(sx.get.batch_factors(adata, ["CD4", "CD8A"]))
    ['a', 'b']
    """
    embedding = read_embedding(adata, key)
    if not (embedding.integration and embedding.integration.batch_columns):
        msg = f"{key!r} has no batches taken out. Run `tl.integrate`, and pass its key."
        raise ValueError(msg)
    positions = None if genes is None else arguments.gene_positions(adata, genes)
    counts = Analysis(adata).counts(layer, check=check_values, fit=embedding.fit.keys)
    with progress("computing batch factors"):
        around = neighborhoods(embedding, counts, n_neighbors)
        factors = capture_rates(counts.table, around, positions)
    index = adata.var_names.copy() if positions is None else adata.var_names[positions]
    return pd.DataFrame(factors.T.astype(np.float64), index, list(around.batches.names))
