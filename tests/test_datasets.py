import numpy as np
import scanpy as sc
from tables import to_dense

import scexshrink as sx


def test_the_packaged_cells_are_the_counts_behind_scanpys():
    adata = sx.datasets.pbmc68k()
    source = sc.datasets.pbmc68k_reduced()
    assert adata.shape == (700, 765)
    assert adata.X.dtype == np.int32
    logged = np.log1p(
        1e4 * adata.X.toarray() / source.obs["n_counts"].to_numpy()[:, None]
    )
    np.testing.assert_allclose(logged, to_dense(source.raw.X), atol=2e-3)
