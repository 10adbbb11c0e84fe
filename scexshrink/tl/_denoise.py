import numpy as np
from anndata import AnnData

from .._adata.inputs.batch_key import combined_batches
from .._adata.inputs.counts import NO_VALUES, Counts
from .._adata.inputs.which_counts import find_counts, n_vars_on_record
from .._adata.objects import destination, require_writable
from .._adata.records.common import claim_key, kind_of, new_record
from .._adata.records.embedding import Embedding, warn_if_moved
from .._adata.records.validity import require_ca, require_same_counts
from .._methods.denoising import Neighborhoods, denoised
from .._utils.checks import require_count, require_positive
from .._utils.log import info, progress, warn
from .._utils.memory import require_memory
from .._utils.types import Floats, Indices
from ._survey import first_pass, reviewed_survey


def neighborhoods(
    embedding: Embedding, counts: Counts, n_neighbors: int
) -> Neighborhoods:
    """Return the cells around each cell, once the counts are known to be its own."""
    fit, record = embedding.fit, embedding.integration
    require_ca(fit, "give the neighbours for denoising")
    require_count("n_neighbors", n_neighbors)
    batches = combined_batches(counts.adata, record.batch_columns if record else ())
    if record is None:
        warn_if_moved(counts.adata, fit)
    survey = reviewed_survey(counts, NO_VALUES, full_depth=True)
    if fit.genes.complete:
        masked = (survey.used & ~fit.genes.used).any()
        same_genes = not masked and not counts.adata.n_vars < n_vars_on_record(
            counts.adata
        )
        embedded = survey if same_genes else first_pass(counts, genes=fit.genes.used)
        require_same_counts(fit, embedded.depth, counts.name)
    placed = (fit.cells.mass > 0) & (survey.depth > 0)
    if (most := int(placed.sum()) - 1) < 1:
        msg = "Fewer than two cells have counts. It takes two to have a neighbour."
        raise ValueError(msg)
    if n_neighbors > most:
        warn(
            f"A cell has only {most} others, so all of them are its neighbours. Pass "
            f"`n_neighbors={most}` or fewer."
        )
    points = fit.cells.coordinates
    return Neighborhoods.around(
        points, placed, survey.depth, batches, min(n_neighbors, most)
    )


def denoise_counts(
    embedding: Embedding,
    counts: Counts,
    n_neighbors: int,
    genes: Indices | None,
    cure: str,
) -> Floats:
    """Return proportions as cells × the genes at the positions ``genes``, or × all."""
    n_cells, n_genes = counts.matrix.shape
    n_genes = n_genes if genes is None else len(genes)
    require_memory(
        4.8 * n_cells * n_genes,  # float32, and a fifth more for the parts under way
        f"Denoising fills every zero, so {n_cells:,} × {n_genes:,} values",
        cure,
    )
    with progress("denoising"):
        around = neighborhoods(embedding, counts, n_neighbors)
        return denoised(counts.table, around, genes)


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
    key
        `"ca"`, `"ca_integrated"`, or the `key_added` of either call.
    layer
        The layer with the counts. `None` is wherever that call read them.
    n_neighbors
        The neighbours of each cell in the graph. A neighbourhood is two steps wide.
    target_sum
        What a cell's values over all genes add up to. `1e4` gives counts per 10,000,
        which read better on a colour bar than proportions.
    key_added
        Where the results go.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `layers[key_added]`
        The proportions, in memory and in float32. A row sums to about `target_sum`, or
        to 0 for an empty cell.
    `uns[key_added]`
        The parameters.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.tl.ca(adata)
    >>> sx.tl.denoise(adata)
    >>> bool((adata.layers["denoised"] > 0).all())
    True
    """
    require_writable(adata, copy=copy)
    embedding = Embedding.read(adata, key)
    require_positive("target_sum", target_sum)
    counts = find_counts(adata, layer, check=check_values, fit=embedding.fit)
    counts.require_no_overwrite(key_added, ours=kind_of(adata, key_added) == "denoise")
    claim_key(adata, key_added, "denoise", also=[("layers", key_added)])
    cure = "`get.denoised(adata, genes)` needs memory only for the genes that you name."
    values = denoise_counts(embedding, counts, n_neighbors, None, cure)
    values *= np.float32(target_sum)

    result = destination(adata, copy=copy)
    result.layers[key_added] = values
    params = {
        "key": key,
        "layer": counts.layer,
        "n_neighbors": n_neighbors,
        "target_sum": target_sum,
    }
    result.uns[key_added] = new_record("denoise", params)
    info(f"    finished: added layers[{key_added!r}]")
    return result if copy else None
