"""Telling a study's samples from other copies of their cells."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from .._adata.core.whereabouts import holds_counts
from .._utils.types import Floats, Indices, Mask

#: So many cells of a matrix are looked for in the others. A smaller one is not compared.
_PROBES = 60
_FEWEST_CELLS = 10
#: A barcode, which may be in several parts; and the length from which it is a droplet's,
#: and so is not the same in two samples by design.
_BARCODE = r"([ACGT]{8,}(?:[_+][ACGT]{6,})*)"
_DROPLET_LETTERS = 14
#: χ² for each count of two cells. Independent molecules give at least 1, and the same
#: give 0.
_SAME_MOLECULES = 0.6
#: The depths of the same barcodes are correlated by less than the first of these in two
#: samples, and by more than the second in two kinds of counts of the same droplets.
_UNRELATED_DEPTHS = 0.45
_RELATED_DEPTHS = 0.8
#: A barcode with under this share of a cell's depth is an empty droplet.
_EMPTY = 0.1


class Cells:
    """The cells of one matrix, by their barcodes."""

    def __init__(self, adata: ad.AnnData) -> None:
        """Index the cells that have counts; other files may add to their names."""
        self.adata = adata
        self.has_counts = holds_counts(adata.X)
        totals = np.ravel(adata.X.sum(axis=1)) if self.has_counts else np.zeros(0)
        self.depth = np.nan_to_num(totals)
        rows = np.flatnonzero(self.depth > 0)
        names = pd.Series(adata.obs_names[rows], rows, object)
        barcodes = names.str.extract(_BARCODE)[0].astype(object)
        plain = names[barcodes.isna()]
        ends = r"[_:-]+[^_:-]*$", r"^[^_:-]*[_:-]+"
        shorter = [plain.str.replace(end, "", regex=True) for end in ends]
        keys = pd.concat(
            [barcodes.where(barcodes.notna(), names), *(s[s != plain] for s in shorter)]
        )
        #: Each name under which a cell may be found, with the cell's row.
        self.keys = pd.DataFrame({"key": keys.to_numpy(), "row": keys.index})
        # Cells are drawn by their depth, so that empty droplets hardly count.
        lots = np.random.default_rng(0).exponential(size=len(rows)) / self.depth[rows]
        self.probes = self.keys[: len(rows)].iloc[np.argsort(lots)[:_PROBES]]
        lengths = barcodes[self.probes["row"]].fillna("").map(len)
        self.has_droplets = bool((lengths >= _DROPLET_LETTERS).all())

    def _counts(self, rows: pd.Series[int], genes: Indices) -> Floats:
        counts = sparse.csr_array(self.adata.X[rows.to_numpy()])[:, genes]
        return np.abs(counts.toarray(), dtype=float)

    def differences_in(self, other: Cells) -> Floats:
        """Return each probed cell's χ² against the other's of its barcode, or 1."""
        pairs = self.probes.merge(other.keys, on="key")
        namings = [
            np.c_[each.var_names, each.var.filter(["gene_ids"])].astype(str).T
            for each in (self.adata, other.adata)
        ]
        shared = [
            np.intersect1d(*pair, return_indices=True) for pair in product(*namings)
        ]
        _, ours, theirs = max(shared, key=lambda found: len(found[0]))
        a = self._counts(pairs["row_x"], ours)
        b = other._counts(pairs["row_y"], theirs)
        with np.errstate(all="ignore"):
            n = a + b
            p = a.sum(axis=1, keepdims=True) / n.sum(axis=1, keepdims=True)
            squares = np.nansum((a - n * p) ** 2 / (n * p * (1 - p)), axis=1)
            chi = squares / np.count_nonzero(n, axis=1)
        known = pd.Series(chi).where(np.ravel((p > 0) & (p < 1)))
        least = known.groupby(pairs["row_x"]).min()
        return np.asarray(least.reindex(self.probes["row"]).fillna(1))

    def n_cells_beyond(self, others: Sequence[Cells]) -> int:
        """Return the number of its cells that the others lack, empty droplets aside."""
        theirs = pd.concat(other.keys["key"] for other in others)
        held = self.keys["row"][self.keys["key"].isin(theirs)]
        least = np.quantile(self.depth[held], 0.25)
        return int(np.count_nonzero(np.delete(self.depth, held) >= least))


def _shared_barcodes(matrices: Sequence[Cells]) -> pd.DataFrame:
    """Return the pairs of matrices of which the second has most of the first's probes.

    One join finds them all, so the time hardly grows faster than the number of matrices.
    """

    def with_depths(k: int, keys: pd.DataFrame) -> pd.DataFrame:
        return keys.assign(matrix=k, depth=np.log(matrices[k].depth[keys["row"]]))

    large = [k for k, each in enumerate(matrices) if len(each.probes) >= _FEWEST_CELLS]
    if not large:
        return pd.DataFrame()
    probes = pd.concat(with_depths(k, matrices[k].probes) for k in large)
    keys = pd.concat(
        with_depths(k, each.keys) for k, each in enumerate(matrices) if len(each.keys)
    )
    # Numbers take far less room than text in the join of many plates.
    known = pd.Index(probes["key"].unique())
    probes, keys = (
        t.assign(key=known.get_indexer(pd.Index(t["key"]))) for t in (probes, keys)
    )
    pairs = probes.merge(keys.drop(columns="row"), on="key").query(
        "matrix_x != matrix_y"
    )
    pairs = pairs.assign(product=pairs["depth_x"] * pairs["depth_y"])
    by_pair = pairs.groupby(["matrix_x", "matrix_y"])
    means = by_pair[["depth_x", "depth_y", "product"]].mean()
    spreads = by_pair[["depth_x", "depth_y"]].std(ddof=0).prod(axis=1)
    covariance = means["product"] - means["depth_x"] * means["depth_y"]
    n_found = by_pair["row"].nunique()
    # A barcode of several cells, as in joined samples, leaves the correlation unknown.
    is_known = (by_pair.size() == n_found) & (spreads > 1e-6)
    found = pd.DataFrame(
        {
            "n_found": n_found,
            "correlation": (covariance / spreads).where(is_known),
            "depth": np.exp(means["depth_y"]),
        }
    ).reset_index()
    n_probes = np.array([len(each.probes) for each in matrices])[found["matrix_x"]]
    return found.iloc[np.flatnonzero(found["n_found"] > n_probes / 2)]


def have_same_cells(
    matrices: Sequence[Cells], in_one_folder: Mask | None = None
) -> Mask:
    """Return matrices × matrices: whether one of two has most of the other's cells.

    Plates have the same barcodes in every sample, so the counts must be alike too. But
    droplets are the same whatever their counts, if the matrices are ``in_one_folder`` of a
    sample or their depths go together, as spliced and unspliced counts' do.
    """
    same = np.zeros((len(matrices), len(matrices)), bool)
    for pair in _shared_barcodes(matrices).to_dict("records"):
        i = pair["matrix_x"]
        j = pair["matrix_y"]
        first = matrices[i]
        second = matrices[j]
        is_near = in_one_folder is not None and in_one_folder[i, j]
        if first.has_droplets and (is_near or pair["correlation"] > _RELATED_DEPTHS):
            of_a_cell = np.median(second.depth[second.probes["row"]])
            same[i, j] = pair["depth"] > _EMPTY * of_a_cell
        if not (same[i, j] or same[j, i] or pair["correlation"] < _UNRELATED_DEPTHS):
            same[i, j] = np.mean(first.differences_in(second) < _SAME_MOLECULES) > 0.5
    return same | same.T
