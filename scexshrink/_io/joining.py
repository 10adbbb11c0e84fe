"""Joining samples into one study."""

import gc
from collections.abc import Sequence
from itertools import chain

import anndata as ad
import numpy as np
import pandas as pd

from .._adata.core.genes import are_positions, without_versions
from .._utils.checks import listing
from .._utils.log import report, warn
from .common import UnusableError, make_genes_unique


def _bare(names: "pd.Index[str]") -> "pd.Index[str]":
    bare = without_versions(names)
    return bare if bare.is_unique else names


def _gene_keys(parts: Sequence[ad.AnnData]) -> "list[pd.Index[str]]":
    """Return what tells each sample's genes apart: their IDs if all have some, else names.

    An ID is the same gene, whatever a sample's genome calls it, and in any version.
    """
    if all("gene_ids" in part.var for part in parts):
        ids = [pd.Index(part.var["gene_ids"]).astype(str) for part in parts]
        if all(own.is_unique and not are_positions(own) for own in ids):
            ids = list(map(_bare, ids))
            if all(own.isin(ids[0]).any() for own in ids):  # they are IDs of one kind
                return ids
    return [_bare(part.var_names) for part in parts]


def _align_genes(parts: list[ad.AnnData], names: Sequence[str]) -> int:
    """Cut each part to the shared genes, one at a time; return how many are left out."""
    for part in parts:
        make_genes_unique(part)
    if all(part.var.equals(parts[0].var) for part in parts):
        return 0
    keys = _gene_keys(parts)
    shared = keys[0]
    for key in keys[1:]:
        shared = shared[shared.isin(key)]
    if len(shared) < min(map(len, keys)) / 2:
        msg = (
            f"holds samples with only {len(shared):,} features in common: "
            f"{listing(names)}. Pass the matrix of one, or samples that were counted on "
            "one genome."
        )
        raise UnusableError(msg)
    for k, key in enumerate(keys):
        if not key.equals(shared):
            parts[k] = parts[k][:, key.get_indexer(shared)].copy()
        parts[k].var_names = parts[0].var_names
    gc.collect()  # in anndata 0.13 the uncut parts refer to themselves, and would stay
    return len(set(chain(*keys))) - len(shared)


def join_samples(
    parts: list[ad.AnnData], names: Sequence[str], column: str
) -> ad.AnnData:
    """Return one study, with the features that all measured. ``parts`` is used up.

    Parts of one name, such as a sample's lanes, are one sample.
    """
    n_left_out = _align_genes(parts, names)
    libraries = ad.utils.make_index_unique(pd.Index(names))
    cell_names = pd.Index([name for part in parts for name in part.obs_names])
    repeats = cell_names.has_duplicates
    study = ad.concat(
        parts, keys=libraries, merge="first", index_unique="-" if repeats else None
    )
    for name in sorted({name for part in parts for name in part.obs} - set(study.obs)):
        values = [part.obs.get(name, [np.nan] * part.n_obs) for part in parts]
        study.obs[name] = pd.Series([*chain(*values)]).to_numpy()
    codes, samples = pd.factorize(pd.Index(names))
    codes = np.repeat(codes, [part.n_obs for part in parts])
    study.obs[column] = pd.Categorical.from_codes(codes, samples)
    parts.clear()

    report(
        f"Joined {len(samples)} samples, named in obs[{column!r}]: {listing(samples)}"
    )
    if repeats:
        report("Appended its sample to each cell's name, since barcodes repeat")
    if n_left_out:
        warn(f"Left out {n_left_out:,} features that some samples never measured.")
    return study
