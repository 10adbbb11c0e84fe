import numpy as np
from anndata import AnnData

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.integration.validity import read_embedding
from .._adata.markers.record import DrawnGroups, by_group, require_field_names
from .._methods.ca.diagnostics import associations, direction_of
from .._utils.docs import documented


@documented
def markers(
    adata: AnnData,
    groupby: str,
    *,
    key: str = "ca",
    key_added: str = "ca_markers",
    copy: bool = False,
) -> AnnData | None:
    r"""Rank each group's genes by how far they lie in the group's direction.

    A gene's score is the projection of its principal coordinates :math:`G S` on the
    unit vector along the group's mean of :math:`F`, undamped. It is a ranking, not a
    test: there are no p-values.

    In a subset of the cells, the direction starts from the centre of that subset. So
    within one lineage, groups are contrasted with each other.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.tl.ca`. Its counts are not read.
    groupby
        The `obs` column with the groups. Cells without a group and categories without
        cells are left out.
    {key/cells}
    key_added
        Where the result goes in `uns`. Pass it to scanpy as `key`.
    {copy}

    {Returns the copy, and sets}

    `uns[key_added]`
        `names`, `scores` and `params`, for :func:`scanpy.get.rank_genes_groups_df` and
        scanpy's plots. `params["method"]` is `"logreg"` only because that is how scanpy
        knows a ranking without p-values; no regression is fitted.

    {Examples on pbmc68k}
    >>> import scanpy as sc
    >>> sx.tl.ca(adata)
    >>> sx.tl.markers(adata, "bulk_labels")
    >>> list(sc.get.rank_genes_groups_df(adata, "CD19+ B", key="ca_markers"))
    ['names', 'scores']
    """
    call = Call(adata, copy=copy, to_record=locals())
    fit = read_embedding(adata, key).fit
    call.claim(key_added, "markers")
    groups = arguments.groups(adata, groupby)
    genes = fit.principal_genes
    require_field_names(groups.names, groupby, key_added)

    directions = (direction_of(fit.cells, cells) for cells in groups.members())
    scores = [associations(direction, genes) for direction in directions]
    orders = [np.argsort(-score, kind="stable") for score in scores]

    gene_names = adata.var_names.to_numpy(object)
    labelled = arguments.labels(adata, groupby)
    drawn = DrawnGroups.of(adata, groupby, labelled, groups.names)
    params = {
        "groupby": drawn.column,
        "reference": "rest",
        "method": "logreg",
        "scoring": "projection on the group's direction",
        "use_raw": False,
    }
    ranked = by_group(groups.names, [gene_names[order] for order in orders], "O")
    falling = by_group(groups.names, list(map(np.take, scores, orders)), "f4")
    record = call.record("markers", params, names=ranked, scores=falling)
    entries = [
        ("uns", key_added, record),
        *drawn.entries(adata, call.current_embedding),
    ]
    return call.commit(entries, f"added uns[{key_added!r}]")
