"""How the records lead from one result to the one that it came from.

    graph --use_rep--> integration --key--> fit --layer--> counts

Only these links are read here. The rest of a record belongs to its subject.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from anndata import AnnData

from ..._utils.checks import listing
from ..._utils.errors import OutOfDateError
from .objects import loaded
from .records import keys_of, kind_of, load_record

#: The records that say where the counts are. Among those of earlier formats, which did not
#: note their order, the first of these kinds goes before the others.
_NAMING_COUNTS = ("exshrink", "recipe", "ca", "integrate")


@dataclass(frozen=True, kw_only=True)
class Keys:
    """The names under which a fit is stored, and under which its input was."""

    key: str
    obsm_key: str
    layer: str | None
    batch_key: str | None = None


class CountsOnRecord(NamedTuple):
    """Where a call found its counts."""

    key: str
    kind: str
    layer: str | None
    #: Higher than that of every record of another layer that was written before it.
    order: int


def counts_on_record(adata: AnnData) -> list[CountsOnRecord]:
    """Return what the records say of the counts, the latest first."""
    found = []
    for kind in _NAMING_COUNTS:
        for key in keys_of(adata, kind):
            layer = adata.uns[key].get("params", {}).get("layer")
            order = int(adata.uns[key].get("order", 0))
            found.append(CountsOnRecord(key, kind, layer, order))
    return sorted(found, key=lambda record: -record.order)


def next_order(adata: AnnData, key: str, layer: str | None) -> int:
    """Return the ``order`` of a record of ``layer`` that is about to go under ``key``."""
    others = [r for r in counts_on_record(adata) if r.key != key and r.layer != layer]
    return others[0].order + 1 if others else 0


def graph_embedding(adata: AnnData, neighbors_key: str = "neighbors") -> str | None:
    """Return the ``obsm`` key in which a graph was found, if its record names one."""
    params = adata.uns.get(neighbors_key, {}).get("params", {})
    name = params.get("use_rep")
    if isinstance(name, str):
        return name
    return None


def obsm_key_of(adata: AnnData, key: str) -> str:
    """Return where the fit or the integration under ``key`` has its cells."""
    return str(adata.uns[key].get("obsm_key", ""))


def integrated_by(adata: AnnData, key: str) -> str | tuple[str, ...]:
    """Return the ``batch_key`` of an integration; it is () for covariates alone."""
    params = load_record(adata, key).get("params", {})
    if not {"batch_key", "covariates"} & set(params):
        raise merged_integrations(key)
    columns = loaded(params.get("batch_key", ()))
    return columns if isinstance(columns, str) else tuple(map(str, columns))


def merged_integrations(key: str) -> OutOfDateError:
    """Return the error for a record that lost its parts when objects were joined."""
    return OutOfDateError(
        f"`uns[{key!r}]` was merged from several. Run `tl.integrate` again."
    )


def has_all_cells(adata: AnnData, key: str) -> bool:
    """Return whether the masses of a fit's cells still add up to 1, or are gone."""
    name = f"{key}_mass"
    return name not in adata.obs or bool(
        np.isclose(np.asarray(adata.obs[name]).sum(), 1, 0, 1e-7)
    )


def remaining_mass(adata: AnnData, key: str) -> float | None:
    """Return the mass of a fit's genes that the object still has, if that is stored."""
    name = f"{key}_mass"
    return float(np.nansum(np.asarray(adata.var[name]))) if name in adata.var else None


def recorded_batches(adata: AnnData) -> list[str] | None:
    """Return the columns of batches that the latest step recorded, if any step did."""
    keys = keys_of(adata, "integrate")
    keys = ["ca_integrated"] if "ca_integrated" in keys else keys
    choices = {tuple(np.ravel(integrated_by(adata, key)).tolist()) for key in keys}
    if len(choices - {()}) > 1:
        msg = (
            f"The batches of {listing(keys)} differ. Pass `batch_key`, or `batch_key=()` "
            "for none."
        )
        raise ValueError(msg)
    if choices:
        return list(max(choices))
    for kind in ("recipe", "doublets", "quality"):
        if kind_of(adata, kind) == kind and "batch_columns" in adata.uns[kind]:
            return list(map(str, loaded(adata.uns[kind]["batch_columns"])))
    return None


def batches_for_later_calls(columns: Sequence[str]) -> dict[str, object]:
    """Return the entry of a record that ``recorded_batches`` reads."""
    return {"batch_columns": np.array(columns, object)}
