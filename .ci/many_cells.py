"""Run the README's first example on enough cells for scanpy's approximate search."""

import re
from pathlib import Path

import anndata as ad
import matplotlib as mpl
import numpy as np

import scexshrink as sx

mpl.use("Agg")
cells = ad.concat(
    dict.fromkeys("abcdefghijkl", sx.datasets.pbmc68k()), index_unique="-"
)
cells.X.data = np.random.default_rng(0).poisson(cells.X.data)
sx.datasets.pbmc68k = lambda: cells
readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
assert cells.obsp["distances"].shape[0] > 8192
