from dataclasses import replace
from functools import partial

from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.inputs import arguments
from .._adata.inputs.counts import NO_VALUES
from .._adata.inputs.which_counts import find_counts, warn_of_lost_depth
from .._adata.objects import destination, require_writable
from .._adata.records.common import claim_key
from .._adata.records.shrinkage import ShrinkageRecord
from .._engine.blocks.layers import require_room_for_layer, transformed_layer
from .._engine.survey import Shrinkage
from .._methods.ca.fit import PowerRule
from .._methods.shrinkage import write_shrunk
from .._utils.checks import require_formula, require_positive, warn_of_idle_formula
from .._utils.log import info, progress
from .._utils.types import Formula
from ..tl._survey import first_pass, target_of


def exshrink(
    adata: AnnData,
    *,
    layer: str | None = None,
    beta: float | str | ArrayLike | None = None,
    target: str | ArrayLike = "uniform",
    formula: Formula = "published",
    target_sum: float = 1.0,
    key_added: str = "exshrink",
    check_values: bool = True,
    copy: bool = False,
) -> AnnData | None:
    r"""Raise each cell's counts to its own optimal power, and close them (Erb 2022).

    A cell with counts :math:`n` gets the profile
    :math:`p_j \propto \tau_j^{1-\beta} n_j^\beta` on the genes that it has; zeros stay
    zero. The power :math:`\beta^*` minimises the expected Aitchison distance to the
    cell's true composition. It stabilises variance, but does not denoise; for that,
    see :func:`scexshrink.tl.denoise`.

    Parameters
    ----------
    adata
        Cells × genes, with counts: dense, sparse, backed or dask.
    layer
        The layer with the counts. `None` is `X`, or where an earlier call left them.
    beta
        `None` for :math:`\beta^*`. Else the powers, in [0, 1]: a number, the name of an
        `obs` column, or an array.
    target
        The profile :math:`\tau` to shrink toward: `"uniform"`, `"mean"` (the pooled
        profile), the name of a `var` column, or an array. It must be positive wherever
        there are counts.
    formula
        :math:`\beta^*` as the paper prints it, or `"corrected"` for two signs; see
        :doc:`/method`.
    target_sum
        What each row sums to. At 1, the `expm1` inside
        :func:`scanpy.tl.rank_genes_groups` is almost the identity, and its fold changes
        are ratios of shrunk means. A large sum makes them meaningless.
    key_added
        Where the results go.
    check_values
        Refuse values that look normalised or logged, and warn of fractions. Negative,
        NaN and infinite values are always refused.
    copy
        Return a changed copy, and leave `adata` alone.

    Returns
    -------
    The copy if `copy=True`, else `None`. Sets:

    `layers[key_added]`
        The profiles, in float32 and in the counts' format; lazy for a dask array.
    `obs[f"{key_added}_beta"]`
        Each cell's power.
    `uns[key_added]`
        The record that :func:`scexshrink.tl.ca` follows.

    Examples
    --------
    >>> import scexshrink as sx
    >>> adata = sx.datasets.pbmc68k()
    >>> sx.pp.exshrink(adata)
    >>> bool(adata.obs["exshrink_beta"].between(0, 1).all())
    True
    """
    require_writable(adata, copy=copy)
    require_formula(formula)
    require_positive("target_sum", target_sum)
    beta_key = f"{key_added}_beta"
    counts = find_counts(adata, layer, check=check_values, anew="exshrink")
    ours = beta_key in adata.obs  # it outlasts the record, which concatenating drops
    counts.require_no_overwrite(key_added, ours=ours)
    claim_key(
        adata, key_added, "exshrink", also=[] if ours else [("layers", key_added)]
    )
    require_room_for_layer(counts.matrix)
    given = None if beta is None else arguments.powers(adata, beta)
    warn_of_idle_formula(formula, beta)

    with progress("computing exponential shrinkage"):
        tau = target_of(counts, target)
        survey = first_pass(counts, shrinkage=Shrinkage(formula, tau))
        counts.review(survey, NO_VALUES)
        warn_of_lost_depth(counts, survey)
        betas = survey.betas if given is None else given
        shrink = partial(write_shrunk, target=tau, row_sum=float(target_sum))
        profiles = transformed_layer(counts.matrix, counts.table, shrink, betas)

    rule = PowerRule("optimal") if beta is None else arguments.power_rule(beta)
    rule = replace(rule, formula=formula, n_genes=adata.n_vars)
    record = ShrinkageRecord(
        key_added, counts.layer, arguments.target_name(target), rule
    )
    result = destination(adata, copy=copy)
    result.layers[key_added] = profiles
    record.write(result, betas, target_sum)
    info(f"    finished: added layers[{key_added!r}] and obs[{beta_key!r}]")
    return result if copy else None
