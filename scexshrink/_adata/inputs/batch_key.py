"""The batches that an argument ``batch_key`` stands for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._engine.batches import Batches
from ..._utils.checks import listing
from ..._utils.log import warn
from ..._utils.memory import require_memory
from ..._utils.messages import Argument, Message
from ..._utils.types import Indices, Mask
from ..records.common import keys_of
from ..records.integration import IntegrationRecord
from . import arguments
from .arguments import column

_BYTES_PER_GENE_AND_BATCH = 300
#: A column of numbers with no more values than this may be doses or time points.
_MOST_LEVELS = 20
#: A smaller batch cannot fill one neighbourhood.
_FEWEST_CELLS = 15


def _require_discrete(name: str, codes: Indices, values: pd.Index[Any]) -> None:
    """Refuse fractions as batches, and warn of whole numbers that look measured."""
    if values.dtype.kind not in "iuf" or len(values) <= _MOST_LEVELS:
        return
    cause = (
        f"`obs[{name!r}]` looks like a continuous measurement, with {len(values):,} "
        "values"
    )
    lone = np.mean(np.bincount(codes) == 1) > 0.1
    if lone and np.any(values.to_numpy() % 1):
        msg = (
            f"{cause}, each its own batch. Pass a column of labels, or bin it with "
            "`pd.cut`."
        )
        raise ValueError(msg)
    if lone:
        warn(
            f"{cause}. Each is taken as a batch; if that is meant, make it categorical."
        )


def combined_batches(adata: AnnData, columns: Sequence[str]) -> Batches:
    """Return the combinations of some ``obs`` columns that have cells; of none, one."""
    codes, titles = np.zeros(adata.n_obs, np.int64), [""]
    for name in columns:
        own, values = pd.factorize(column(adata, "obs", name))
        if n_missing := np.count_nonzero(own < 0):
            msg = (
                f"{n_missing} cells have no batch in `obs[{name!r}]`. Give them one, or "
                "drop them."
            )
            raise ValueError(msg)
        _require_discrete(name, own, values)
        codes, pairs = pd.factorize(codes * len(values) + own)
        titles = [
            f"{values[new]}" if name == columns[0] else f"{titles[old]}, {values[new]}"
            for old, new in zip(*np.divmod(pairs, len(values)), strict=True)
        ]
    return Batches(codes.astype(np.int32), tuple(titles) if columns else ())


def batches_to_centre(adata: AnnData, batch_key: str | None) -> Batches | None:
    """Return the batches of an ``obs`` column, if a profile for each fits in memory."""
    if batch_key is None:
        return None
    result = combined_batches(adata, [batch_key])
    require_memory(
        len(result) * adata.n_vars * _BYTES_PER_GENE_AND_BATCH,
        f"A profile for each of the {len(result):,} batches in `obs[{batch_key!r}]`",
        "Pass a column with fewer batches.",
    )
    return result


def integrated_columns(adata: AnnData) -> list[str]:
    """Return the ``obs`` columns that ``tl.integrate`` took out, if it ran."""
    keys = keys_of(adata, "integrate")
    keys = ["ca_integrated"] if "ca_integrated" in keys else keys
    choices = {IntegrationRecord.read(adata, key).batch_columns for key in keys}
    columns = list(choices.pop()) if choices else []
    if choices or any(name not in adata.obs for name in columns):
        msg = (
            f"The batches of {listing(keys)} differ, or are gone from `obs`. Pass "
            "`batch_key`, or `batch_key=()` for none."
        )
        raise ValueError(msg)
    return columns


def batches_to_integrate(
    adata: AnnData, columns: Sequence[str], filled: Mask
) -> Batches:
    """Return the batches of the cells in the mask ``filled``, if they can be aligned."""
    for names in dict.fromkeys([*((name,) for name in columns), tuple(columns)]):
        batches = combined_batches(adata, names).among(filled)
        where = " with ".join(f"`obs[{name!r}]`" for name in names)
        if len(batches) < 2:
            msg: str = Message(
                f"{where} has a single batch with counts, so there is nothing to "
                "integrate. Pass another column as ",
                Argument("batch_key"),
                ", or go on without it.",
            )
            raise ValueError(msg)
        if len(batches) == len(batches.codes):
            msg = f"{where} gives each cell its own batch. Pass another column."
            raise ValueError(msg)
    if len(few := np.flatnonzero(np.bincount(batches.codes) < _FEWEST_CELLS)):
        warn(
            f"These batches in {where} have fewer than {_FEWEST_CELLS} cells: "
            f"{listing(batches.names[b] for b in few)}. So few cells can hardly tell a "
            "batch's effect from their own type, and move little. Merge or drop them."
        )
    return batches


def compared_within(adata: AnnData, batch_key: str | Sequence[str] | None) -> list[str]:
    """Return the columns of ``batch_key``; None stands for those that were integrated."""
    if batch_key is None:
        return integrated_columns(adata)
    return arguments.names("batch_key", batch_key, or_none=True)
