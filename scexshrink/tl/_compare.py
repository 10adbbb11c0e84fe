from collections.abc import Iterable, Mapping, Sequence
from os import PathLike

import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.conditions.gene_sets import set_rows
from .._adata.conditions.genes import GeneComparison, gene_rows
from .._adata.conditions.pseudobulk import Experiment
from .._adata.conditions.request import Request
from .._adata.conditions.shares import compare_types
from .._adata.conditions.tables import whole_table
from .._adata.core.gene_lists import match_lists
from .._adata.core.genes import namings
from .._methods.conditions.gene_sets import FEWEST_GENES
from .._utils.docs import documented
from .._utils.log import progress
from .._utils.threads import one_blas_thread
from ._lists import read_lists


@documented
def compare_genes(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str | None = None,
    reference: str | float | None = None,
    covariates: str | Sequence[str] | None = None,
    interaction: str | tuple[str, str | float] | None = None,
    trend: bool = False,
    min_cells: int | None = None,
    ambient: bool = True,
    layer: str | None = None,
    mask_var: str | ArrayLike | None = None,
    gene_symbols: str | None = None,
    check_values: bool = True,
) -> pd.DataFrame:
    """Find the genes that change between conditions, in each type of cell.

    A type's counts are summed in each sample, and the samples are the replicates of a
    weighted linear model with limma's shrunk variances (Smyth 2004). The cells tell how
    noisy each sum is, and each gene is compared with the genes that hold steady;
    :doc:`/method` has the formulas. The design follows from the replicates, and one line
    says what it is. Others name the types whose design differs, and those that could not
    be tested.

    Parameters
    ----------
    adata
        Cells × genes, with counts: dense, sparse, backed or dask. It is not changed. The
        rows may also be samples, as in a bulk or 16S table.
    {condition_key, replicate_key, groupby/optional}
    {reference, covariates, interaction, trend, min_cells, ambient, layer}
    mask_var
        The genes to report, and to adjust together: the name of a boolean `var` column, or
        a boolean array. All genes still give the depth and the genes that hold steady.
    {gene_symbols, check_values}

    Returns
    -------
    A row for each type, condition, level and gene with about three counts in a sample.
    Each type's genes come in the order of their p-values.

    `group`, `condition`, `reference`, `names`
        The type, the two conditions, and the gene. For a trend, `condition` is the
        column's name and `reference` is empty.
    `logfoldchanges`, `lower`, `upper`
        log₂ of the condition over the reference, and the ends of its 95% interval, which
        can be infinite. For a trend it is the change for one unit, and for an interaction
        the effect at `level` over that at `base_level`.
    `scores`, `pvals`, `pvals_adj`
        The moderated t-test, and its Benjamini–Hochberg form within the type, condition
        and level.
    `mean_condition`, `mean_reference`
        The samples' mean counts per million. The two sides of a trend are the samples
        above the mean and the others.
    `n_condition`, `n_reference`, `n_paired`
        The numbers of replicates on each side, and on both.
    `ambient`
        The share of the gene's counts that is ambient RNA, on the side where it is higher.
        The means include those counts; the test and the fold change do not. It is NaN if
        none are expected.
    `level`, `base_level`
        The two levels, if there is an interaction.

    `attrs["params"]` has the arguments, the column that gave the `"replicates"`, the lines
    that were printed as `"design"`, and the types that were not tested as `"untested"`.

    {Examples on pbmc68k}
    >>> adata.obs["donor"] = list("abcdefg") * 100
    >>> adata.obs["treated"] = [False, True] * 350
    >>> sx.tl.compare_genes(adata, "treated", "donor")["n_condition"].unique().tolist()
    [7]
    """
    arguments = dict(locals())
    request = Request(
        condition_key=condition_key,
        replicate_key=replicate_key,
        groupby=groupby,
        reference=reference,
        covariates=covariates,
        interaction=interaction,
        trend=trend,
        min_cells=min_cells,
        ambient=ambient,
        layer=layer,
        mask_var=mask_var,
        gene_symbols=gene_symbols,
        check_values=check_values,
    )
    comparison = GeneComparison(Experiment.read(adata, request))
    with progress("comparing genes"), one_blas_thread():
        return comparison.table(gene_rows(comparison), arguments)


@documented
def compare_gene_sets(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    gene_sets: Mapping[str, Iterable[str]] | pd.DataFrame | str | PathLike[str],
    *,
    groupby: str | None = None,
    reference: str | float | None = None,
    covariates: str | Sequence[str] | None = None,
    interaction: str | tuple[str, str | float] | None = None,
    trend: bool = False,
    min_cells: int | None = None,
    ambient: bool = True,
    layer: str | None = None,
    mask_var: str | ArrayLike | None = None,
    gene_symbols: str | None = None,
    check_values: bool = True,
) -> pd.DataFrame:
    """Find the pathways that change between conditions, in each type of cell.

    A set's genes are compared with all other genes, in the fit of :func:`compare_genes`.
    Unlike a test on a ranked list, this allows for genes that rise and fall together from
    donor to donor, so it seldom finds a pathway between like groups of donors. One line
    says how many of the sets' genes were found.

    Parameters
    ----------
    {adata/unchanged, condition_key, replicate_key}
    gene_sets
        A dict of lists of genes, the path of a `.gmt` file, or a table with the columns
        `source`, `target` and perhaps `weight`, as decoupler's are. A gene with a negative
        weight falls when its set rises. A gene twice in a set counts once.
    {groupby/optional, reference, covariates, interaction, trend, min_cells, ambient, layer}
    mask_var
        The genes that may count for a set: the name of a boolean `var` column, or a
        boolean array. A set is still compared with all genes.
    gene_symbols
        A `var` column with the names that the sets use, if `var_names` has others.
    {check_values}

    Returns
    -------
    A row for each type, condition, level and set with five tested genes, in the order of
    their p-values. The columns are those of :func:`compare_genes`, without the intervals,
    the means and `ambient`, and with these:

    `names`, `n_genes`
        The set, and the number of its genes that were tested.
    `logfoldchanges`
        The weighted mean of its genes' log₂ fold changes.
    `leading_genes`
        The five genes that add most to its score, parted by commas.
    """
    arguments = dict(locals())
    request = Request(
        condition_key=condition_key,
        replicate_key=replicate_key,
        groupby=groupby,
        reference=reference,
        covariates=covariates,
        interaction=interaction,
        trend=trend,
        min_cells=min_cells,
        ambient=ambient,
        layer=layer,
        mask_var=mask_var,
        gene_symbols=gene_symbols,
        check_values=check_values,
    )
    experiment = Experiment.read(adata, request)
    members = read_lists("gene_sets", gene_sets, experiment.labels)
    comparison = GeneComparison(experiment)
    sets = match_lists(members, experiment.labels, namings(adata), FEWEST_GENES)
    with progress("comparing gene sets"), one_blas_thread():
        return comparison.table(set_rows(comparison, sets), arguments)


@documented
def compare_shares(
    adata: AnnData,
    condition_key: str,
    replicate_key: str,
    *,
    groupby: str = "cluster",
    reference: str | float | None = None,
    covariates: str | Sequence[str] | None = None,
    interaction: str | tuple[str, str | float] | None = None,
    trend: bool = False,
    steady: str | int | Sequence[str | int] | None = None,
) -> pd.DataFrame:
    """Find the types of cell that grow or shrink between conditions.

    Shares add up to one, so a type that grows makes all others seem to shrink. This is the
    test of :func:`compare_genes` on each sample's numbers of cells, which compares a type
    with the types that hold steady. If half of them change the same way, it cannot say
    which half did; it then warns, and `steady` decides.

    Parameters
    ----------
    adata
        An object whose rows are cells. Only `obs` is read, and nothing is changed.
    {condition_key, replicate_key, groupby/types}
    {reference, covariates, interaction, trend, steady}

    Returns
    -------
    A row for each type, condition and level, with the columns of :func:`compare_genes` but
    for `names`. The means are in percent of a sample's cells, and `pvals_adj` is adjusted
    over the types. `steady` says how far a type counted as holding steady, from 0 to 1. A
    type with too few cells has NaN for the test, and so has the only steady one.
    """
    arguments = dict(locals())
    request = Request(
        condition_key=condition_key,
        replicate_key=replicate_key,
        groupby=groupby,
        reference=reference,
        covariates=covariates,
        interaction=interaction,
        trend=trend,
        steady=steady,
    )
    comparison = compare_types(adata, request)
    return whole_table(
        comparison.rows,
        arguments,
        comparison.study.replicate_key,
        comparison.notice,
        comparison.untested,
    )
