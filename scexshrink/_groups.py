"""Cells by the code of their batch, label or cluster."""

import numpy as np

from ._types import Array


def members_of(codes: Array, n_groups: int) -> list[Array]:
    """Return the positions of each group's cells. A code of -1 is no group."""
    ends = np.cumsum(np.bincount(codes.astype(np.intp) + 1, minlength=n_groups + 1))
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])[1:]


def sample_of_each(
    groups: list[Array], size: int, fewest: int, rng: np.random.Generator
) -> Array:
    """Draw about ``size`` of the groups' members at one rate, but ``fewest`` of each."""
    rate = size / sum(map(len, groups))
    return np.concatenate(
        [
            rng.permutation(members)[: max(fewest, int(np.ceil(rate * len(members))))]
            for members in groups
        ]
    )
