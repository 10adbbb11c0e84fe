"""The soup of a sample, from the raw matrix that lies beside its called cells."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata.core.soup import AMBIENT, ONE_SAMPLE
from .._adata.core.storable import storable_names
from .._methods.quality.depths import DEEPEST_TINY
from .._methods.quality.verdicts import FEWEST_MOLECULES
from .._utils.log import info, warn
from .._utils.messages import text_of
from .common import NamedError
from .formats import read_matrix
from .layouts import Candidate

#: Cell Ranger writes a matrix in several forms, of which the first is the fastest to read.
_FORMS = ".h5", "/matrix.mtx.gz", "/matrix.mtx"


def raw_beside(path: Path) -> Path | None:
    """Return the matrix of all droplets that a pipeline wrote with these called cells."""
    own = Candidate.at(path, path.parent).own
    start = path.absolute().as_posix().removesuffix(own)
    for word in ("raw", "unfiltered"):
        raw, n_words = re.subn("(?<!un)filtered", word, own)
        stem = re.sub(r"(?:\.h5|/matrix\.mtx(?:\.gz)?)$", "", raw)
        for name in (*(stem + form for form in _FORMS), raw):
            if n_words and Path(start + name).is_file():
                return Path(start + name)
    return None


def add_soup(adata: AnnData, path: Path) -> None:
    """Give the called cells of a file the sums of the tiny barcodes beside them."""
    file = raw_beside(path)
    if file is None:
        return
    try:
        raw = read_matrix(file, None)
    except NamedError as error:
        warn(f"This sample's soup is not measured, since {text_of(error)}")
        return
    depth = np.ravel(raw.X.sum(axis=1))
    tiny = np.flatnonzero((depth > 0) & (depth < DEEPEST_TINY))
    tiny = tiny[~raw.obs_names[tiny].isin(adata.obs_names)]
    sums = pd.Series(np.ravel(raw.X[tiny].sum(axis=0, dtype=np.float64)), raw.var_names)
    if not sums.index.equals(adata.var_names):
        sums = sums[~sums.index.duplicated()].reindex(adata.var_names, fill_value=0)
    if sums.sum() >= FEWEST_MOLECULES:
        info(f"Measured the soup in {file}")
        adata.varm[AMBIENT] = sums.astype(np.float32).to_frame(ONE_SAMPLE)


def joined_soups(parts: Sequence[AnnData], names: Sequence[str]) -> pd.DataFrame | None:
    """Return genes × samples from parts with the same genes. Lanes of a sample add up."""
    tables = [
        table.rename(columns={ONE_SAMPLE: name}).reset_index(drop=True)
        for part, name in zip(parts, names, strict=True)
        if isinstance(table := part.varm.get(AMBIENT), pd.DataFrame)
    ]
    if not tables:
        return None
    sums = pd.concat(tables, axis=1).T.groupby(level=0, sort=False).sum().T
    return sums.set_axis(storable_names(sums.columns), axis=1)
