"""Count tables that need no download."""

import warnings as _warnings

import anndata as _ad
import numpy as _np
from scipy import sparse as _sparse

__all__ = ["pbmc68k"]


def pbmc68k() -> _ad.AnnData:
    """Return UMI counts of 700 blood cells and 765 genes (Zheng et al. 2017).

    scanpy ships these cells of 10x Genomics' 68k PBMCs as
    :func:`scanpy.datasets.pbmc68k_reduced`, normalised and logged. Undoing both steps
    gives the counts back.

    Returns
    -------
    CSR counts in `X`, with the source's cell types in `obs["bulk_labels"]`.
    """
    import scanpy as sc

    with _warnings.catch_warnings():
        _warnings.simplefilter("ignore")  # the file has a layout that anndata calls old
        source = sc.datasets.pbmc68k_reduced()
    # scanpy's next defaults keep these values in a layer.
    logged = source.layers["log_counts"] if source.raw is None else source.raw.X
    logged = _sparse.csr_matrix(logged, dtype=_np.float64).toarray()
    depth = source.obs["n_counts"].to_numpy()[:, None]
    counts = _np.rint(_np.expm1(logged) * depth / 1e4).astype(_np.int32)
    obs = source.obs[["bulk_labels"]].copy()
    var = source.var[[]].copy()
    return _ad.AnnData(_sparse.csr_matrix(counts), obs=obs, var=var)
