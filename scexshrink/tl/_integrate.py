from collections.abc import Sequence

import numpy as np
from anndata import AnnData

from .._adata import arguments
from .._adata.fit_record import read_fit
from .._adata.objects import destination, require_writable
from .._adata.records import new_record, require_free_key
from .._adata.selection import Selection
from .._adata.validity import (
    require_all_genes,
    require_ca,
    require_same_counts,
)
from .._ca.fitting import centred_profiles
from .._ca.plan import Plan
from .._choices import listing, require_positive
from .._runtime import info, progress, warn
from .._studies import integration
from .._types import Array

#: A smaller batch cannot fill one neighbourhood.
_FEWEST_CELLS = 15


def _codes(adata: AnnData, name: str, filled: Array) -> Array:
    """Return a column's batches, if there is something to integrate."""
    batches = arguments.batches(adata, name)
    codes, names = batches.codes, batches.names
    sizes = np.bincount(codes[filled], minlength=len(names))
    if np.count_nonzero(sizes) < 2:
        msg = (
            f"`obs[{name!r}]` has a single batch with counts, so there is nothing to "
            "integrate. Pass another column, or use the embedding of `tl.ca` as it is."
        )
        raise ValueError(msg)
    if sizes.max() == 1:
        msg = f"`obs[{name!r}]` gives each cell its own batch. Pass another column."
        raise ValueError(msg)
    if few := [
        n for n, size in zip(names, sizes, strict=True) if 0 < size < _FEWEST_CELLS
    ]:
        warn(
            f"These batches in `obs[{name!r}]` have fewer than {_FEWEST_CELLS} cells: "
            f"{listing(few)}. So few cells cannot tell a batch's effect from their own "
            "type. Merge them into other batches, or drop them."
        )
    return codes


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

    Harmony (Korsunsky et al. 2019) aligns the axes of :func:`ca`, and k-means cuts the
    result into 20 clusters. The residuals of all genes are regressed on batch and
    cluster, and lose the batch terms alone. Their new axes go through Harmony again.

    The batches may hold different mixes of cell types. But a real effect that coincides
    with them, such as a treatment given to whole samples, is removed too.

    Parameters
    ----------
    adata
        An object that went through :func:`ca`, with its counts: dense, sparse, backed or
        dask. It may have lost cells since, but not genes.
    batch_key
        The `obs` column with the batches, or several, such as donor and protocol.
    key
        The `key_added` of that call. Its flavor, powers, genes and number of axes hold
        here too.
    layer
        The layer with the counts. `None` is wherever that call read them.
    theta
        How hard Harmony pushes for mixed clusters.
    key_added
        Store under this key in `obsm` and `uns`, in place of the keys of that call with
        `"_integrated"` appended.
    rng
        The seed or generator for Harmony, k-means and the solver.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `obsm["X_ca_integrated"]`
        The cells' coordinates, in float32. Empty cells lie at the origin.
    `uns["ca_integrated"]`
        `params`, and the `inertia` and `damping` of the new axes before Harmony.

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
    fit = read_fit(adata, key)
    require_ca(fit, "be integrated")
    require_all_genes(fit, "object")
    record_key = f"{key}_integrated" if key_added is None else key_added
    require_free_key(adata, record_key, "integrate")
    obsm_key = key_added or f"{fit.origin.obsm_key}_integrated"
    if obsm_key in {fit.origin.obsm_key, f"{key}_undamped"}:
        msg = f"`obsm[{obsm_key!r}]` is from `tl.ca`. Choose another `key_added`."
        raise ValueError(msg)
    columns = arguments.names("batch_key", [] if batch_key is None else batch_key)
    points, filled = fit.cells.coordinates, fit.cells.mass > 0
    if filled.sum() <= points.shape[1]:
        msg = (
            f"{filled.sum()} cells are left, too few for {points.shape[1]} axes. Run "
            "`tl.ca` again."
        )
        raise ValueError(msg)
    batches = np.column_stack([_codes(adata, name, filled) for name in columns])
    selection = Selection.of(adata, layer, check=check_values, fit=fit)
    counts = selection.counts
    generator = np.random.default_rng(rng)

    with progress("integrating batches"):
        survey = selection.with_genes(fit.genes.used).survey()
        require_same_counts(fit, survey.depth, counts.name)
        table, powers = counts.table, np.asarray(fit.cells.powers)
        with centred_profiles(
            table, survey, powers, fit.flavor, Plan.choose(table, survey)
        ) as problem:
            cells, axes, damping = integration.integrate(
                problem,
                points,
                batches,
                theta=float(theta),
                denoise=bool(np.any(fit.damping != 1)),
                rng=generator,
            )

    record = new_record(
        "integrate",
        {"key": key, "layer": counts.layer, "theta": theta, "rng": rng},
        obsm_key=obsm_key,
        inertia=axes.inertia,
        damping=damping,
    )
    single = isinstance(batch_key, str)
    record["params"]["batch_key"] = batch_key if single else np.array(columns, object)
    result = destination(adata, copy=copy)
    result.obsm[obsm_key], result.uns[record_key] = cells, record
    info(f"    finished: added obsm[{obsm_key!r}]")
    return result if copy else None
