"""Results in the layouts that scanpy writes and reads."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import DTypeLike
from scipy import sparse

from ..._utils.log import warn
from ..._utils.types import Array
from ..storable import storable_name

#: HDF5 describes a table of records in 64 kB: so many bytes for a field, and its name.
_HDF5_HEADER, _BYTES_PER_FIELD = 2**16 - 500, 60
#: More groups fit in no dot plot, and their dendrogram grows with their square.
_MOST_DRAWN = 200


def write_neighbors(
    adata: AnnData,
    distances: sparse.csr_matrix,
    connectivities: sparse.csr_matrix,
    obsm_key: str,
) -> None:
    """Store a graph (cells × cells) that was found in the embedding ``obsm_key``."""
    adata.obsp["distances"], adata.obsp["connectivities"] = distances, connectivities
    adata.uns["neighbors"] = {
        "connectivities_key": "connectivities",
        "distances_key": "distances",
        "params": {
            "n_neighbors": int(distances.indptr[1]) + 1,
            "method": "umap",
            "random_state": 0,
            "metric": "euclidean",
            "use_rep": obsm_key,
        },
    }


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
    if (
        sum(_BYTES_PER_FIELD + len(name.encode()) // 8 * 8 + 8 for name in groups)
        > _HDF5_HEADER
    ):
        warn(
            f"A ranking of {len(groups):,} groups in scanpy's layout is too wide for "
            f"HDF5. Save the object as .zarr, or delete `uns[{key!r}]` before writing "
            ".h5ad; `sc.get.rank_genes_groups_df` gives it as a table."
        )


def dendrogram(
    points: Array, groupby: str, labels: pd.Categorical
) -> Mapping[str, object]:
    """Return the entries of ``uns`` by which scanpy's plots order the groups.

    Without them, a dot plot would first run a PCA on all genes. ``points`` is cells × axes.
    """
    import scanpy as sc

    if (
        not 2 <= len(labels.categories) <= _MOST_DRAWN
        or storable_name(groupby) != groupby
    ):
        return {}
    means = pd.DataFrame(points).groupby(pd.Series(labels), observed=True).mean()
    groups = AnnData(means.to_numpy(), obsm={"X_pca": means.to_numpy()})
    groups.obs[groupby] = pd.Categorical(
        means.index, labels.categories
    ).remove_unused_categories()
    with (
        suppress(ValueError),
        warnings.catch_warnings(),
    ):  # equal means have no correlation
        warnings.simplefilter("ignore")
        sc.tl.dendrogram(groups, groupby)
    return {
        key: {name: value for name, value in entry.items() if value is not None}
        for key, entry in groups.uns.items()
    }
