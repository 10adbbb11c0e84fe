"""The labels and pictures that ``tl.project`` carries over from a reference."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._ca.fit import Fit
from .._choices import require_choice
from .._runtime import warn
from .._studies.transfer import N_NEIGHBOURS, Neighbours
from .._types import Array
from . import arguments


def _picture(reference: AnnData, fit: Fit, name: str) -> Array:
    require_choice("`obsm` key of the reference", name, reference.obsm)
    if name in {fit.origin.obsm_key, f"{fit.origin.key}_undamped"}:
        msg = f"`obsm[{name!r}]` holds the axes themselves. Leave it out of `obsm=`."
        raise ValueError(msg)
    picture = np.asarray(reference.obsm[name])
    if picture.ndim != 2 or picture.dtype.kind not in "iuf":
        msg = f"`obsm[{name!r}]` is no dense table of numbers. Pass one, such as 'X_umap'."
        raise ValueError(msg)
    return picture


@dataclass(frozen=True)
class Annotations:
    """Columns of a reference's ``obs`` and entries of its ``obsm``, already checked."""

    labels: dict[str, pd.Categorical]
    pictures: dict[str, Array]
    points: Array
    #: For each label and picture in turn, which of the reference's cells have one.
    sources: list[Array]

    @classmethod
    def load(
        cls, reference: AnnData, fit: Fit, obs: list[str], obsm: list[str]
    ) -> Annotations:
        """Refuse, before any work, what cannot be carried over."""
        labels = {name: arguments.labels(reference, name) for name in obs}
        pictures = {name: _picture(reference, fit, name) for name in obsm}
        filled = fit.cells.mass > 0
        sources = [
            *(filled & (column.codes >= 0) for column in labels.values()),
            *(filled & np.isfinite(xy).all(axis=1) for xy in pictures.values()),
        ]
        for name, cells in zip([*obs, *obsm], sources, strict=True):
            if not cells.any():
                msg = f"No cell of the reference has counts and {name!r}. Pass another."
                raise ValueError(msg)
            if cells.sum() < N_NEIGHBOURS:
                warn(
                    f"Only {cells.sum()} cells of the reference have {name!r}, so all of "
                    "them are every new cell's neighbours. Use a larger reference."
                )
        return cls(labels, pictures, fit.cells.coordinates, sources)

    def transferred(self, points: Array, filled: Array) -> list[tuple[str, str, Any]]:
        """Return the slot, key and value of each result; empty cells get none."""
        searches: dict[bytes, Neighbours] = {}
        results: list[tuple[str, str, Any]] = []
        items: list[tuple[str, pd.Categorical | Array]] = [
            *self.labels.items(),
            *self.pictures.items(),
        ]
        for (name, values), cells in zip(items, self.sources, strict=True):
            if (which := cells.tobytes()) not in searches:
                searches[which] = Neighbours.among(self.points[cells], points[filled])
            if isinstance(values, pd.Categorical):
                codes, confidence = np.full(len(points), -1), np.zeros(len(points))
                codes[filled], confidence[filled] = searches[which].vote(
                    values.codes[cells]
                )
                predicted = pd.Categorical.from_codes(codes, dtype=values.dtype)
                results.append(("obs", f"{name}_predicted", predicted))
                results.append(("obs", f"{name}_confidence", confidence))
            else:
                dtype = np.result_type(values, np.float32)
                positions = np.full((len(points), values.shape[1]), np.nan, dtype)
                positions[filled] = searches[which].median_position(values[cells])
                results.append(("obsm", name, positions))
        return results
