from collections.abc import Sequence

import numpy as np
from anndata import AnnData

from .._adata import arguments
from .._adata.fit_record import read_fit
from .._adata.objects import destination, require_writable
from .._adata.records import IntegrationRecord, require_free_key
from .._adata.selection import Selection
from .._adata.study import (
    batches_to_integrate,
    integrate_fit,
    refuse_integration,
    warn_if_moved,
    warn_of_unmeasured,
)
from .._adata.validity import require_all_genes, require_ca, require_same_counts
from .._choices import require_positive
from .._runtime import info


def integrate(
    adata: AnnData,
    batch_key: str | Sequence[str],
    *,
    key: str = "ca",
    layer: str | None = None,
    theta: float = 2,
    key_added: str | None = None,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Bring the samples of a study into one embedding.

    Within soft clusters of cells, each batch is shifted onto the others, as far as its
    shift exceeds what chance would give. The directions of those shifts are then damped,
    and the batches aligned once more; see :doc:`/method`. The result lies in the axes of
    :func:`ca`, and its key serves :func:`project`, :func:`markers` and :func:`denoise`.

    The batches may hold different mixes of cell types. But a real effect that coincides
    with them, such as a treatment given to whole samples, is removed too.

    Parameters
    ----------
    adata
        An object that went through :func:`ca`, which may have been subset since.
    batch_key
        The `obs` column with the batches, or several, whose combinations count.
    key
        The `key_added` of that call.
    layer
        Where the counts are now, if they have moved since that call. They are checked
        and recorded for later calls. The integration itself needs none.
    theta
        How hard to push for mixed clusters. At 4, stages of one lineage may merge.
    key_added
        Store under this key in `obsm` and `uns`, in place of the keys of that call with
        `"_integrated"` appended.
    rng
        The seed or generator for k-means, and for the sample of a large study.
    check_values
        Refuse a `layer` that looks normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `obsm["X_ca_integrated"]`
        The cells' coordinates, in float32. Empty cells lie at the origin.
    `uns["ca_integrated"]`
        `params`, the axes' `inertia` and `damping`, and the model for new cells.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> adata.obs["sample"] = ["a", "b"] * 350
    >>> sx.tl.ca(adata, flavor="rarefied")
    >>> sx.tl.integrate(adata, "sample")
    >>> adata.obsm["X_ca_integrated"].shape
    (700, 50)
    """
    require_writable(adata, copy=copy)
    require_positive("theta", theta, or_zero=True)
    refuse_integration(adata, key, "several columns are integrated in one call")
    fit = read_fit(adata, key, genes=layer is not None)
    require_ca(fit, "be integrated")
    columns = arguments.names("batch_key", [] if batch_key is None else batch_key)
    selection = Selection.of(adata, layer, check=check_values, fit=fit)
    record = IntegrationRecord.planned(
        fit,
        batch_key if isinstance(batch_key, str) else columns,
        layer=selection.counts.layer,
        theta=theta,
        key_added=key_added,
    )
    require_free_key(adata, record.key, "integrate")
    if record.obsm_key in {fit.origin.obsm_key, f"{key}_undamped"}:
        msg = (
            f"`obsm[{record.obsm_key!r}]` is from `tl.ca`. Choose another `key_added`."
        )
        raise ValueError(msg)
    filled, n_axes = fit.cells.mass > 0, len(fit.inertia)
    if filled.sum() <= n_axes:
        msg = f"{filled.sum()} cells are too few for {n_axes} axes. Run `tl.ca` again."
        raise ValueError(msg)
    batches = batches_to_integrate(adata, columns, filled)
    if layer is not None:
        require_all_genes(fit, "object")
        depth = selection.with_genes(fit.genes.used).survey().depth
        require_same_counts(fit, depth, selection.counts.name)

    warn_if_moved(adata, fit)
    warn_of_unmeasured(
        selection.counts, fit, arguments.combined_batches(adata, columns)
    )
    cells, record = integrate_fit(fit, batches, record, rng)
    result = destination(adata, copy=copy)
    record.write(result, cells, rng)
    info(f"    finished: added obsm[{record.obsm_key!r}]")
    return result if copy else None
