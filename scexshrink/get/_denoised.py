from collections.abc import Sequence
from copy import copy

import numpy as np
from anndata import AnnData

from .._adata.analysis import Analysis
from .._adata.inputs import arguments
from .._adata.objects import loaded, own_copy
from .._adata.steps.denoising import denoise_counts
from .._utils.checks import require_positive
from .._utils.docs import documented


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
    key
        `"ca"`, `"ca_integrated"`, or the `key_added` of either call.
    layer
        The layer with the counts. `None` is wherever that call read them.
    n_neighbors
        The neighbours of each cell in the graph.
    target_sum
        What a cell's values over all genes add up to. `1e4` gives counts per 10,000,
        which read better on a colour bar than proportions.
    {check_values}

    Returns
    -------
    A new object with the proportions in `X`, in float32, and copies of `obs`, `obsm`,
    these genes' `var`, and the colours in `uns`.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.tl.ca(adata)
    >>> sx.get.denoised(adata, ["CD4", "CD8A"]).shape
    (700, 2)
    """
    analysis = Analysis(adata)
    embedding = analysis.embedding(key)
    positions = arguments.gene_positions(adata, [] if genes is None else genes)
    require_positive("target_sum", target_sum)
    counts = analysis.counts(layer, check=check_values, fit=embedding.fit)
    values = denoise_counts(
        embedding, counts, n_neighbors, positions, "Pass fewer genes."
    )
    values *= np.float32(target_sum)
    return AnnData(
        values,
        obs=own_copy(adata.obs),
        var=own_copy(adata.var).iloc[positions].copy(),
        obsm={name: own_copy(value) for name, value in adata.obsm.items()},
        uns={
            n: copy(loaded(value))
            for n, value in adata.uns.items()
            if n.endswith("_colors")
        },
    )
