"""How an analysis is laid out in an AnnData; docs/stored-data.md has the table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .records import new_record

if TYPE_CHECKING:
    from collections.abc import Mapping

    from anndata import AnnData

    from .._ca.fit import Analysis
    from .._types import Array

KINDS = ("ca", "lra")


def write_embedding(
    adata: AnnData,
    kind: str,
    key_added: str | None,
    analysis: Analysis,
    *,
    used: Array,
    params: Mapping[str, object],
    betas: Array | None = None,
    extras: Mapping[str, object] | None = None,
) -> str:
    """Store an analysis of the genes in the mask ``used``; return its ``obsm`` key."""
    axes, model = analysis.axes, analysis.model
    key, obsm_key = key_added or kind, key_added or f"X_{kind}"

    def per_gene(values: Array | None) -> Array | None:
        if values is None:
            return None
        spread = np.zeros((adata.n_vars, *values.shape[1:]))
        spread[used] = values
        return spread

    total = float(axes.column_inertia.sum())
    record = new_record(
        kind,
        {**params, "n_comps": len(axes.inertia)},
        obsm_key=obsm_key,
        inertia=axes.inertia,
        inertia_ratio=axes.inertia / (total or 1),
        total_inertia=total,
        noise_edge=analysis.edge,
        damping=analysis.damping,
        n_genes=int(used.sum()),
        mean_power=model.mean_power,
        ridge=analysis.ridge,
        **(extras or {}),
    )

    def centring(name: str, rows: Array | None) -> list[tuple[str, str, Array | None]]:
        values = per_gene(None if rows is None else rows.T)
        single = values is not None and values.shape[1] == 1
        return [
            (
                "var",
                f"{key}_{name}",
                values[:, 0] if values is not None and single else None,
            ),
            ("varm", f"{key}_{name}", None if single else values),
        ]

    damped = analysis.points is not axes.rows
    entries = [
        ("obsm", obsm_key, analysis.points),
        ("obsm", f"{key}_undamped", axes.rows if damped else None),
        ("obs", f"{key}_mass", analysis.row_mass),
        ("obs", f"{key}_inertia", axes.row_inertia),
        ("obs", f"{key}_beta", betas),
        ("varm", key, per_gene(model.standard)),
        ("var", f"{key}_mass", per_gene(model.mean)),
        ("var", f"{key}_inertia", per_gene(axes.column_inertia)),
        *centring("pooled", model.pooled),
        *centring("centre", model.centre),
        ("uns", key, record),
    ]
    for slot, name, value in entries:
        store = getattr(adata, slot)
        if value is not None:
            store[name] = value
        elif name in store:  # left by an earlier call
            # The frames of `read_lazy` can lose a column only through their xarray.
            del (store.ds if hasattr(store, "to_memory") else store)[name]
    return obsm_key
