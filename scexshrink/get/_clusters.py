from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.spatial.distance import cdist

from .._adata.inputs import arguments
from .._adata.inputs.batch_key import combined_batches, compared_within
from .._adata.inputs.counts import LEFT_OUT
from .._adata.inputs.which_counts import find_counts
from .._adata.objects import require_anndata
from .._engine.batches import Batches, members_of
from .._methods.clusters.evidence import Groups
from .._methods.clusters.pieces import centroids
from .._methods.clusters.tree import summed_graph
from .._methods.markers.contrast import TINY
from .._methods.markers.sums import group_sums
from .._utils.log import progress
from .._utils.types import Floats, Indices, Mask
from ..tl._cluster import genes_of, graph_of
from ..tl._rank_genes_groups import compare_groups, with_counts
from ..tl._survey import survey_across
from ._mixing import mixing_by_group

_N_MARKERS = 3


def _batch_columns(
    batches: Batches, members: Sequence[Indices], points: Floats, filled: Mask
) -> dict[str, object]:
    sizes = np.array(
        [np.bincount(batches.codes[m], minlength=len(batches)) for m in members]
    )
    return {
        "mixing": mixing_by_group(points, filled, batches, members),
        "largest_batch": [batches.names[b] for b in sizes.argmax(axis=1)],
        "batch_share": sizes.max(axis=1) / sizes.sum(axis=1),
    }


def clusters(
    adata: AnnData,
    groupby: str = "cluster",
    *,
    layer: str | None = None,
    batch_key: str | Sequence[str] | None = None,
    neighbors_key: str | None = None,
    check_values: bool = True,
) -> pd.DataFrame:
    """Return one row for each cluster, to judge it by.

    Parameters
    ----------
    adata
        An object with its counts and a graph, as for :func:`scexshrink.tl.cluster`. It is
        not changed.
    groupby
        Any `obs` column of groups, such as `"cluster_state"` or `"leiden"`.
    layer
        Where the counts are, as for :func:`scexshrink.tl.ca`.
    batch_key
        The `obs` columns with the samples. `None` takes those of
        :func:`scexshrink.tl.integrate` if it ran, and `()` takes none.
    neighbors_key
        The `key_added` of :func:`scanpy.pp.neighbors`, for another graph than the default.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.

    Returns
    -------
    A table with these columns. The last three are there only with batches.

    `cells`, `median_depth`
        Its number of cells, and their median number of counts. A cluster far below the
        others may be damaged cells, and one far above may be doublets.
    `markers`
        Its first three genes by :func:`scexshrink.tl.rank_genes_groups`.
    `nearest`, `evidence`
        The nearest cluster, and how far the counts of the two differ. Below 1.1, noise
        could explain the difference.
    `weight_leaving`
        The share of its cells' weight in the graph that goes to other clusters. It is about
        0.01 for a distinct type, and 0.05 or more for a cut through a gradient. A cluster
        of few cells has more, since each cell has 15 neighbours.
    `mixing`
        How well its batches mix, as in :func:`mixing`.
    `largest_batch`, `batch_share`
        The batch that most of its cells come from, and their share.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.pp.recipe(adata)
    >>> "CD79A" in sx.get.clusters(adata, "bulk_labels")["markers"]["CD19+ B"]
    True
    """
    require_anndata(adata)
    if groupby == "cluster" and groupby not in adata.obs:
        msg = (
            "There is no `obs['cluster']`. Run `tl.cluster` first, or pass another "
            "column."
        )
        raise ValueError(msg)
    labels = arguments.labels(adata, groupby)
    counts = find_counts(adata, layer, check=check_values)
    batches = combined_batches(adata, compared_within(adata, batch_key))
    with progress("describing the clusters"):
        survey = survey_across(counts, batches, LEFT_OUT, full_depth=True)
        graph, counted = graph_of(adata, neighbors_key), with_counts(labels, survey)
        codes = counted.codes
        names = pd.Index(counted.categories.astype(str), name=groupby)
        if names.empty:
            msg = (
                f"No cell with counts has a group in `obs[{groupby!r}]`. Pass another "
                "column."
            )
            raise ValueError(msg)
        members = members_of(codes, len(names))
        links = summed_graph(graph.weights, codes)
        degree = graph.weights.sum(axis=1, dtype=np.float64)
        columns: dict[str, object] = {
            "cells": [len(some) for some in members],
            "median_depth": [np.median(survey.depth[some]) for some in members],
            "markers": "",
            "nearest": None,
            "evidence": np.nan,
            "weight_leaving": [
                max(1 - links[g, g] / max(degree[some].sum(), TINY), 0)
                for g, some in enumerate(members)
            ],
        }
        if len(names) > 1:
            sums = group_sums(
                counts.table, survey, codes, batches.codes, purpose="markers"
            )
            genes = genes_of(adata, graph, survey)
            centres = centroids(graph.points, codes)
            columns["markers"] = [
                ", ".join(
                    adata.var_names[genes][
                        np.argsort(-each.scores, kind="stable")[:_N_MARKERS]
                    ]
                )
                for each in compare_groups(sums, genes, range(len(names)))
            ]
            distances, groups = cdist(centres, centres), Groups(sums, genes)
            np.fill_diagonal(distances, np.inf)
            others = distances.argmin(axis=1)
            columns["nearest"] = list(names[others])
            columns["evidence"] = [
                groups.split(*pair).evidence() for pair in enumerate(others)
            ]
        if len(batches) > 1:
            columns |= _batch_columns(batches, members, graph.points, survey.depth > 0)
    return pd.DataFrame(columns, names)
