from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata.inputs import arguments
from .._adata.inputs.batch_key import combined_batches, integrated_columns
from .._adata.inputs.which_counts import find_counts, recipe_in_force
from .._adata.objects import destination, require_writable
from .._adata.records.common import new_record, require_free_key
from .._adata.records.scanpy_keys import by_group, dendrogram, require_field_names
from .._adata.storable import storable_name
from .._methods.markers.ranking import Comparison, Markers
from .._methods.markers.sums import group_sums
from .._utils.checks import listing, require_choice, require_count
from .._utils.log import info, notify, progress, warn
from .._utils.threads import in_threads, one_blas_thread
from ._survey import survey_across


def _chosen(
    names: list[str], groups: object, reference: str, groupby: str
) -> list[str]:
    """Return the groups to rank, of the ``names`` that have cells with counts."""
    if len(names) < 2:
        msg = f"`obs[{groupby!r}]` needs two groups with counts. Pass another column."
        raise ValueError(msg)
    require_choice("reference", reference, ["rest", *names])
    chosen = names
    if not (isinstance(groups, str) and groups == "all"):
        listed = (
            [groups]
            if isinstance(groups, str) or not isinstance(groups, Iterable)
            else groups
        )
        chosen = list(dict.fromkeys(map(str, listed)))
        for name in set(chosen) - set(names):
            require_choice("group", name, names)
    chosen = [name for name in chosen if name != reference or reference == "rest"]
    if not chosen:
        msg = "`groups` names no group but the reference. Pass another, or 'all'."
        raise ValueError(msg)
    return chosen


def _ranking(
    results: dict[str, Markers], genes: pd.Index, n_genes: int | None
) -> dict[str, object]:
    """Return the entries of scanpy's record that list each group's genes by rank."""
    from scipy.stats import false_discovery_control

    groups, markers = list(results), list(results.values())
    orders = [np.argsort(-each.scores, kind="stable")[:n_genes] for each in markers]
    columns = {
        "names": ([genes.to_numpy(object)] * len(groups), "O"),
        "scores": ([each.scores for each in markers], "f4"),
        "logfoldchanges": ([each.log_fold_changes for each in markers], "f4"),
        "pvals": ([each.p_values for each in markers], "f8"),
        "pvals_adj": (
            [false_discovery_control(each.p_values) for each in markers],
            "f8",
        ),
    }
    return {
        name: by_group(
            groups, [v[order] for v, order in zip(values, orders, strict=True)], dtype
        )
        for name, (values, dtype) in columns.items()
    }


def _detection(
    results: dict[str, Markers], genes: pd.Index, reference: str
) -> dict[str, object]:
    """Return the entries of scanpy's record with the shares of cells that have a gene."""
    if odd := [name for name in [*results, reference] if storable_name(name) != name]:
        notify(
            f"`pts` is left out: it could not be saved with the groups {listing(odd)}."
        )
        return {}
    own = {name: each.detected for name, each in results.items()}
    rest = {name: each.detected_in_rest for name, each in results.items()}
    tables = {"pts": own, "pts_rest": rest}
    if reference != "rest":
        tables = {"pts": own | {reference: next(iter(rest.values()))}}
    return {
        key: pd.DataFrame(table, genes.rename(None)) for key, table in tables.items()
    }


def rank_genes_groups(
    adata: AnnData,
    groupby: str,
    *,
    groups: str | Iterable[str | int] = "all",
    reference: str | int = "rest",
    batch_key: str | Sequence[str] | None = None,
    layer: str | None = None,
    n_genes: int | None = None,
    key_added: str = "rank_genes_groups",
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Find each group's markers from the counts, against the groups most like it.

    Against all other cells, two related types get the same markers. So a group :math:`g`
    is compared with each other group :math:`h`, by Cohen's :math:`d` of the values of
    :func:`scexshrink.pp.rarefy` within batches, and a gene's score is

    .. math:: \sum_h a_{gh} \left(2 \Phi(d_{gh} / \sqrt{2}) - 1\right) \in [-1, 1].

    The weights :math:`a_{gh}` sum to 1, and fall with the square of the mean of the ten
    largest :math:`d_{gh}`. Of more than 50 other groups, the 50 nearest count.

    The p-values take cells for replicates, and are too small for groups that came from
    clustering these cells. Test a treatment on sums by sample; see :doc:`/genes`.

    Parameters
    ----------
    adata
        Cells × genes, with counts: dense, sparse, backed or dask.
    groupby
        The `obs` column with the groups. Cells without a group or without counts, and
        categories without cells, are left out.
    groups
        The groups to rank. The others still count as their rivals.
    reference
        `"rest"`, or the one group to compare with.
    batch_key
        The `obs` columns within whose batches groups are compared. `None` takes those of
        :func:`integrate` if it ran, and `()` takes none. Groups that share no batch are
        compared across batches.
    layer
        Where the counts are, as for :func:`ca`.
    n_genes
        How many genes to keep for each group. `None` is all.
    key_added
        Where the result goes in `uns`.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets `uns[key_added]`, which
    :func:`scanpy.get.rank_genes_groups_df` and scanpy's plots read:

    `names`, `scores`
        The genes by falling score.
    `logfoldchanges`
        log₂ of the group's mean proportion over the rest's, each with one molecule added.
    `pvals`, `pvals_adj`
        Welch's test against the rest within batches, and its Benjamini–Hochberg form.
    `pts`, `pts_rest`
        The share of cells with each gene; left out if a group's name has a "/", since
        they could not be saved.

    After :func:`scexshrink.pp.recipe`, it also sets the `uns[f"dendrogram_{groupby}"]`
    that scanpy's dot plot needs, from the recipe's embedding.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.tl.rank_genes_groups(adata, "bulk_labels", groups=["CD19+ B"])
    >>> "CD79A" in adata.uns["rank_genes_groups"]["names"]["CD19+ B"][:3]
    True
    """
    require_writable(adata, copy=copy)
    require_free_key(adata, key_added, "rank_genes_groups")
    if n_genes is not None:
        require_count("n_genes", n_genes)
    labels, reference = arguments.labels(adata, groupby), str(reference)
    if batch_key is None:
        columns = integrated_columns(adata)
    else:
        columns = arguments.names("batch_key", batch_key, or_none=True)
    batches = combined_batches(adata, columns)
    counts = find_counts(adata, layer, check=check_values)

    with progress("ranking genes"):
        survey = survey_across(counts, batches, "they are left out")
        counted = pd.Categorical(
            pd.Series(labels).where(survey.depth > 0)
        ).remove_unused_categories()
        names = [str(name) for name in counted.categories]
        chosen = _chosen(names, groups, reference, groupby)
        require_field_names(chosen, groupby, key_added)
        sizes = dict(
            zip(names, np.bincount(counted.codes[counted.codes >= 0]), strict=True)
        )
        if lone := [name for name in chosen if sizes[name] == 1]:
            warn(
                f"These groups have one cell, so their markers and p-values are mostly "
                f"chance: {listing(lone)}. Merge them into others, or leave them out."
            )
        sums = group_sums(counts.table, survey, counted.codes, batches.codes)
    codes = {name: code for code, name in enumerate(names)}
    with one_blas_thread():
        against = None if reference == "rest" else codes[reference]
        compare = partial(Comparison(sums).prepared().markers, reference=against)
        results = dict(
            zip(chosen, in_threads(compare, [codes[n] for n in chosen]), strict=True)
        )

    params = {
        "groupby": groupby,
        "reference": reference,
        "method": "t-test",
        "scoring": "effect against the nearest groups",
        "corr_method": "benjamini-hochberg",
        "use_raw": False,
        "counts_layer": counts.layer,
        "batch_key": ", ".join(columns) or None,
    }
    entries: dict[str, object] = {
        key_added: new_record(
            "rank_genes_groups",
            params,
            target_depth=sums.target_depth,
            **_ranking(results, adata.var_names, n_genes),
            **_detection(results, adata.var_names, reference),
        )
    }
    if (recipe := recipe_in_force(adata)) and recipe.obsm_key in adata.obsm:
        entries |= dendrogram(np.asarray(adata.obsm[recipe.obsm_key]), groupby, labels)
    result = destination(adata, copy=copy)
    for key, entry in entries.items():
        result.uns[key] = entry
    info(f"    finished: added uns[{key_added!r}]")
    return result if copy else None
