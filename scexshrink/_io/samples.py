"""Telling a study's samples from other copies of their cells, and joining them."""

from __future__ import annotations

from itertools import chain, product
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from .._adata.inputs.counts import holds_counts
from .._utils.checks import listing
from .._utils.log import report, warn
from .._utils.types import Floats, Indices
from .common import UnusableError
from .layouts import Candidate, ending_of, refuse_both

#: So many cells of a matrix are looked for in the others. A smaller one is not compared.
_PROBES = 60
_FEWEST_CELLS = 10
#: χ² for each count of two cells. Independent molecules give at least 1, and the same
#: give 0.
_SAME_MOLECULES = 0.6


class Sample:
    """The counts in one file, with its cells by barcode."""

    def __init__(self, source: Candidate, adata: ad.AnnData) -> None:
        """Index the cells that have counts; other files may add to their names."""
        self.source, self.adata = source, adata
        # A pipeline's own matrix goes first, and a saved analysis last.
        saved = ending_of(source.path) in {".h5ad", ".loom", ".zarr"}
        self.tier = 0 if source.cost is not None else 1 + saved
        totals = np.zeros(0) if adata.X is None else np.ravel(adata.X.sum(axis=1))
        self.depth = np.nan_to_num(totals)
        rows = np.flatnonzero(self.depth > 0)
        names = pd.Series(adata.obs_names[rows], rows, object)
        barcodes = names.str.extract("([ACGT]{8,})")[0].fillna(names).astype(object)
        plain = names[barcodes == names]
        ends = r"[_:-][^_:-]*$", r"^[^_:-]*[_:-]"
        shorter = [plain.str.replace(end, "", regex=True) for end in ends]
        keys = pd.concat([barcodes, *(some[some != plain] for some in shorter)])
        self.cells = pd.DataFrame({"key": keys.to_numpy(), "row": keys.index})
        # Cells are drawn by their depth, so that empty droplets hardly count.
        lots = np.random.default_rng(0).exponential(size=len(rows)) / self.depth[rows]
        self.probes = self.cells[: len(rows)].iloc[np.argsort(lots)[:_PROBES]]

    def _counts(self, rows: pd.Series[int], genes: Indices) -> Floats:
        counts = sparse.csr_array(self.adata.X[rows.to_numpy()])[:, genes]
        return np.abs(counts.toarray(), dtype=float)

    def differences_in(self, other: Sample) -> Floats:
        """Return each probed cell's χ² against the other's of its barcode, or 1."""
        result = pd.Series(1.0, self.probes["row"])
        overlap = self.probes["key"].isin(other.cells["key"]).mean()
        if len(result) >= _FEWEST_CELLS and overlap > 0.5:
            pairs = self.probes.merge(other.cells, on="key")
            namings = [
                np.c_[each.var_names, each.var.filter(["gene_ids"])].astype(str).T
                for each in (self.adata, other.adata)
            ]
            pairs_of_namings = product(*namings)
            shared = [np.intersect1d(*p, return_indices=True) for p in pairs_of_namings]
            _, ours, theirs = max(shared, key=lambda found: len(found[0]))
            a = self._counts(pairs["row_x"], ours)
            b = other._counts(pairs["row_y"], theirs)
            with np.errstate(all="ignore"):
                n = a + b
                p = a.sum(axis=1, keepdims=True) / (a + b).sum(axis=1, keepdims=True)
                squares = np.nansum((a - n * p) ** 2 / (n * p * (1 - p)), axis=1)
                chi = squares / np.count_nonzero(n, axis=1)
            known = pd.Series(chi).where(np.ravel((p > 0) & (p < 1)))
            result.update(known.groupby(pairs["row_x"]).min())
        return result.to_numpy()

    def overlaps(self, other: Sample) -> bool:
        """Return whether one of the two has most of the other's cells, with like counts."""
        both_ways = (self, other), (other, self)
        found = (a.differences_in(b) < _SAME_MOLECULES for a, b in both_ways)
        return any(each.sum() > len(each) / 2 for each in found)

    def only_repeats(self, others: list[Sample]) -> bool:
        """Return whether this adds nothing but droplets to the samples that it overlaps."""
        theirs = pd.concat(other.cells["key"] for other in others)
        held = self.cells["row"][self.cells["key"].isin(theirs)]
        extra, least = np.delete(self.depth, held), np.quantile(self.depth[held], 0.25)
        usual = np.median([other.adata.n_obs for other in others])
        if np.count_nonzero(extra >= least) > 0.1 * usual:
            return False
        first = others[0]
        same_size = len(others) == 1 and self.adata.n_obs < 1.1 * first.adata.n_obs
        if not same_size or self.tier > first.tier:
            return True
        return bool(np.median(first.differences_in(self)) < 1e-3)


def distinct(samples: list[Sample], folder: Path) -> list[Sample]:
    """Return the samples without those whose cells others have, or refuse a doubt."""
    # An analysis may have replaced its counts.
    if any(each.tier < 2 for each in samples):
        samples = [s for s in samples if s.tier < 2 or holds_counts(s.adata.X)]
    kept: list[Sample] = []
    for each in sorted(samples, key=lambda each: (each.tier, each.adata.n_obs)):
        if not (others := list(filter(each.overlaps, kept))):
            kept.append(each)
        elif not each.only_repeats(others):
            refuse_both([sample.source for sample in (*others, each)], folder)
    return kept


def join_samples(samples: dict[str, ad.AnnData]) -> ad.AnnData:
    """Return one study, with the features that all samples measured."""
    parts, (first, *others) = samples.values(), samples.values()
    if all("gene_ids" in p.var and p.var["gene_ids"].is_unique for p in parts):
        symbols = dict(zip(first.var["gene_ids"], first.var_names, strict=True))
        # An ID is the same gene, whatever a sample's genome calls it.
        for part in others:
            part.var_names = [symbols.get(i, f"{i} ") for i in part.var["gene_ids"]]
    column = "sample_file" if any("sample" in part.obs for part in parts) else "sample"
    barcodes = pd.Index([name for part in parts for name in part.obs_names])
    repeats = barcodes.has_duplicates
    joint = "-" if repeats else None
    study = ad.concat(samples, label=column, merge="first", index_unique=joint)
    for name in sorted({name for part in parts for name in part.obs} - set(study.obs)):
        values = [part.obs.get(name, [np.nan] * part.n_obs) for part in parts]
        study.obs[name] = pd.Series([*chain(*values)]).to_numpy()
    n_listed = len({name for part in parts for name in part.var_names})
    if study.n_vars < min(part.n_vars for part in parts) / 2:
        msg = (
            f"holds samples with only {study.n_vars:,} features in common: "
            f"{listing(samples)}. Pass the matrix of one, or a folder of like samples."
        )
        raise UnusableError(msg)
    report(
        f"Joined {len(samples)} samples, named in obs[{column!r}]: {listing(samples)}"
    )
    if repeats:
        report("Appended its sample to each cell's name, since barcodes repeat")
    if n_listed > study.n_vars:
        warn(
            f"Left out {n_listed - study.n_vars:,} features that some samples never "
            "measured."
        )
    return study
