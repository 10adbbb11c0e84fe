from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from .._adata import arguments
from .._adata.cautions import droplet_report, warn_of_heavy_cells, warn_of_lone_cells
from .._adata.layout import KINDS, write_embedding
from .._adata.objects import destination, require_writable
from .._adata.records import require_free_key
from .._adata.source import follow, power_rule
from .._ca.fit import fit
from .._ca.flavors import choose_flavor
from .._choices import require_count
from .._counts.survey import survey
from .._runtime import info, progress

if TYPE_CHECKING:
    from anndata import AnnData
    from numpy.typing import ArrayLike

    from .._names import FlavorName


def ca(
    adata: AnnData,
    n_comps: int | None = None,
    *,
    layer: str | None = None,
    beta: float | str | ArrayLike | None = None,
    flavor: FlavorName = "depth",
    target_depth: float | None = None,
    denoise: bool | None = None,
    mask_var: str | ArrayLike | None = None,
    batch_key: str | None = None,
    key_added: str | None = None,
    rng: int | np.random.Generator | None = 0,
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Embed cells by correspondence analysis of their powered counts.

    With profiles :math:`p_i \propto n_i^{\beta_i}`, masses :math:`w`, mean profile
    :math:`c` and mean power :math:`\bar\beta`, the cells' coordinates are
    :math:`F = RV`, where

    .. math::

        R_{ij} = \frac{p_{ij} - e_{ij} - \sum_k w_k (p_{kj} - e_{kj})}
                      {\bar\beta \sqrt{c_j + r}},
        \qquad \operatorname{diag}(\sqrt{w})\, R = U S V^T.

    The flavor sets :math:`w`, the expected profile :math:`e` and the ridge :math:`r`;
    see :doc:`/method`. :math:`R` is never formed.

    Parameters
    ----------
    adata
        Cells × genes, with counts: dense, sparse, backed or dask.
    n_comps
        The number of axes. `None` is 50, or as many as the table has.
    layer
        With `None`, or a layer that :func:`scexshrink.pp.exshrink` wrote, use that
        call's counts and powers. Without such a call, or with any other layer, read the
        counts from `X` or that layer and compute :math:`\beta^*`.
    beta
        Powers in [0, 1] to use exactly as given: a number, the name of an `obs` column,
        or an array. `"rarefied"` takes only a number, and ½ by default; it never uses
        the powers of :func:`scexshrink.pp.exshrink`.
    flavor
        `"depth"` subtracts what an average cell of the same depth would show, and
        scales :math:`\beta^*` to a mean of at most ½. `"rarefied"` first takes every
        cell, in expectation, to one common depth; choose it wherever depth differs
        between samples. `"chipower"` is the paper's power CA, with equal masses.
        `"classic"` is textbook CA of the powered table.
    target_depth
        The common depth of `"rarefied"`, in counts of the genes used. Shallower cells
        stay as they are. `None` is the 15th percentile of depth, with each cell
        weighted by its number of genes.
    denoise
        Damp each axis by how little it stands above the noise. `None` is on for
        `"depth"` and `"rarefied"`, and off for the others.
    mask_var
        The genes to use: the name of a boolean `var` column, or a boolean array. `None`
        is all genes, even if `var["highly_variable"]` exists. :math:`\beta^*` always
        comes from all genes.
    batch_key
        An `obs` column. Each batch gets its own expected profile and centre, which
        removes a shift between batches of like composition. If batches hold different
        mixes of cell types, this moves like cells apart: use :func:`integrate`.
    key_added
        Store under this key in `obsm`, `varm` and `uns`, in place of `"X_ca"` and `"ca"`.
    rng
        The seed or generator for the solver's start.
    check_values
        Refuse values that look normalised or logged, and warn of fractions.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `obsm["X_ca"]`
        The cells' principal coordinates in float32, damped if `denoise`.
    `varm["ca"]`
        The genes' standard coordinates; zero for genes that took no part.
    `uns["ca"]`
        `inertia`, `inertia_ratio` (of the total), `total_inertia`, `noise_edge`,
        `damping` and `params`; for `"rarefied"`, also `target_depth`.
    `obs["ca_beta"]`, `obs["ca_mass"]`, `obs["ca_inertia"]`
        Each cell's power as used, its mass, and its part of the total inertia.
    `var["ca_mass"]`, `var["ca_inertia"]`
        Each gene's mass, and its part of the total inertia.
    `var["ca_pooled"]`, `var["ca_centre"]`
        What places new cells. With several batches they are in `varm`.
    `obsm["ca_undamped"]`
        The coordinates before damping, if any axis was damped.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.tl.ca(adata)
    >>> adata.obsm["X_ca"].shape
    (700, 50)
    """
    require_writable(adata, copy=copy)
    recipe = choose_flavor(flavor, target_depth=target_depth)
    if n_comps is not None:
        require_count("n_comps", n_comps)
    require_free_key(adata, "ca" if key_added is None else key_added, *KINDS)
    denoise = recipe.denoise if denoise is None else bool(denoise)
    if recipe.common_power is not None and power_rule(beta) == "per_cell":
        msg = (
            f"`flavor={flavor!r}` takes all cells to one depth, so `beta` cannot give "
            "each cell a power of its own. Pass one number, or leave it out."
        )
        raise ValueError(msg)
    beta = recipe.common_power if beta is None else beta
    source = follow(adata, layer, check=check_values)
    counts, powers = source.counts, source.powers(beta)
    keep = arguments.gene_mask(adata, mask_var)
    batch, batches = (
        (None, []) if batch_key is None else arguments.batch_codes(adata, batch_key)
    )
    generator = np.random.default_rng(rng)

    with progress("computing correspondence analysis"), counts.explained():
        found = survey(
            counts.table,
            check=check_values,
            keep=keep,
            batch=batch,
            formula=powers.formula if powers.rule == "optimal" else None,
        )
        counts.review_for_embedding(found)
        if batch is not None:
            warn_of_lone_cells(batch, found.depth)
        betas = source.reconcile(powers, found.betas)
        recipe = recipe.settled(found, betas if powers.rule == "optimal" else None)
        betas = recipe.power_factor * betas
        analysis = fit(
            counts.table,
            found,
            betas,
            recipe,
            n_comps=n_comps,
            denoise=denoise,
            rng=generator,
        )
        if not droplet_report(found.depth):  # which has its own warning, and cure
            warn_of_heavy_cells(analysis.row_mass, recipe.cure_for_mass)

    result = destination(adata, copy=copy)
    obsm_key = write_embedding(
        result,
        "ca",
        key_added,
        analysis,
        used=found.used,
        params={
            "layer": counts.layer,
            "beta": powers.given,
            "formula": powers.formula,
            "flavor": flavor,
            "target_depth": target_depth,
            "denoise": denoise,
            "mask_var": mask_var,
            "batch_key": batch_key,
            "rng": rng,
        },
        betas=betas,
        extras={
            "powers": powers.rule,
            **asdict(recipe),
            "n_vars": powers.n_parts,
            **({"batches": np.array(batches, object)} if batches else {}),
        },
    )
    info(f"    finished: added obsm[{obsm_key!r}]")
    return result if copy else None
