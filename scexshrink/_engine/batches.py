"""Cells by the code of their batch, label or cluster."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.types import Indices, Mask


def members_of(codes: Indices, n_groups: int) -> list[Indices]:
    """Return the positions of each group's cells. A code of -1 is no group."""
    ends = np.cumsum(np.bincount(codes.astype(np.intp) + 1, minlength=n_groups + 1))
    order: Indices = np.argsort(codes, kind="stable")
    return np.split(order, ends[:-1])[1:]


def sample_of_each(
    groups: list[Indices], size: int, fewest: int, rng: np.random.Generator
) -> Indices:
    """Draw about ``size`` of the groups' members at one rate, but ``fewest`` of each."""
    rate = size / sum(map(len, groups))
    return np.concatenate(
        [
            rng.permutation(members)[: max(fewest, int(np.ceil(rate * len(members))))]
            for members in groups
        ]
    )


@dataclass(frozen=True)
class Batches:
    """Each cell's batch as a position in ``names``. A lone batch needs no name."""

    codes: Indices
    names: tuple[str, ...] = ()

    def __len__(self) -> int:
        """Return the number of batches."""
        return len(self.names) or 1

    def among(self, cells: Mask) -> Batches:
        """Return the batches of the cells in a mask, without those left empty."""
        present, codes = np.unique(self.codes[cells], return_inverse=True)
        names = tuple(self.names[b] for b in present) if self.names else ()
        return Batches(codes.astype(np.int32), names)

    def joined(self, group_of: Indices) -> Batches:
        """Return larger batches, given the number of the one that each batch goes to."""
        return Batches(group_of[self.codes], tuple(map(str, range(group_of.max() + 1))))

    def members(self) -> list[Indices]:
        """Return the positions of each batch's cells."""
        return members_of(self.codes, len(self))


def positions_in(mask: Mask) -> Indices:
    """Return each item's position among those in a mask, or -1."""
    return np.where(mask, np.cumsum(mask) - 1, -1).astype(np.int32)
