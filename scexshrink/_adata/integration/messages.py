"""What an integration decided for the user, and what it could not decide."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from ..._engine.groups import Groups
from ..._methods.integration.study import Outcome
from ..._utils.checks import listing
from ..._utils.log import notify, warn
from ..._utils.messages import Argument, Message
from ..._utils.types import Indices, Mask
from ..core import arguments


def _column_like(adata: AnnData, groups: Groups, filled: Mask) -> str | None:
    """Return an ``obs`` column that parts the cells of a mask into the same groups."""
    in_order = pd.factorize(groups.codes)[0]
    for name in (name for name in adata.obs.columns if isinstance(name, str)):
        codes = pd.factorize(arguments.column(adata, "obs", name)[filled])[0]
        if np.array_equal(codes, in_order):
            return name
    return None


def tell_of_families(
    adata: AnnData, key: str, batches: Groups, family_of: Indices, filled: Mask
) -> None:
    """Say that families were integrated first, and how to see which they are."""
    families = Groups.numbered(family_of).members()
    named = [natsorted(batches.names[b] for b in own) for own in families]
    listed = (listing(own, most=8) for own in sorted(named))
    column = _column_like(adata, batches.joined(family_of), filled)
    alike = f" They are the groups of `obs[{column!r}]`." if column else ""
    record = f"adata.uns[{key!r}]"
    notify(
        f"The batches fell into {len(families)} families that mixed badly with each other, "
        f"so the families were integrated first: {'; '.join(listed)}.{alike} "
        f"`pd.Series({record}['families'], {record}['batches'])` shows each batch's "
        "family. If they are treatments, the embedding now hides the treatment's effect, "
        "which stays in the counts."
    )


def warn_of_outcome(
    outcome: Outcome,
    names: Sequence[str],
    covariates: Sequence[str],
    *,
    guessed_sorted: bool,
) -> None:
    """Say what was decided for the user, and what could not be."""

    def named(batches: Sequence[int]) -> str:
        return listing(natsorted(names[b] for b in batches), most=8)

    if outcome.unpredicted:
        warn(
            "The axes predict these covariates no better than chance, so they are not "
            f"taken out: {listing(covariates[k] for k in outcome.unpredicted)}. Each "
            "would cost a whole direction. Check that they belong to these cells."
        )
    if outcome.centred:
        warn(
            "The batches had hardly any neighbours in common, so they were centred on "
            "their means first. That is wrong if they hold different cell types, as "
            "sorted samples do. In that case, do not integrate them."
        )
    if outcome.other_tissues:
        warn(
            "These batches are dissimilar to the others, as if of another tissue or "
            f"type, and were not pulled toward them: {named(outcome.other_tissues)}. "
            "Check their markers."
        )
    if outcome.sorted_batches and guessed_sorted:
        cause = (
            "These batches vary as little as a sample of one sorted type, and were not "
            f"pulled toward the others: {named(outcome.sorted_batches)}. If the others "
            "lack that type, its cells may still lie among their closest relatives. If "
            "they are not sorted, as tumours are not, pass "
        )
        other = ", or list there the batches that are."
        warn(Message(cause, Argument("sorted_batches", ()), other))
    if outcome.unmatched:
        listed = [f"{n:,} cells of {named(some)}" for some, n in outcome.unmatched]
        cause = (
            "Some cells have no counterpart in the other samples: about "
            f"{'; '.join(listed[:8])}. "
            "They are either types of their own, or one type that was not joined. Compare "
            "their markers, which `get.clusters` shows. To join more, pass a larger "
        )
        warn(Message(cause, Argument("theta"), "."))
