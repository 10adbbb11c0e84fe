from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._adata import arguments
from .._adata.cautions import warn_of_lone_cells
from .._adata.counts import destination, require_writable
from .._adata.embedding import Embedding
from .._adata.following import Source, follow
from .._adata.genes import match_genes
from .._adata.records import kind_of
from .._ca.fit import place, places
from .._ca.flavors import FLAVORS
from .._counts.survey import survey
from .._runtime import info, progress

if TYPE_CHECKING:
    from anndata import AnnData

    from .._types import Array


def _given_powers(source: Source, stored: Embedding) -> Array | None:
    """Return the query's powers, unless they are β* and still to be computed."""
    query, record = source.counts.adata, stored.record
    if record["powers"] == "constant":
        return arguments.powers(query, record["params"]["beta"])
    if record["powers"] == "per_cell":
        name = record["params"].get("beta", f"{stored.key}_beta")
        if name not in query.obs:
            msg = (
                "The reference's cells were given their powers one by one, so new "
                f"cells need theirs too. Put them in `query.obs[{name!r}]`."
            )
            raise ValueError(msg)
        return arguments.powers(query, name)
    if record["n_vars"] != stored.adata.n_vars and source.has_optimal_powers:
        own = source.powers(None)
        return own.values if own.formula == record["params"]["formula"] else None
    return None


def project(
    query: AnnData,
    reference: AnnData,
    *,
    key: str = "ca",
    layer: str | None = None,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Place new cells in the axes of a reference.

    The cells get their powers as the reference's did, and then its expected profile,
    centre, gene coordinates and damping. If the reference has batches, they get their
    own expected profile and centre instead: one for each batch if the query has the
    same `obs` column, else one for all. That assumes a like mix of cell types.

    Genes are matched by name, in any order. The reference's genes that the query lacks
    are taken as zero, with a warning; if they carry over half of the reference's mass,
    the call is refused.

    Parameters
    ----------
    query
        The new cells, with counts: dense, sparse, backed or dask.
    reference
        An object that went through :func:`scexshrink.tl.ca`. It needs all its genes,
        but none of its counts or cells.
    key
        The `key_added` of that call.
    layer
        Where the query's counts are, as for :func:`scexshrink.tl.ca`.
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
    """
    require_writable(query, copy=copy)
    stored = Embedding.read(reference, key)
    record, params = stored.record, stored.record["params"]
    if record["kind"] != "ca":
        msg = (
            f"`uns[{key!r}]` is a log-ratio analysis. Only `tl.ca` can place new cells."
        )
        raise ValueError(msg)
    model, used = stored.model(), stored.used
    source = follow(query, layer, check=check_values)
    counts, betas = source.counts, _given_powers(source, stored)
    table, batch = counts.table, None
    if model.centre is None and params["batch_key"] in query.obs:
        batch = arguments.batch_codes(query, params["batch_key"])

    with progress("projecting cells"), counts.explained():
        positions = match_genes(query, reference, stored.column("var", "mass"))
        columns = np.append(places(used), np.int32(-1))[positions]
        # β* depends on the set of genes, so take it over the reference's if known.
        same_genes = record["n_vars"] == reference.n_vars
        found = survey(
            table,
            check=check_values,
            keep=columns >= 0,
            batch=batch,
            formula=params["formula"],
            parts=positions >= 0 if same_genes else None,
            n_parts=reference.n_vars if same_genes else None,
        )
        counts.review_for_embedding(found)
        if model.centre is None:
            warn_of_lone_cells(found.batch, found.depth)
        betas = record["power_factor"] * (found.betas if betas is None else betas)
        cells = place(
            table,
            found,
            betas,
            FLAVORS[params["flavor"]].restored(record),
            model,
            columns,
        )

    result = destination(query, copy=copy)
    result.obsm[record["obsm_key"]] = cells * np.asarray(record["damping"], np.float32)
    if kind_of(result, key) == "ca" and not np.array_equal(
        result.uns[key].get("inertia"), stored.inertia
    ):
        del result.uns[key]  # it describes axes that the coordinates are no longer on
    info(f"    finished: added obsm[{record['obsm_key']!r}]")
    return result if copy else None
