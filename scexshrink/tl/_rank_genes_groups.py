from __future__ import annotations

from collections.abc import Iterable, Sequence

import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.summing import summed
from .._adata.markers.record import (
    DrawnGroups,
    detection_content,
    ranking_content,
    require_field_names,
)
from .._methods.markers.ranking import Comparison, Markers, marker_terms
from .._utils.checks import listing, require_choice, require_count
from .._utils.docs import documented
from .._utils.log import progress, warn

#: The ratio between two groups' shares of unmasked counts that draws a warning.
_UNLIKE_DEPTH = 1.1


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
        listed = arguments.as_list(groups)
        chosen = list(dict.fromkeys(map(str, listed)))
        for name in set(chosen) - set(names):
            require_choice("group", name, names)
    chosen = [name for name in chosen if name != reference or reference == "rest"]
    if not chosen:
        msg = "`groups` names no group but the reference. Pass another, or 'all'."
        raise ValueError(msg)
    return chosen


def _warn_of_weak_results(
    results: dict[str, Markers], sizes: dict[str, float], genes: pd.Index
) -> None:
    lone = [name for name in results if sizes[name] == 1]
    if lone:
        warn(
            "These groups have one cell, so their markers and p-values are mostly "
            f"chance: {listing(lone)}. Merge them into others, or leave them out."
        )
    if genes.has_duplicates:
        warn(
            "Some gene names are not unique: "
            f"{listing(genes[genes.duplicated()].unique()[:5])}. scanpy cannot tell "
            "such genes apart in a ranking, and `pts` is left out. Call "
            "`var_names_make_unique()`, and rank again."
        )


def _warn_of_confounding(
    results: dict[str, Markers], groupby: str, batch_columns: Sequence[str]
) -> None:
    confounded = [name for name, markers in results.items() if markers.confounded]
    if confounded:
        batches = ", ".join(f"adata.obs[{name!r}]" for name in batch_columns)
        warn(
            "These groups share too few batches with the cells that they are compared "
            f"with, so all cells were taken as one batch: {listing(confounded)}. "
            "Their markers may be genes of their batches. "
            f"`pd.crosstab(adata.obs[{groupby!r}], [{batches}])` shows where their cells "
            "come from."
        )


def _warn_of_masked_genes(shares: pd.Series[float]) -> None:
    """Warn if the masked genes take so unlike ``shares`` that all other genes differ."""
    if 1 - shares.min() > _UNLIKE_DEPTH * (1 - shares.max()):
        warn(
            f"The masked genes have {shares.max():.0%} of the counts in "
            f"{shares.idxmax()!r}, and {shares.min():.0%} in {shares.idxmin()!r}. They "
            "still count in the depth, so all other genes seem lower where they are "
            "high. If they are a contamination, cut them from the object, run "
            "`pp.recipe` on that if you use it, and rank again."
        )


@documented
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
    that came from clustering these cells. For a treatment, use :func:`compare_genes`.

    Parameters
    ----------
    {adata}
    groupby
        The `obs` column with the groups. Cells without a group or without counts, and
        categories without cells, are left out.
    groups
        The groups to rank. The others still count as their rivals.
    reference
        `"rest"`, or the one group to compare with.
    batch_key
        The `obs` columns within whose batches groups are compared. `None` is the batches of
        an earlier call, or else `obs["sample"]`, and `()` is none. Groups that share too
        few batches are compared over all their cells. A warning says if that may have
        chosen their markers.
    {layer}
    mask_var
        The genes to rank: the name of a boolean `var` column, or a boolean array. The
        others still count in a cell's depth, with a warning if their share differs much.
    n_genes
        How many genes to keep for each group. `None` is all.
    pts
        Store the share of cells with each gene. Pass `False` if you will rename the groups
        with `adata.rename_categories`, which leaves the old names in these tables.
    key_added
        Where the result goes in `uns`.
    {check_values, copy}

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

    {Examples on pbmc68k}
    >>> sx.tl.rank_genes_groups(adata, "bulk_labels", groups=["CD19+ B"])
    >>> "CD79A" in adata.uns["rank_genes_groups"]["names"]["CD19+ B"][:3]
    True
    """
    call = Call(adata, copy=copy, to_record=locals())
    call.claim(key_added, "rank_genes_groups")
    require_count("n_genes", n_genes, or_none=True)
    labelled = arguments.groups(adata, groupby)
    reference = str(reference)
    columns = call.batch_columns(batch_key)
    mask = arguments.gene_mask(adata, mask_var)
    batches = call.batches(columns)
    counts = call.counts(layer, check=check_values)

    with progress("ranking genes"):
        survey, strata = summed(counts, labelled.limited_to, batches, marker_terms)
    names = list(strata.groups.names)
    chosen = _chosen(names, groups, reference, groupby)
    require_field_names(chosen, groupby, key_added)
    against = None if reference == "rest" else names.index(reference)
    comparison = Comparison(strata, survey, mask)
    shares = pd.Series(comparison.masked_shares(), names)
    _warn_of_masked_genes(shares if against is None else shares[[*chosen, reference]])
    found = comparison.markers(list(map(names.index, chosen)), against)
    results = dict(zip(chosen, found, strict=True))
    genes = adata.var_names if mask is None else adata.var_names[mask]
    sizes = dict(zip(names, strata.groups.sizes, strict=True))
    _warn_of_weak_results(results, sizes, genes)
    _warn_of_confounding(results, groupby, columns)

    drawn = DrawnGroups.of(adata, groupby, arguments.labels(adata, groupby), names)
    params = {
        "groupby": drawn.column,
        "reference": reference,
        "method": "t-test",
        "scoring": "effect against the nearest groups",
        "corr_method": "benjamini-hochberg",
        "use_raw": False,
        "layer": None,  # scanpy would draw the values of this layer
        "counts_layer": counts.layer,
        "batch_key": ", ".join(columns) or None,
    }
    content = ranking_content(results, genes, n_genes)
    content |= detection_content(results, genes, reference) if pts else {}
    depth = survey.rarefied_depth
    record = call.record("rank_genes_groups", params, target_depth=depth, **content)
    entries = [
        ("uns", key_added, record),
        *drawn.entries(adata, call.current_embedding),
    ]
    return call.commit(entries, f"added uns[{key_added!r}]")
