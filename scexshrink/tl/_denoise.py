from anndata import AnnData

from .._adata.core.call import Call
from .._adata.denoising import denoise_counts
from .._adata.integration.validity import read_embedding
from .._utils.docs import documented


@documented
def denoise(
    adata: AnnData,
    *,
    key: str = "ca",
    layer: str | None = None,
    n_neighbors: int = 15,
    target_sum: float = 1.0,
    key_added: str = "denoised",
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Estimate each cell's proportions by shrinking it toward its neighbours.

    A cell with counts :math:`n` and depth :math:`N` gets

    .. math:: p_j = t_j \frac{1 + \phi_j n_j}{1 + \phi_j N t_j},

    where :math:`t` is the profile of the cells around it, and :math:`\phi_j` says how
    far gene :math:`j` strays from such profiles; see :doc:`/method`. The values are for
    plots. They are not independent between cells, so do not test them.

    With `key="ca_integrated"` the neighbours come from all batches, and the values are as
    the average batch would show them; see :func:`scexshrink.get.batch_factors`.

    The layer is dense. For a few genes, :func:`scexshrink.get.denoised` needs none.

    Parameters
    ----------
    adata
        An object that went through :func:`ca`, with its counts: dense, sparse, backed or
        dask.
    {key/cells, layer/recorded}
    n_neighbors
        The neighbours of each cell in the graph. A neighbourhood is two steps wide.
    {target_sum/denoised, key_added, check_values, copy}

    {Returns the copy, and sets}

    `layers[key_added]`
        The proportions, in memory and in float32. A row sums to about `target_sum`, or
        to 0 for an empty cell.
    `uns[key_added]`
        The parameters.

    {Examples on pbmc68k}
    >>> sx.tl.ca(adata)
    >>> sx.tl.denoise(adata)
    >>> bool((adata.layers["denoised"] > 0).all())
    True
    """
    call = Call(adata, copy=copy, to_record=locals())
    embedding = read_embedding(adata, key)
    counts = call.counts(layer, check=check_values, fit=embedding.fit.keys)
    call.claim_layer(key_added, "denoise", counts)

    cure = "`get.denoised(adata, genes)` needs memory only for the genes that you name."
    values = denoise_counts(embedding, counts, n_neighbors, None, target_sum, cure)

    record = call.record("denoise", {"layer": counts.layer})
    entries = [("layers", key_added, values), ("uns", key_added, record)]
    return call.commit(entries, f"added layers[{key_added!r}]")
