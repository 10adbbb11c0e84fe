from collections.abc import Sequence

import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.analysis import Analysis
from .._adata.inputs import arguments
from .._adata.inputs.study import Study
from .._adata.objects import require_anndata
from .._adata.steps.conditions import gene_changes, share_changes
from .._utils.checks import require_count
from .._utils.docs import documented
from .._utils.log import progress
from .._utils.threads import one_blas_thread


@documented
def compare_genes(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str | None = None,
    reference: str | int | None = None,
    covariates: str | Sequence[str] | None = None,
    min_cells: int = 10,
    layer: str | None = None,
    mask_var: str | ArrayLike | None = None,
    gene_symbols: str | None = None,
    check_values: bool = True,
) -> pd.DataFrame:
    """Find the genes that change between conditions, in each type of cell.

    A type's counts are summed in each sample, and the samples are the replicates of a
    weighted linear model with limma's shrunk variances (Smyth 2004). The cells tell how
    noisy each sum is, and each gene is compared with the genes that hold steady;
    :doc:`/method` has the formulas. One line says what was compared, and one warning lists
    the types that could not be tested.

    Parameters
    ----------
    adata
        Cells × genes, with counts: dense, sparse, backed or dask. It is not changed. The
        rows may also be samples, as in a bulk or 16S table.
    {condition_key, replicate_key}
    groupby
        The `obs` column with the types. `None` takes all rows as one type, `"all"`.
    {reference, covariates}
    min_cells
        A sample with fewer cells of a type is left out for that type. This does not apply
        to a table with one row for each sample and type.
    {layer}
    mask_var
        The genes to use, as if the others were cut: the name of a boolean `var` column, or
        a boolean array.
    {gene_symbols, check_values}

    Returns
    -------
    A row for each type, condition and gene with three counts in the average sample. Each
    type's genes come in the order of their p-values.

    `group`, `condition`, `reference`, `names`
        The type, the two conditions, and the gene.
    `logfoldchanges`, `lower`, `upper`
        log₂ of the condition over the reference, and the ends of its 95% interval.
    `scores`, `pvals`, `pvals_adj`
        The moderated t-test, and its Benjamini–Hochberg form within the type and condition.
    `mean_condition`, `mean_reference`
        The samples' mean counts per million.
    `n_condition`, `n_reference`
        The numbers of samples used.

    Examples
    --------
    {pbmc68k}
    >>> adata.obs["donor"] = list("abcdefg") * 100
    >>> adata.obs["treated"] = [False, True] * 350
    >>> sx.tl.compare_genes(adata, "treated", "donor")["n_condition"].unique().tolist()
    [7]
    """
    analysis = Analysis(adata)
    require_count("min_cells", min_cells)
    keys = condition_key, replicate_key, groupby
    study = Study(adata, *keys, reference, covariates, of_cells=analysis.has_cells)
    genes = arguments.gene_mask(adata, mask_var)
    labels = arguments.gene_labels(adata, gene_symbols)
    counts = analysis.counts(layer, check=check_values)
    with progress("comparing genes"), one_blas_thread():
        return gene_changes(study, counts, genes, labels, min_cells)


@documented
def compare_shares(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str = "cluster",
    reference: str | int | None = None,
    covariates: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Find the types of cell that grow or shrink between conditions.

    Shares add up to one, so a type that grows makes all others seem to shrink. This is the
    test of :func:`compare_genes` on each sample's numbers of cells, which compares a type
    with the types that hold steady. If half of them change the same way, it cannot say
    which half did.

    Parameters
    ----------
    adata
        An object whose rows are cells. Only `obs` is read, and nothing is changed.
    {condition_key, replicate_key}
    groupby
        The `obs` column with the types.
    {reference, covariates}

    Returns
    -------
    A row for each type and condition, with the columns of :func:`compare_genes` but for
    `names`. The means are in percent of a sample's cells. A type with under three cells in
    the average sample has NaN for the test.
    """
    require_anndata(adata)
    keys = condition_key, replicate_key, groupby
    study = Study(adata, *keys, reference, covariates, of_cells=True)
    return share_changes(study, study.designs())
