"""The labels and pictures that ``tl.project`` carries over from a reference."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._choices import require_choice
from .._runtime import warn
from .._studies.transfer import N_NEIGHBOURS, Neighbours
from . import arguments

if TYPE_CHECKING:
    from .._types import Array
    from .embedding import Embedding


def _picture(stored: Embedding, name: str) -> Array:
    require_choice("`obsm` key of the reference", name, stored.adata.obsm)
    if name in {stored.record["obsm_key"], f"{stored.key}_undamped"}:
        msg = f"`obsm[{name!r}]` holds the axes themselves. Leave it out of `obsm=`."
        raise ValueError(msg)
    picture = np.asarray(stored.adata.obsm[name])
    if picture.ndim != 2 or picture.dtype.kind not in "iuf":
        msg = f"`obsm[{name!r}]` is no dense table of numbers. Pass one, such as 'X_umap'."
        raise ValueError(msg)
    return picture


@dataclass(frozen=True)
class Cargo:
    """Columns of a reference's ``obs`` and entries of its ``obsm``, already checked."""

    labels: dict[str, pd.Categorical]
    pictures: dict[str, Array]
    points: Array
    #: For each label and picture in turn, which of the reference's cells have one.
    sources: list[Array]

    @classmethod
    def load(cls, stored: Embedding, obs: list[str], obsm: list[str]) -> Cargo:
        """Refuse, before any work, what cannot be carried over."""
        labels = {name: arguments.labels(stored.adata, name) for name in obs}
        pictures = {name: _picture(stored, name) for name in obsm}
        filled = stored.column("obs", "mass") > 0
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
        return cls(labels, pictures, stored.points, sources)

    def deliver(self, points: Array, filled: Array) -> list[tuple[str, str, Any]]:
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
                places = np.full((len(points), values.shape[1]), np.nan, dtype)
                places[filled] = searches[which].places(values[cells])
                results.append(("obsm", name, places))
        return results
