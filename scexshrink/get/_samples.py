import pandas as pd
from anndata import AnnData

from .._adata.core.objects import own_copy
from .._adata.quality.record import read_quality
from .._utils.docs import documented


@documented
def samples(adata: AnnData) -> pd.DataFrame:
    """Return what :func:`scexshrink.pp.quality` found in each sample.

    The table is of all barcodes that it saw, also after the others are gone.

    Parameters
    ----------
    adata
        An object that went through that call.

    Returns
    -------
    A row for each sample, or the one row `"all"`.

    `barcodes`, `cell`, `empty`, `damaged`, `doublet`
        The number of barcodes, in all and by verdict.
    `tiny`
        The empty barcodes that their depth alone gave away, as most of a raw matrix's do.
    `median_depth`, `median_genes`, `median_mito_share`
        The medians of the sample's cells.
    `share_lost`
        The share that are no cells, among the barcodes that are not tiny.
    `failed`
        Whether that is over a third and over twice the median sample's, or the cells have
        under a third of the median sample's depth.

    {Examples on pbmc68k}
    >>> sx.pp.quality(adata, batch_key=())
    >>> sx.get.samples(adata)["barcodes"].tolist()
    [700]
    """
    table: pd.DataFrame = own_copy(read_quality(adata)["samples"])
    return table
