from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

from anndata import AnnData

from .._adata.core import arguments
from .._adata.core.objects import loaded, own_copy, require_anndata
from .._adata.core.records import keys_of
from .._adata.embedding.record import cell_columns, read_fit
from .._adata.embedding.validity import require_all_genes
from .._utils.checks import require_choice
from .._utils.docs import documented


def _own_record(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _own_record(entry) for name, entry in value.items()}
    return deepcopy(loaded(value))


@documented
def reference(adata: AnnData, obs: str | Sequence[str] | None = None) -> AnnData:
    """Return a small object without counts, in which new cells can be placed.

    :func:`scexshrink.tl.project` takes it in place of `adata`, and gives the same result.
    Save it to hand it to a colleague.

    Parameters
    ----------
    adata
        An object that went through :func:`scexshrink.pp.recipe` or
        :func:`scexshrink.tl.ca`, with all its genes. It is not changed.
    obs
        The columns of `obs` to keep, such as the cell types. `None` is all of them.

    Returns
    -------
    A new object with copies of `var`, `obsm`, `varm`, those columns and their colours,
    and what `tl.ca` and `tl.integrate` stored. It has no `X`, layers or graph.

    {Examples on pbmc68k}
    >>> sx.pp.recipe(adata)
    >>> sx.get.reference(adata, "bulk_labels").X is None
    True
    """
    require_anndata(adata)
    fits = keys_of(adata, "ca")
    main = "ca" if "ca" in fits or not fits else fits[0]
    require_all_genes(read_fit(adata, main), "reference")
    cells = own_copy(adata.obs)
    if obs is not None:
        wanted = arguments.names("obs", obs, or_none=True)
        for name in wanted:
            require_choice("`obs` column", name, cells.columns)
        wanted += [name for key in fits for name in cell_columns(key)]
        cells = cells.loc[:, cells.columns.isin(wanted)].copy()
    kept = [*fits, *keys_of(adata, "integrate"), *(f"{name}_colors" for name in cells)]
    obsm = {name: own_copy(value) for name, value in adata.obsm.items()}
    varm = {name: own_copy(value) for name, value in adata.varm.items()}
    uns = {key: _own_record(adata.uns[key]) for key in kept if key in adata.uns}
    return AnnData(obs=cells, var=own_copy(adata.var), obsm=obsm, varm=varm, uns=uns)
