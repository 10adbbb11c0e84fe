from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._adata import arguments
from .._adata.embedding import Embedding
from .._adata.genes import match_genes
from .._adata.objects import destination, require_writable
from .._adata.records import kind_of, loaded
from .._adata.reference import as_target
from .._adata.source import Source, follow
from .._adata.transfer import Cargo
from .._ca.fit import places
from .._ca.placing import place
from .._counts.survey import survey
from .._runtime import info, progress, warn

if TYPE_CHECKING:
    from collections.abc import Sequence

    from anndata import AnnData

    from .._types import Array


def _recorded_powers(source: Source, stored: Embedding) -> Array | None:
    """Return the query's powers, unless β* is better computed from its counts."""
    record, n_genes = stored.record, int(stored.record["n_vars"])
    if record["powers"] != "optimal":
        return source.powers_like(record, stored.key)
    cut_alike = source.n_genes_cut and source.record["n_vars"] == n_genes
    if n_genes == stored.adata.n_vars and not cut_alike:
        return None
    powers = source.powers_like(record, stored.key)
    if powers is None and source.counts.adata.n_vars < n_genes:
        warn(
            f"The reference's powers came from {n_genes} genes, and the query has "
            f"{source.counts.adata.n_vars}, so its powers may differ. Pass the query "
            "with all its genes, or run `pp.exshrink` on it before they are cut."
        )
    return powers


def project(
    query: AnnData,
    reference: AnnData,
    *,
    key: str = "ca",
    layer: str | None = None,
    obs: str | Sequence[str] | None = None,
    obsm: str | Sequence[str] | None = None,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Place new cells in the axes of a reference, and label them by their neighbours.

    The cells get their powers as the reference's did, and then its expected profile,
    centre, gene coordinates and damping.

    If the reference has batches, the query's `obs` column of the same name says which
    cells belong to one of them; these get that batch's expected profile and centre. Any
    other batch is centred on itself only if it spreads over the axes as the reference
    does. Otherwise, as for one sorted type, it gets the centre of the whole reference.

    Genes are matched by name, in any order. The reference's genes that the query lacks
    are taken as zero, with a warning; if they carry over half of the reference's mass,
    the call is refused.

    Parameters
    ----------
    query
        The new cells, with counts: dense, sparse, backed or dask.
    reference
        An object that went through :func:`scexshrink.tl.ca`. It needs all its genes,
        but none of its counts, and cells only for `obs` and `obsm`.
    key
        The `key_added` of that call.
    layer
        Where the query's counts are, as for :func:`scexshrink.tl.ca`.
    obs
        Columns of labels in the reference. A new cell's 15 nearest reference cells
        vote, of those that have a label.
    obsm
        Pictures of the reference, such as `"X_umap"`. A new cell goes to the median
        place of its 15 nearest reference cells.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy of `query`, and leave `query` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `query.obsm["X_ca"]`
        The coordinates; under `obsm[key]` if the reference's are. If the query had an
        analysis of its own under `key`, its record in `uns` is dropped.
    `query.obs[f"{name}_predicted"]`, for each name in `obs`
        The winning label; missing for an empty cell. The query's own labels stay.
    `query.obs[f"{name}_confidence"]`
        The winner's share of the votes, in [0, 1]. It is lowered where the cell lies
        farther from its neighbours than these do from theirs.
    `query.obsm[name]`, for each name in `obsm`
        The places; NaN for an empty cell.

    Examples
    --------
    >>> import scexshrink as sx
    >>> cells = sx.datasets.pbmc68k()
    >>> reference, query = cells[::2].copy(), cells[1::2].copy()
    >>> sx.tl.ca(reference, flavor="rarefied")
    >>> sx.tl.project(query, reference, obs="bulk_labels")
    >>> list(query.obs)
    ['bulk_labels', 'bulk_labels_predicted', 'bulk_labels_confidence']
    """
    require_writable(query, copy=copy)
    stored = Embedding.read(reference, key)
    record, params = stored.record, stored.record["params"]
    stored.require_ca("place new cells")
    stored.require_all_genes("reference")
    wanted = arguments.names("obs", obs), arguments.names("obsm", obsm)
    cargo = Cargo.load(stored, *wanted) if any(wanted) else None
    source = follow(query, layer, check=check_values)
    counts, betas = source.counts, _recorded_powers(source, stored)
    table, batch, names = counts.table, None, list[str]()
    if "batch_key" in params and params["batch_key"] in query.obs:
        batch, names = arguments.batch_codes(query, params["batch_key"])

    with progress("projecting cells"), counts.explained():
        positions = match_genes(query, reference, stored.column("var", "mass"))
        columns = np.append(places(stored.used), np.int32(-1))[positions]
        # β* depends on the set of genes, so take it over the reference's if known.
        same_genes = record["n_vars"] == reference.n_vars
        found = survey(
            table,
            check=check_values,
            keep=columns >= 0,
            batch=batch,
            formula=params["formula"] if betas is None else None,
            parts=positions >= 0 if same_genes else None,
            n_parts=record["n_vars"]
            if same_genes
            else max(record["n_vars"], query.n_vars),
        )
        counts.review_for_embedding(found)
        betas = record["power_factor"] * (found.betas if betas is None else betas)
        target, batches = as_target(stored)
        known = (
            pd.Index(batches).get_indexer(pd.Index(names)) if names else np.array([-1])
        )
        cells = place(table, found, betas, target, columns, known)
        cells *= target.damping.astype(np.float32)
        carried = cargo.deliver(cells, found.depth > 0) if cargo else []

    result = destination(query, copy=copy)
    for slot, name, value in [("obsm", record["obsm_key"], cells), *carried]:
        getattr(result, slot)[name] = value
    for name in wanted[0]:
        if (palette := reference.uns.get(f"{name}_colors")) is not None:
            result.uns[f"{name}_predicted_colors"] = list(loaded(palette))
    if kind_of(result, key) == "ca" and not np.array_equal(
        result.uns[key].get("inertia"), stored.inertia
    ):
        del result.uns[key]  # it describes axes that the coordinates are no longer on
    info(f"    finished: added obsm[{record['obsm_key']!r}]")
    return result if copy else None
