"""Parting the genes from the other features of a run."""

import anndata as ad
import pandas as pd
from scipy import sparse

from .._adata.core.features import find_mixtures, modality
from .._adata.core.storable import storable_names
from .._utils.log import notify

#: These are few, and are kept as tables in `obsm`.
TABLES = ("antibodies", "hashtags")


def genes_only(adata: ad.AnnData) -> ad.AnnData:
    """Return the object itself, or a copy with only its genes in ``X``."""
    while mixture := next((m for m in find_mixtures(adata) if m.foreign.any()), None):
        genes = adata[:, ~mixture.foreign].copy()
        kinds = (
            mixture.kinds.astype(object).map(modality, na_action="ignore").to_numpy()
        )
        left_out = mixture.foreign.copy()
        for key in TABLES:
            own = mixture.foreign & (kinds == key)
            if own.any() and adata.X is not None and key not in genes.obsm:
                genes.obsm[key] = _as_table(adata[:, own], genes.var_names)
                left_out &= ~own
                notify(f"Put {own.sum():,} {key} in obsm[{key!r}]")
        others = mixture.kinds[left_out].astype(str).value_counts()
        if len(others):
            listed = ", ".join(f"{n:,} {kind}" for kind, n in others.items())
            notify(f"Left out {others.sum():,} features that are not genes: {listed}")
        adata = genes
    return adata


def _as_table(features: ad.AnnData, genes: "pd.Index[str]") -> pd.DataFrame:
    """Return cells × features, without the suffix that told each from its gene."""
    bare = features.var_names.str.removesuffix("-1")
    names = storable_names(bare.where(bare.isin(genes), features.var_names))
    # From anndata 0.14 on, `to_df` gives sparse columns, which no file can store.
    counts = sparse.csr_array(features.X).toarray()
    return pd.DataFrame(counts, features.obs_names, names)
