"""Write the stored example of today's format, from synthetic counts.

Run it once for each new format version, and commit the file. The files of earlier
versions are never written again: the tests open them all.
"""

import sys
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scexshrink as sx

rng = np.random.default_rng(0)
label = np.arange(24) % 3
rates = rng.lognormal(0, 1, 30) * rng.lognormal(0, 0.8, (3, 30))
adata = ad.AnnData(
    sparse.csr_matrix(
        rng.poisson(rates[label] * rng.uniform(1, 4, (24, 1))), dtype="i4"
    ),
    obs=pd.DataFrame(
        {"label": pd.Categorical(label), "batch": pd.Categorical(np.arange(24) % 2)},
        index=[f"c{i}" for i in range(24)],
    ),
    var=pd.DataFrame(index=[f"g{j}" for j in range(30)]),
)
sx.pp.exshrink(adata)
sx.pp.james_stein(adata)
sx.tl.ca(adata, 4)
sx.tl.ca(adata, 4, batch_key="batch", key_added="batched")
sx.tl.ca(adata, 4, flavor="rarefied", key_added="rarefied")
sx.tl.integrate(adata, "batch", key="rarefied", sorted_batches=())
adata.obs["first_axis"] = adata.obsm["X_ca"][:, 0]
sx.tl.integrate(adata, (), covariates="first_axis", key_added="steady")
sx.tl.lra(adata, 4)
sx.tl.denoise(adata)
sx.tl.markers(adata, "label")
sx.pp.rarefy(adata, key_added="logs")
sx.tl.rank_genes_groups(adata, "label")

path = Path(__file__).with_name(f"format-{adata.uns['ca']['format_version']}.h5ad")
if path.exists():
    sys.exit(f"{path.name} exists, and must stay as it was released.")
adata.write_h5ad(path)
counts = ad.AnnData(adata.X, obs=adata.obs[["label", "batch"]], var=adata.var[[]])
counts.varm["ambient"] = pd.DataFrame({"0": rates[0], "1": rates[1]}, counts.var_names)
sx.pp.quality(counts, "batch", mito=["g29"])
sx.pp.recipe(counts, "batch", n_comps=4, n_neighbors=5)
sx.tl.cluster(counts)
sx.tl.annotate(counts, {f"type {k}": [f"g{rates[k].argmax()}"] for k in range(3)})
counts.write_h5ad(path.with_stem(f"{path.stem}-recipe"))
