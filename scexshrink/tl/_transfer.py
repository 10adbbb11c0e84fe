"""The labels and pictures that ``tl.project`` carries over from a reference."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata.core import arguments
from .._adata.core.objects import Entry, loaded
from .._adata.core.storable import storable_names
from .._methods.ca.fit import Fit
from .._methods.labels import N_NEIGHBORS, Neighbors, label_probabilities
from .._utils.checks import require_choice
from .._utils.log import warn
from .._utils.memory import require_memory
from .._utils.types import Array, Floats, Mask


def _picture(reference: AnnData, name: str, axes: set[str]) -> Array:
    require_choice("`obsm` key of the reference", name, reference.obsm)
    if name in axes:
        msg = f"`obsm[{name!r}]` holds the axes themselves. Leave it out of `obsm=`."
        raise ValueError(msg)
    picture = np.asarray(reference.obsm[name])
    if picture.ndim != 2 or picture.dtype.kind not in "iuf":
        msg = (
            f"`obsm[{name!r}]` is not a dense table of numbers. Pass one, such as "
            "'X_umap'."
        )
        raise ValueError(msg)
    return picture


def _require_some(name: str, cells: Mask) -> Mask:
    """Return a mask of the reference's cells that have ``name``, unless it is empty."""
    if not cells.any():
        msg = f"No cell of the reference has counts and {name!r}. Pass another."
        raise ValueError(msg)
    if cells.sum() < N_NEIGHBORS:
        warn(
            f"Only {cells.sum()} cells of the reference have {name!r}, so all of "
            "them are every new cell's neighbours. Use a larger reference."
        )
    return cells


@dataclass(frozen=True)
class Annotations:
    """A reference's labels and pictures, each with the mask of the cells that have one."""

    reference: AnnData
    #: The reference's cells × axes.
    points: Floats
    labels: dict[str, tuple[pd.Categorical, Mask]]
    pictures: dict[str, tuple[Floats, Mask]]

    @classmethod
    def load(
        cls,
        reference: AnnData,
        fit: Fit,
        obs: list[str],
        obsm: list[str],
        axes: set[str],
    ) -> Annotations:
        """Refuse, before any work, what cannot be carried over, as the keys ``axes``."""
        filled = fit.cells.mass > 0
        labels = {}
        pictures = {}
        for name in obs:
            column = arguments.labels(reference, name)
            labels[name] = column, _require_some(name, filled & (column.codes >= 0))
        for name in obsm:
            picture = _picture(reference, name, axes)
            drawn = filled & np.isfinite(picture).all(axis=1)
            pictures[name] = picture, _require_some(name, drawn)
        return cls(reference, fit.cells.coordinates, labels, pictures)

    def labels_of(
        self, query: Floats, filled: Mask, index: pd.Index[str]
    ) -> Iterator[Entry]:
        """Yield the labels of new cells (× axes); those outside ``filled`` get none."""
        searches: dict[bytes, tuple[Neighbors, Floats]] = {}
        named = zip(storable_names(self.labels), self.labels.values(), strict=True)
        for name, (column, labelled) in named:
            present, codes = np.unique(column.codes[labelled], return_inverse=True)
            what = f"The probabilities of the {len(present):,} labels in {name!r}"
            size = 20 * len(query) * len(present)
            require_memory(size, what, "Pass fewer cells at a time.")
            points = self.points if labelled.all() else self.points[labelled]
            which = labelled.tobytes()
            if which not in searches:
                neighbors = Neighbors.among(points, query[filled])
                searches[which] = neighbors, neighbors.familiarity(points)
            neighbors, familiarity = searches[which]
            chances = np.zeros((len(query), len(present)), np.float32)
            judged = label_probabilities(points, codes, query[filled], neighbors)
            chances[filled], support = judged
            winners = np.where(filled, present[chances.argmax(axis=1)], -1)
            confidence = np.zeros(len(query))
            confidence[filled] = support * familiarity
            titles = storable_names(column.categories[present])
            predicted = pd.Categorical.from_codes(winners, dtype=column.dtype)
            yield "obs", f"{name}_predicted", predicted
            yield "obs", f"{name}_confidence", confidence
            probabilities = pd.DataFrame(chances, index.copy(), titles)
            yield "obsm", f"{name}_probabilities", probabilities
            palette = self.reference.uns.get(f"{name}_colors")
            if palette is not None:
                yield "uns", f"{name}_predicted_colors", list(loaded(palette))

    def pictures_of(self, query: Floats, filled: Mask) -> dict[str, Floats]:
        """Return the places of new cells (× axes); NaN for those outside ``filled``."""
        places = {}
        for name, (picture, drawn) in self.pictures.items():
            dtype = np.result_type(picture, np.float32)
            positions = np.full((len(query), picture.shape[1]), np.nan, dtype)
            neighbors = Neighbors.among(self.points[drawn], query[filled])
            positions[filled] = neighbors.median_position(picture[drawn])
            places[name] = positions
        return places


def results_in_the_way(
    query: AnnData, labels: Sequence[Entry], arrays: Mapping[str, Floats]
) -> list[tuple[str, str]]:
    """Return the places that a projection replaces, unless an earlier one wrote them."""
    taken = []
    for name, values in arrays.items():
        before = np.asarray(query.obsm.get(name, values))
        if before.shape != values.shape or not np.array_equal(
            before, values, equal_nan=True
        ):
            taken.append(("obsm", name))
    # Only a projection writes tables of probabilities beside its labels.
    if not any(slot == "obsm" and name in query.obsm for slot, name, _ in labels):
        taken += [(slot, name) for slot, name, _ in labels]
    return taken
