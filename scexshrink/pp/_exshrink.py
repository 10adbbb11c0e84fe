from dataclasses import replace
from functools import partial

from anndata import AnnData
from numpy.typing import ArrayLike

from .._adata.core import arguments
from .._adata.core.call import Call
from .._adata.core.counts import NO_VALUES
from .._adata.core.sources import ShrinkageRecord
from .._adata.embedding.powers import shrinkage_target
from .._methods.shrinkage import optimal_powers, shrunk_layer
from .._utils.checks import require_formula, require_positive, warn_of_idle_formula
from .._utils.docs import documented
from .._utils.log import progress
from .._utils.types import Formula


@documented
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
    zero. The power :math:`\beta^*` is where the paper's estimate of the Aitchison distance
    to the true composition is least. On real cells it evens out the genes' variances, but
    does not bring them nearer the truth; for that, see :func:`scexshrink.tl.denoise`.

    Parameters
    ----------
    {adata, layer}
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
    {key_added, check_values, copy}

    {Returns the copy, and sets}

    `layers[key_added]`
        The profiles, in float32 and in the counts' format; lazy for a dask array.
    `obs[f"{key_added}_beta"]`
        Each cell's power.
    `uns[key_added]`
        The record that :func:`scexshrink.tl.ca` follows.

    {Examples on pbmc68k}
    >>> sx.pp.exshrink(adata)
    >>> bool(adata.obs["exshrink_beta"].between(0, 1).all())
    True
    """
    call = Call(adata, copy=copy, to_record=locals())
    require_formula(formula)
    require_positive("target_sum", target_sum)
    counts = call.counts(layer, check=check_values, anew="exshrink")
    rule = replace(arguments.power_rule(beta), formula=formula, n_genes=adata.n_vars)
    target_name = arguments.target_name(target)
    record = ShrinkageRecord(key_added, counts.layer, target_name, rule)
    call.claim_layer(key_added, "exshrink", counts, record.column)
    counts.require_room_for_layer()
    given = None if beta is None else arguments.powers(adata, beta)
    warn_of_idle_formula(formula, beta)

    with progress("computing exponential shrinkage"):
        tau = shrinkage_target(counts, target)
        survey = partial(counts.survey, NO_VALUES, may_be_empty=True)
        optimal = optimal_powers(survey, target=tau, formula=formula)
        betas = optimal if given is None else given
        profiles = shrunk_layer(
            counts.matrix,
            counts.table,
            betas,
            target=tau,
            row_sum=float(target_sum),
            parts=counts.without_foreign_features(),
        )

    powers = record.entries(adata, betas, call.arguments)
    entries = [("layers", key_added, profiles), *powers]
    added = f"added layers[{key_added!r}] and obs[{record.column!r}]"
    return call.commit(entries, added)
