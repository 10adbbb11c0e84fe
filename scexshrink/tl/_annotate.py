from collections.abc import Iterable, Mapping
from os import PathLike

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata.clusters.names import UNKNOWN, holds_own_names
from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.gene_lists import match_lists
from .._adata.core.genes import namings
from .._adata.core.objects import Entry
from .._adata.core.summing import summed
from .._engine.groups import Groups
from .._methods.markers.naming import LEAST_SCORE, list_scores
from .._utils.checks import listing
from .._utils.docs import documented
from .._utils.log import notify, progress
from ._lists import read_lists


@documented
def annotate(
    adata: AnnData,
    markers: Mapping[str, Iterable[str]] | pd.DataFrame | str | PathLike[str],
    *,
    groupby: str = "cluster_state",
    gene_symbols: str | None = None,
    layer: str | None = None,
    key_added: str = "cell_type",
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Name the states of :func:`cluster` from your lists of markers.

    Each state takes the name of the list that it shows best, so the lists decide how fine
    the types are. A state that shows none is `"unknown"`. A type without a list can still
    take the name of a close relative; see :doc:`/clusters`. Notices name the lists that no
    state took, and the genes that were not found.

    Parameters
    ----------
    {adata}
    markers
        Each type's genes, in any form that :func:`compare_gene_sets` takes. They are
        matched without regard to case. A gene with a negative weight speaks against a type.
    groupby
        The `obs` column with the groups to name, such as `"leiden"`.
    gene_symbols
        A `var` column with the names that the lists use, if `var_names` has others.
    {layer, key_added, check_values, copy}

    {Returns the copy, and sets}

    `obs[key_added]`
        The names, in the order of the lists. A cell without a group has none.
    `obs[f"{key_added}_score"]`
        How well the cell's group shows its best list, from 0 to 1. A name takes 0.35.
    `uns[key_added]`
        The parameters, the `lists`, and the `missing_genes`.

    {Examples on pbmc68k}
    >>> sx.pp.recipe(adata)
    >>> sx.tl.cluster(adata)
    >>> sx.tl.annotate(adata, {"B": ["MS4A1", "CD79A"], "NK": ["GNLY", "GZMB"]})
    >>> list(adata.obs["cell_type"].cat.categories)
    ['B', 'NK', 'unknown']
    """
    call = Call(adata, copy=copy, to_record=locals())
    call.claim(key_added, "annotate")
    score_key = f"{key_added}_score"
    if groupby in {key_added, score_key}:
        msg = f"The names would replace `obs[{groupby!r}]`. Choose another `key_added`."
        raise ValueError(msg)
    if not holds_own_names(adata, key_added):
        call.in_the_way += [("obs", key_added), ("obs", score_key)]
    labelled = arguments.groups(adata, groupby)
    labels = arguments.gene_labels(adata, gene_symbols)
    members = read_lists("markers", markers, labels)
    lists = match_lists(members, labels, namings(adata), 1)
    counts = call.counts(layer, check=check_values)

    with progress("naming the types"):
        survey, strata = summed(
            counts,
            labelled.limited_to,
            Groups.one(adata.n_obs),
            lambda strata: {"logs": strata.groups},
        )
    groups = strata.groups
    if len(groups) < 2:
        msg = (
            f"`obs[{groupby!r}]` has fewer than two groups with counts, and a marker shows "
            "only against other cells. Name the types of the whole sample."
        )
        raise ValueError(msg)
    found = pd.Series(lists.is_found).groupby(members["source"].to_numpy(), sort=False)
    means = survey.sums["logs"] / groups.sizes[:, None]
    scores = list_scores(means, lists.weights, found.mean().to_numpy(float))
    best = scores.max(axis=1)
    names = np.where(best >= LEAST_SCORE, lists.names[scores.argmax(axis=1)], UNKNOWN)

    missing = members["target"][~lists.is_found].unique()
    if len(missing):
        notify(f"These markers are not among the genes: {listing(missing)}.")
    unused = [name for name in lists.names if name not in names]
    if unused:
        notify(f"These lists matched no group: {listing(unused, len(unused))}.")
    in_order = [
        name for name in dict.fromkeys([*lists.names, UNKNOWN]) if name in names
    ]
    types = pd.Categorical(names, in_order).take(groups.codes, allow_fill=True)
    record = call.record(
        "annotate", {}, lists=lists.names, missing_genes=np.array(missing, object)
    )
    entries: list[Entry] = [
        ("obs", key_added, types),
        ("obs", score_key, np.append(best, np.nan)[groups.codes]),
        ("uns", key_added, record),
        ("uns", f"{key_added}_colors", None),  # these went by the former categories
    ]
    return call.commit(entries, f"{len(in_order)} names in obs[{key_added!r}]")
