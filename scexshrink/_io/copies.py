"""Telling a study's samples from other copies of their cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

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
#: The counts of a plate are held against those of at most so many others.
_MOST_PAIRS = 4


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


def _shared_barcodes(
    matrices: Sequence[Cells],
) -> Iterator[tuple[int, int, float, float]]:
    """Yield the pairs of matrices of which the second has most of the first's probes.

    With them come the correlation of those barcodes' log depths, and their mean depth in
    the second. Plates all have the same wells, so only each one's likeliest pairs are
    yielded.
    """
    known = pd.Index(pd.concat(each.probes["key"] for each in matrices).unique())
    barcodes = [known.get_indexer(pd.Index(each.keys["key"])) for each in matrices]
    owners = np.repeat(np.arange(len(matrices)), list(map(len, barcodes)))
    columns = np.concatenate(barcodes)
    logs = np.log(np.concatenate([each.depth[each.keys["row"]] for each in matrices]))
    where: Any = columns[columns >= 0], owners[columns >= 0]
    n_cells, sums = (
        sparse.csr_array((values[columns >= 0], where), (len(known), len(matrices)))
        for values in (np.ones(len(logs)), logs)
    )
    for k, each in enumerate(matrices):
        if len(each.probes) < _FEWEST_CELLS:
            continue
        probes = known.get_indexer(pd.Index(each.probes["key"]))
        sizes = n_cells[probes].toarray()
        others = np.flatnonzero(np.count_nonzero(sizes, axis=0) > len(probes) / 2)
        others = others[others != k]
        sizes = sizes[:, others]
        is_absent = sizes == 0
        theirs = np.ma.array(
            sums[probes][:, others].toarray() / np.maximum(sizes, 1), mask=is_absent
        )
        ours = np.ma.array(
            np.log(each.depth[each.probes["row"]])[:, None] + 0 * sizes, mask=is_absent
        )
        spreads = ours.std(axis=0) * theirs.std(axis=0)
        covariances = (ours.anom(axis=0) * theirs.anom(axis=0)).mean(axis=0)
        # A barcode of several cells, as in joined samples, leaves the correlation unknown.
        is_known = np.asarray((sizes.max(axis=0) == 1) & (spreads > 1e-6))
        correlations = np.where(
            is_known, covariances / np.maximum(spreads, 1e-6), np.nan
        )
        depths = np.exp(theirs.mean(axis=0))
        likeliest = np.argsort(-np.nan_to_num(correlations, nan=1), kind="stable")
        for j in likeliest[: None if each.has_droplets else _MOST_PAIRS]:
            yield k, others[j], correlations[j], depths[j]


def have_same_cells(
    matrices: Sequence[Cells], in_one_folder: Mask | None = None
) -> Mask:
    """Return matrices × matrices: whether one of two has most of the other's cells.

    Plates have the same barcodes in every sample, so the counts must be alike too. But
    droplets are the same whatever their counts, if the matrices are ``in_one_folder`` of a
    sample or their depths go together, as spliced and unspliced counts' do.
    """
    same = np.zeros((len(matrices), len(matrices)), bool)
    for i, j, correlation, depth in _shared_barcodes(matrices):
        first = matrices[i]
        second = matrices[j]
        is_near = in_one_folder is not None and in_one_folder[i, j]
        if first.has_droplets and (is_near or correlation > _RELATED_DEPTHS):
            of_a_cell = np.median(second.depth[second.probes["row"]])
            same[i, j] = depth > _EMPTY * of_a_cell
        if not (same[i, j] or same[j, i] or correlation < _UNRELATED_DEPTHS):
            same[i, j] = np.mean(first.differences_in(second) < _SAME_MOLECULES) > 0.5
    return same | same.T
