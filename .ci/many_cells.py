"""Check that scanpy's approximate search, from 8,192 cells on, takes our embedding."""

import anndata as ad
import numpy as np
import scanpy as sc

import scexshrink as sx

cells = ad.concat(
    dict.fromkeys("abcdefghijkl", sx.datasets.pbmc68k()), index_unique="-"
)
cells.X.data = np.random.default_rng(0).poisson(cells.X.data)
sx.tl.ca(cells)
sc.pp.neighbors(cells, use_rep="X_ca")
assert cells.obsp["distances"].shape[0] > 8192
