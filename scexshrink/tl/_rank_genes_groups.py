from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.inputs import arguments
from .._adata.inputs.batch_key import (
    combined_batches,
    compared_within,
)
from .._adata.inputs.counts import LEFT_OUT
from .._adata.inputs.which_counts import find_counts
from .._adata.objects import require_writable, write_entries
from .._adata.records.common import claim_key, new_record
from .._adata.records.scanpy_keys import DrawnGroups, by_group, require_field_names
from .._adata.storable import storable_name
from .._engine.survey import Survey
from .._methods.markers.ranking import Comparison, Markers
from .._methods.markers.sums import GroupSums, group_sums
from .._utils.checks import listing, require_choice, require_count
from .._utils.log import info, notify, progress, warn
from .._utils.threads import in_threads, one_blas_thread
from .._utils.types import Array, Mask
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

    markers = list(results.values())
    orders = [np.argsort(-each.scores, kind="stable")[:n_genes] for each in markers]

    def ranked(columns: Iterable[Array], dtype: str) -> Array:
        return by_group(list(results), list(map(np.take, columns, orders)), dtype)

    return {
        "names": ranked([genes.to_numpy(object)] * len(markers), "O"),
        "scores": ranked((each.scores for each in markers), "f4"),
        "logfoldchanges": ranked((each.log_fold_changes for each in markers), "f4"),
        "pvals": ranked((each.p_values for each in markers), "f8"),
        "pvals_adj": ranked(
            (false_discovery_control(each.p_values) for each in markers), "f8"
        ),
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
    if genes.has_duplicates:  # scanpy joins `pts` to the ranking by name
        return {}
    own = {name: each.detected for name, each in results.items()}
    rest = {name: each.detected_in_rest for name, each in results.items()}
    tables = {"pts": own, "pts_rest": rest}
    if reference != "rest":
        tables = {"pts": own | {reference: next(iter(rest.values()))}}
    return {
        key: pd.DataFrame(table, genes.rename(None)) for key, table in tables.items()
    }


def with_counts(labels: pd.Categorical, survey: Survey) -> pd.Categorical:
    """Return labels without the empty cells, and without the groups that this empties."""
    return pd.Categorical(
        pd.Series(labels).where(survey.depth > 0)
    ).remove_unused_categories()


def compare_groups(
    sums: GroupSums,
    genes: Mask | None,
    groups: Sequence[int],
    reference: int | None = None,
) -> list[Markers]:
    """Return the markers of some groups, in the ``genes`` of a mask or in all."""
    with one_blas_thread():
        compare = partial(Comparison(sums, genes).markers, reference=reference)
        return list(in_threads(compare, groups))


def _warn_of_weak_results(
    results: dict[str, Markers], sizes: dict[str, float], genes: pd.Index
) -> None:
    if lone := [name for name in results if sizes[name] == 1]:
        warn(
            "These groups have one cell, so their markers and p-values are mostly "
            f"chance: {listing(lone)}. Merge them into others, or leave them out."
        )
    if pooled := [name for name, markers in results.items() if markers.pooled]:
        warn(
            "These groups share too few batches with the cells that they are compared "
            f"with, so all cells were taken as one batch: {listing(pooled)}. Their markers "
            "may be genes of their batches. Check which samples their cells come from."
        )
    if genes.has_duplicates:
        warn(
            "Some gene names are not unique: "
            f"{listing(genes[genes.duplicated()].unique()[:5])}. scanpy cannot tell "
            "such genes apart in a ranking, and `pts` is left out. Call "
            "`var_names_make_unique()`, and rank again."
        )


def rank_genes_groups(
    adata: AnnData,
    groupby: str,
    *,
    groups: str | Iterable[str | int] = "all",
    reference: str | int = "rest",
    batch_key: str | Sequence[str] | None = None,
    layer: str | None = None,
    mask_var: str | ArrayLike | None = None,
    n_genes: int | None = None,
    pts: bool = True,
    key_added: str = "rank_genes_groups",
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Find each group's markers from the counts, against the groups most like it.

    Against all other cells, two related types get the same markers. So a group is
    compared with each other group, and its nearest rivals count most. A gene scores high
    if it separates the group's cells from theirs, and if they have little of it. The
    values are those of :func:`scexshrink.pp.rarefy`, and every comparison gives the
    batches the same weights on both sides; :doc:`/method` has the formulas.

    The p-values treat each cell as an independent sample, and are too small for groups
    that came from clustering these cells. To test a treatment, see :doc:`/genes`.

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
        :func:`integrate` if it ran, and `()` takes none. Groups that share too few
        batches are compared over all their cells, with a warning.
    layer
        Where the counts are, as for :func:`ca`.
    mask_var
        The genes to rank: the name of a boolean `var` column, or a boolean array. The
        others still count in a cell's depth.
    n_genes
        How many genes to keep for each group. `None` is all.
    pts
        Store the share of cells with each gene. Pass `False` if you will rename the groups
        with `adata.rename_categories`, which leaves the old names in these tables.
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
        The genes by falling score, which lies in [−1, 1].
    `logfoldchanges`
        log₂ of the group's mean proportion over the rest's, within batches.
    `pvals`, `pvals_adj`
        Welch's test against the rest within batches, and its Benjamini–Hochberg form.
    `pts`, `pts_rest`
        The share of cells with each gene; left out if a group's name has a "/", since
        they could not be saved.

    If the object has one of our embeddings, it also sets the
    `uns[f"dendrogram_{groupby}"]` that scanpy's dot plot needs, unless one exists that fits
    the groups. scanpy cannot draw numbers or categories without cells. For such a column
    the ranking points to a copy as text, `obs[f"{groupby}_groups"]`.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.tl.rank_genes_groups(adata, "bulk_labels", groups=["CD19+ B"])
    >>> "CD79A" in adata.uns["rank_genes_groups"]["names"]["CD19+ B"][:3]
    True
    """
    require_writable(adata, copy=copy)
    claim_key(adata, key_added, "rank_genes_groups")
    if n_genes is not None:
        require_count("n_genes", n_genes)
    labels, reference = arguments.labels(adata, groupby), str(reference)
    columns = compared_within(adata, batch_key)
    batches = combined_batches(adata, columns)
    mask = arguments.gene_mask(adata, mask_var)
    counts = find_counts(adata, layer, check=check_values)

    with progress("ranking genes"):
        survey = survey_across(counts, batches, LEFT_OUT, full_depth=True)
        counted = with_counts(labels, survey)
        codes = {str(name): code for code, name in enumerate(counted.categories)}
        chosen = _chosen(list(codes), groups, reference, groupby)
        require_field_names(chosen, groupby, key_added)
        sums = group_sums(
            counts.table, survey, counted.codes, batches.codes, purpose="markers"
        )
    against = None if reference == "rest" else codes[reference]
    found = compare_groups(sums, mask, [codes[name] for name in chosen], against)
    results = dict(zip(chosen, found, strict=True))
    genes = adata.var_names if mask is None else adata.var_names[mask]
    _warn_of_weak_results(
        results, dict(zip(codes, sums.size.sum(axis=1), strict=True)), genes
    )

    drawn = DrawnGroups.of(adata, groupby, labels, list(codes))
    params = {
        "groupby": drawn.column,
        "reference": reference,
        "method": "t-test",
        "scoring": "effect against the nearest groups",
        "corr_method": "benjamini-hochberg",
        "use_raw": False,
        "counts_layer": counts.layer,
        "batch_key": ", ".join(columns) or None,
        "mask_var": mask_var,
    }
    record = new_record(
        "rank_genes_groups",
        params,
        target_depth=sums.target_depth,
        **_ranking(results, genes, n_genes),
        **(_detection(results, genes, reference) if pts else {}),
    )
    entries = [("uns", key_added, record), *drawn.entries(adata)]
    result = write_entries(adata, entries, copy=copy)
    info(f"    finished: added uns[{key_added!r}]")
    return result if copy else None
