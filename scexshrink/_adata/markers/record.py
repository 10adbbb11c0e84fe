"""A ranking of genes in the layout that scanpy reads, with the dendrogram that it draws."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import DTypeLike

from ..._engine.groups import Groups
from ..._methods.markers.ranking import Markers
from ..._utils.checks import listing
from ..._utils.log import notify, warn
from ..._utils.types import Array, Floats
from ..clusters.record import dendrogram_entry, dendrogram_of_renamed
from ..core.dependents import text_copy_of
from ..core.objects import Entry, loaded, moving_aside
from ..core.records import keys_of, kind_of
from ..core.storable import storable_name

#: The bytes in which HDF5 describes all fields of a table of records.
_HDF5_HEADER = 2**16 - 500
#: What one field takes of them, beside its name.
_BYTES_PER_FIELD = 60
#: More groups fit in no dot plot, and their dendrogram grows with their square.
_MOST_DRAWN = 200
#: The entry that marks the dendrogram of one of our rankings, which the next may replace.
_OF_A_RANKING = "of_scexshrink_ranking"


def by_group(
    groups: Sequence[str], columns: Sequence[Array], dtype: DTypeLike
) -> Array:
    """Return records with a field for each group, as a ranking of genes has them."""
    return np.rec.fromarrays(list(columns), dtype=[(name, dtype) for name in groups])


def require_field_names(groups: Sequence[str], groupby: str, key: str) -> None:
    """Refuse groups that cannot be the fields of a ranking, and warn of too many."""
    if not all(groups):
        msg = f"A group in `obs[{groupby!r}]` has an empty name. Rename it, or make it NaN."
        raise ValueError(msg)
    header = sum(_BYTES_PER_FIELD + len(name.encode()) // 8 * 8 + 8 for name in groups)
    if header > _HDF5_HEADER:
        warn(
            f"A ranking of {len(groups):,} groups in scanpy's layout is too wide for "
            f"HDF5. Save the object as .zarr, or delete `uns[{key!r}]` before writing "
            ".h5ad; `sc.get.rank_genes_groups_df` gives it as a table."
        )


def ranking_content(
    results: dict[str, Markers], genes: pd.Index, n_genes: int | None
) -> dict[str, object]:
    """Return the entries of scanpy's record that list each group's genes by rank."""
    from scipy.stats import false_discovery_control

    markers = list(results.values())
    orders = [np.argsort(-each.scores, kind="stable")[:n_genes] for each in markers]

    def ranked(columns: Iterable[Array], dtype: str) -> Array:
        return by_group(list(results), list(map(np.take, columns, orders)), dtype)

    p_values = [each.p_values for each in markers]
    return {
        "names": ranked([genes.to_numpy(object)] * len(markers), "O"),
        "scores": ranked((each.scores for each in markers), "f4"),
        "logfoldchanges": ranked((each.log_fold_changes for each in markers), "f4"),
        "pvals": ranked(p_values, "f8"),
        "pvals_adj": ranked(map(false_discovery_control, p_values), "f8"),
    }


def detection_content(
    results: dict[str, Markers], genes: pd.Index, reference: str
) -> dict[str, object]:
    """Return the entries of scanpy's record with the shares of cells that have a gene."""
    odd = [name for name in [*results, reference] if storable_name(name) != name]
    if odd:
        notify(f"`pts` is left out: it cannot be saved with the groups {listing(odd)}.")
        return {}
    if genes.has_duplicates:  # scanpy joins `pts` to the ranking by name
        return {}
    own = {name: each.detected for name, each in results.items()}
    rest = {name: each.detected_in_rest for name, each in results.items()}
    tables = {"pts": own, "pts_rest": rest}
    if reference != "rest":
        tables = {"pts": own | {reference: next(iter(rest.values()))}}
    return {key: pd.DataFrame(tables[key], genes.rename(None)) for key in tables}


def _dendrogram(column: str, groups: Groups, points: Floats) -> dict[str, Any] | None:
    """Return the dendrogram that scanpy would, of the groups' means among ``points``."""
    from scipy.cluster import hierarchy

    correlations = pd.DataFrame(groups.centroids(points).T).corr().to_numpy()
    if np.isnan(correlations).any():  # a mean with equal coordinates has no correlation
        return None
    distances = np.maximum(1 - correlations[np.triu_indices(len(groups), 1)], 0)
    linkage = hierarchy.linkage(distances, "complete")
    return dendrogram_entry(linkage, "complete", column, groups, points)


@dataclass(frozen=True)
class DrawnGroups:
    """The groups of a ranking, in a column that scanpy can draw.

    That takes text, with cells in every category. The user's column is never changed: if
    it is of another kind, the ranking points to a copy.
    """

    column: str
    labels: pd.Categorical
    is_copy: bool

    @classmethod
    def of(
        cls, adata: AnnData, groupby: str, labels: pd.Categorical, ranked: Sequence[str]
    ) -> DrawnGroups:
        """Return the ``labels`` of a column, of which the groups ``ranked`` have counts."""
        if list(labels.categories) == list(ranked):
            return cls(groupby, labels, is_copy=False)
        codes = pd.Index(ranked).get_indexer(pd.Index(map(str, labels.categories)))
        as_text: Any = pd.Categorical.from_codes(
            np.append(codes, -1)[labels.codes], pd.Index(ranked)
        )
        column = text_copy_of(groupby)
        earlier = keys_of(adata, "rank_genes_groups", "markers")
        ours = [adata.uns[key].get("params", {}).get("groupby") for key in earlier]
        while column in adata.obs and column not in ours:
            column += "_"
        return cls(column, as_text, is_copy=True)

    def _is_ordered_by(self, tree: Mapping[str, Any]) -> bool:
        names = list(loaded(tree.get("categories_ordered", ())))
        places = list(loaded(tree.get("categories_idx_ordered", ())))
        wanted = dict(enumerate(self.labels.categories))
        return dict(zip(places, names, strict=False)) == wanted

    def entries(self, adata: AnnData, obsm_key: str | None) -> Iterator[Entry]:
        """Yield the copy, and a dendrogram, without which a dot plot would run a PCA.

        ``obsm_key`` is the embedding that the dendrogram is of, if there is one.
        """
        if self.is_copy:
            notify(
                "scanpy draws only text with cells in every category, so the ranking "
                f"points to a copy of the groups in `obs[{self.column!r}]`."
            )
            yield "obs", self.column, self.labels
        key = f"dendrogram_{self.column}"
        names = tuple(self.labels.categories)
        drawable = 2 <= len(names) <= _MOST_DRAWN and storable_name(key) == key
        foreign = key in adata.uns and _OF_A_RANKING not in adata.uns[key]
        usable = foreign and drawable and self._is_ordered_by(adata.uns[key])
        if not obsm_key or not drawable or usable:
            return
        points = np.asarray(adata.obsm[obsm_key])
        groups = Groups(self.labels.codes, names)
        tree = dendrogram_of_renamed(adata, self.column, groups, points)
        tree = tree or _dendrogram(self.column, groups, points)
        if tree:
            if foreign and kind_of(adata, self.column) != "cluster":
                yield from moving_aside(adata, [("uns", key)])
            yield "uns", key, tree | {_OF_A_RANKING: True}
