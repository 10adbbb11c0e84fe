from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.genes import mitochondrial
from .._adata.core.links import batches_for_later_calls
from .._adata.core.objects import Entry
from .._adata.quality.barcodes import judge_barcodes
from .._adata.quality.captures import one_seed
from .._adata.quality.doublets import doublet_columns, require_one_capture
from .._adata.quality.record import KEY, VERDICTS, points, sample_table, soup_entries
from .._utils.checks import listing, require_flag
from .._utils.docs import documented
from .._utils.log import notify, progress, warn
from .._utils.messages import Argument, Message
from .._utils.types import Mask


@documented
def quality(
    adata: AnnData,
    batch_key: str | Sequence[str] | None = None,
    *,
    mito: str | Sequence[str] | ArrayLike | None = None,
    doublets: bool = True,
    gene_symbols: str | None = None,
    layer: str | None = None,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Tell cells from empty droplets, damaged cells and doublets, with no limit to choose.

    Each barcode is judged against the sound cells that it resembles, so a type that is
    small or rich in mitochondria stays; see :doc:`/quality-control`. Nothing is removed.
    A warning names a sample that seems to have failed.

    Parameters
    ----------
    adata
        A pipeline's called cells, or all its barcodes: dense, sparse, backed or dask.
    batch_key
        The `obs` column with the captures, as in :func:`doublets`. Each has a soup of its
        own.
    mito
        The mitochondrial genes: their names, a boolean `var` column, or a boolean array.
        `None` finds symbols such as `MT-CO1` in any case, and human and mouse Ensembl IDs.
    doublets
        Whether to run :func:`doublets` on the barcodes that are left.
    {gene_symbols, layer}
    rng
        The seed or generator for the groups of like cells, and for the doublets.
    {check_values, copy}

    {Returns the copy, and sets}

    `obs["quality"]`
        `"cell"`, `"empty"`, `"damaged"` or `"doublet"`. With `doublets=True`, the columns
        of :func:`doublets` are written too.
    `obs["mito_share"]`
        The share of mitochondrial counts, or NaN if there are no such genes.
    `varm["ambient"]`
        Genes × samples: the sums of the empty barcodes, where they have 20,000 molecules
        and the sample has no such column yet.
    `uns["quality"]`
        What :func:`scexshrink.get.samples` and :func:`scexshrink.pl.quality` show.

    {Examples on pbmc68k}
    >>> sx.pp.quality(adata, batch_key=())
    >>> adata = adata[adata.obs["quality"] == "cell"].copy()
    """
    call = Call(adata, copy=copy, to_record=locals())
    require_flag("doublets", doublets)
    call.claim(KEY, KEY)
    if not _has_our_verdicts(adata):
        call.in_the_way += [("obs", KEY), ("obs", "mito_share")]
    mito_genes = _mito_genes(adata, mito, gene_symbols)
    columns = call.batch_columns(call.samples(batch_key, "Judging each of"))
    captures = call.batches(columns)
    counts = call.counts(layer, check=check_values)
    seed = one_seed(rng)

    with progress("judging the barcodes"):
        survey = counts.survey(empty_cells=None)
        found = judge_barcodes(counts, survey, captures, mito_genes, seed)
        entries = soup_entries(counts, captures, found.empty)
    is_cell = ~(found.empty | found.damaged)
    called = {"empty": found.empty, "damaged": found.damaged}
    if doublets:
        if batch_key is None and not columns:
            require_one_capture(adata, is_cell)
        of_doublets = doublet_columns(
            call, counts, survey, captures, is_cell, None, seed
        )
        entries += [("obs", name, values) for name, values in of_doublets.items()]
        called["doublet"] = of_doublets["predicted_doublet"]
    codes = np.select(list(called.values()), list(map(VERDICTS.index, called)), 0)
    verdicts = pd.Categorical.from_codes(codes, pd.Index(VERDICTS))

    shares = found.mito_counts / np.where(survey.depth > 0, survey.depth, 1)
    if not mito_genes.any():
        shares[:] = np.nan
        cause = "No mitochondrial gene was found, so no cell can be judged as damaged."
        notify(
            Message(cause, " If they have other names, pass ", Argument("mito"), ".")
        )
    table = sample_table(captures, verdicts, found.tiny, survey, shares)
    _warn_of_failed_samples(table)
    record = call.record(
        KEY,
        {},
        samples=table,
        points=points(captures, verdicts, found.tiny, survey, shares),
        **(batches_for_later_calls(columns) if columns else {}),
    )
    own: list[Entry] = [("obs", KEY, verdicts), ("obs", "mito_share", shares)]
    summary = ", ".join(f"{table[name].sum():,} {name}" for name in VERDICTS)
    return call.commit([*own, *entries, ("uns", KEY, record)], summary)


def _has_our_verdicts(adata: AnnData) -> bool:
    """Know our own earlier columns, also after concatenating has dropped their record."""
    if not {KEY, "mito_share"} <= set(adata.obs.columns):
        return False
    return bool(arguments.column(adata, "obs", KEY).isin(VERDICTS).all())


def _mito_genes(
    adata: AnnData,
    mito: str | Sequence[str] | ArrayLike | None,
    gene_symbols: str | None,
) -> Mask:
    labels = arguments.gene_labels(adata, gene_symbols)
    if mito is None:
        return mitochondrial(adata, labels)
    given = arguments.as_list(mito)
    is_column = isinstance(mito, str) and mito not in labels
    if is_column or not all(isinstance(name, str) for name in given):
        return arguments.flags(adata, "mito", mito)
    mask = np.zeros(adata.n_vars, bool)
    if given:
        mask[arguments.gene_positions(adata, given, gene_symbols)] = True
    return mask


def _warn_of_failed_samples(table: pd.DataFrame) -> None:
    failed = table.index[table["failed"]]
    if len(failed):
        warn(
            f"These samples may have failed: {listing(failed)}. They lost far more "
            "barcodes than the others, or their cells are far shallower. Look at "
            "`pl.quality`, and check whether a result holds without them."
        )
