"""The measured soups in ``varm["ambient"]``, and the cells that each belongs to."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.groups import Groups
from ..._utils.types import Floats
from . import arguments
from .links import recorded_batches
from .objects import own_copy
from .storable import storable_name

AMBIENT = "ambient"
#: The column of an object that is one sample.
ONE_SAMPLE = "all"


class MeasuredSoups(NamedTuple):
    """The summed empty droplets of some samples."""

    #: Samples × genes, and each cell's sample among these, or none.
    sums: Floats
    samples: Groups

    @classmethod
    def read(cls, adata: AnnData) -> MeasuredSoups | None:
        """Return the soups, if the object has any for its cells."""
        table = own_copy(adata.varm[AMBIENT]) if AMBIENT in adata.varm else None
        if not isinstance(table, pd.DataFrame):
            return None
        table = table.apply(pd.to_numeric, errors="coerce").fillna(0).astype(float)
        if not np.all(np.isfinite(table) & (table >= 0)):
            msg = (
                f"`varm[{AMBIENT!r}]` must hold each sample's counts in empty droplets, "
                "and has negative or infinite values. Correct it, or delete it."
            )
            raise ValueError(msg)
        table = table.loc[:, table.any()]
        column_of = {storable_name(name): k for k, name in enumerate(table)}
        best = np.full(adata.n_obs, -1)
        for samples in _groupings(adata):
            names = samples.names or (ONE_SAMPLE,)
            columns = [column_of.get(storable_name(name), -1) for name in names]
            codes = np.append(columns, -1)[samples.codes]
            if np.sum(codes >= 0) > np.sum(best >= 0):
                best = codes
            if np.all(best >= 0):
                break
        if np.all(best < 0):
            return None
        return cls(table.to_numpy().T, Groups(best, tuple(map(str, table))))

    def of(self, groups: Groups) -> Floats:
        """Return groups × genes: the mix of their cells' soups; zeros if one has none."""
        n_cells = (groups.indicator().T @ self.samples.indicator()).toarray()
        is_whole = n_cells.sum(axis=1) == groups.sizes
        totals = self.sums.sum(axis=1)
        shares = n_cells / np.maximum(groups.sizes, 1)[:, None] * is_whole[:, None]
        return np.asarray((shares @ totals)[:, None] * (shares / totals) @ self.sums)


def _groupings(adata: AnnData) -> Iterator[Groups]:
    """Yield what the table's columns may name, the likeliest first."""
    obs = adata.obs
    recorded = [name for name in recorded_batches(adata) or () if name in obs]
    if len(recorded) > 1:
        yield arguments.batches(adata, recorded)
    n_samples = 1
    of_samples = [*recorded, "sample"] if "sample" in obs else recorded
    for name in dict.fromkeys([*of_samples, *obs.columns]):
        values = arguments.column(adata, "obs", name)
        if name in of_samples:
            n_samples = max(n_samples, values.nunique())
        elif values.dtype.kind in "biuf" or str(values.iloc[0]).isdecimal():
            continue  # numbers name clusters as readily as samples
        codes, names = pd.factorize(values)
        yield Groups(codes, tuple(map(str, names)))
    if n_samples == 1:
        yield Groups.one(adata.n_obs)
