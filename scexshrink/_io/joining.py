"""Joining samples into one study."""

import gc
from collections.abc import Sequence
from itertools import chain
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from scipy import sparse

from .._adata.core.arguments import as_text
from .._adata.core.genes import are_positions, without_versions
from .._adata.core.objects import layer_names
from .._adata.core.soup import AMBIENT
from .._engine.groups import Groups
from .._methods.screening import unmeasured_in_groups
from .._utils.checks import listing
from .._utils.log import notify
from .._utils.types import Indices
from .common import UnusableError, make_genes_unique
from .modalities import TABLES, genes_only
from .soups import joined_soups

#: Lists of detected genes are of one genome if each shares this much with the first.
_RELATED = 0.25
#: Such a list goes down to genes with so few counts. Seurat's keep those of three cells.
_BARELY_DETECTED = 3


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


def _totals(
    parts: Sequence[ad.AnnData], keys: "Sequence[pd.Index[str]]"
) -> pd.DataFrame:
    """Return all genes × samples of counts, with NaN where a file does not list a gene."""
    genes = pd.Index(np.concatenate(keys)).unique()
    totals = np.full((len(genes), len(parts)), np.nan)
    for k, (part, key) in enumerate(zip(parts, keys, strict=True)):
        sums = 0 if part.X is None else np.ravel(part.X.sum(axis=0, dtype=np.float64))
        totals[genes.get_indexer(key), k] = sums
    return pd.DataFrame(totals, genes)


def _list_only_detected(totals: pd.DataFrame, parts: Sequence[ad.AnnData]) -> bool:
    """Return whether a gene that a file lacks was measured there, and had no counts."""
    has_only_x = not any(layer_names(part) or part.raw is not None for part in parts)
    if not (has_only_x and totals.min().between(0, _BARELY_DETECTED, "right").all()):
        return False
    n_cells = np.array([part.n_obs for part in parts])
    return not unmeasured_in_groups(totals.fillna(0).to_numpy().T, n_cells).any()


def _align_genes(parts: list[ad.AnnData], names: Sequence[str]) -> None:
    """Give all parts the same genes, one part at a time."""
    for part in parts:
        make_genes_unique(part)
    if all(part.var.equals(parts[0].var) for part in parts):
        return
    keys = _gene_keys(parts)
    if not all(key.symmetric_difference(keys[0]).empty for key in keys):
        # One sample keeps the antibodies that others lack.
        for k, part in enumerate(parts):
            parts[k] = genes_only(part)
        keys = _gene_keys(parts)
    totals = _totals(parts, keys)
    is_shared = totals.notna().all(axis=1).to_numpy()
    keeps_all = _list_only_detected(totals, parts)
    fewest = min(key.isin(keys[0]).mean() for key in keys) if keeps_all else 1
    if is_shared.sum() < min(map(len, keys)) / 2 and not (
        keeps_all and fewest > _RELATED
    ):
        msg = (
            f"holds samples with only {is_shared.sum():,} features in common: "
            f"{listing(names)}. Pass the matrix of one, or samples that were counted on "
            "one genome."
        )
        raise UnusableError(msg)

    described = (
        part.var.assign(_name=part.var_names).set_axis(key)
        for part, key in zip(parts, keys, strict=True)
    )
    var = pd.concat(described, join="inner")
    var = var[~var.index.duplicated()]
    if not (keeps_all or is_shared.all()):
        lost = totals[~is_shared].sum(axis=1).sort_values(ascending=False).index
        notify(
            f"Left out {len(lost):,} features that some samples never measured. The most "
            f"counted are {listing(var['_name'][lost[:10]])}"
        )
        var = var[is_shared]
    gene_names = ad.utils.make_index_unique(pd.Index(var.pop("_name").tolist()))
    for k, key in enumerate(keys):
        if not key.equals(var.index):
            parts[k] = _on_genes(parts[k], key.get_indexer(var.index), var)
        parts[k].var_names = gene_names
    gc.collect()  # in anndata 0.13 the uncut parts refer to themselves, and would stay


def _on_genes(part: ad.AnnData, positions: Indices, var: pd.DataFrame) -> ad.AnnData:
    """Return a part's genes at some positions, with no counts where that is -1."""
    if np.all(positions >= 0):
        return part[:, positions].copy()
    moves = Groups.numbered(positions, part.n_vars).indicator(part.X.dtype).T
    counts = sparse.csr_matrix(sparse.csr_array(part.X) @ moves)
    counts.sort_indices()
    wider = ad.AnnData(counts, obs=part.obs, var=var.copy(), obsm=dict(part.obsm))
    if isinstance(soup := part.varm.get(AMBIENT), pd.DataFrame):
        wider.varm[AMBIENT] = pd.DataFrame(
            moves.T @ soup.to_numpy(), wider.var_names, soup.columns
        )
    return wider


def _joined_column(parts: Sequence[ad.AnnData], name: str) -> Any:
    """Return a column that some parts lack or type otherwise, so that it can be saved."""
    values = [*chain(*(part.obs.get(name, [np.nan] * part.n_obs) for part in parts))]
    column = pd.Series(values)
    if column.dtype.kind != "O":
        return column.array
    if infer_dtype(column, skipna=True) == "boolean":
        return column.astype("boolean").array
    return pd.Categorical(column.map(as_text, na_action="ignore"))


def join_samples(
    parts: list[ad.AnnData], names: Sequence[str], column: str
) -> ad.AnnData:
    """Return one study, with the features that all measured. ``parts`` is used up.

    Parts of one name, such as a sample's lanes, are one sample.
    """
    _align_genes(parts, names)
    libraries = ad.utils.make_index_unique(pd.Index(names))
    cell_names = pd.Index([name for part in parts for name in part.obs_names])
    repeats = cell_names.has_duplicates
    study = ad.concat(
        parts, keys=libraries, merge="first", index_unique="-" if repeats else None
    )
    for name in sorted({name for part in parts for name in part.obs}):
        types = {part.obs[name].dtype.kind for part in parts if name in part.obs}
        if name not in study.obs or (
            len(types) > 1 and study.obs[name].dtype.kind == "O"
        ):
            study.obs[name] = _joined_column(parts, name)
    for key in TABLES:
        tables = [part.obsm.get(key, part.obs[[]]) for part in parts]
        if all(isinstance(each, pd.DataFrame) for each in tables):
            table = pd.concat(tables).set_axis(study.obs_names)
            study.obsm.update({key: table} if table.size else {})
    if (soups := joined_soups(parts, names)) is not None:
        study.varm[AMBIENT] = soups.set_axis(study.var_names)
    codes, samples = pd.factorize(pd.Index(names))
    codes = np.repeat(codes, [part.n_obs for part in parts])
    study.obs[column] = pd.Categorical.from_codes(codes, samples)
    parts.clear()

    notify(
        f"Joined {len(samples)} samples, named in obs[{column!r}]: {listing(samples)}"
    )
    if repeats:
        notify("Appended its sample to each cell's name, since barcodes repeat")
    return study
