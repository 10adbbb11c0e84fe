"""Columns of ``obs`` to adjust for. A sample has the mean of its cells' values."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._engine.groups import Groups
from ..._utils.log import notify
from ..._utils.types import Floats
from ..core.features import letters

#: Names are compared in lower case, by their letters and digits alone.
_OF_BATCHES = re.compile(
    r".*(?:batch|lane|run|plate|pool|site|cent(?:er|re)|library|chip|flowcell|channel|cage"
    r"|litter|cohort|experiment|operator)(?:id|no|num|number)?"
)
_OF_QUANTITIES = re.compile(r"age|dose|time|hour|day|week|month|year|score|grade|count")


def as_numbers(values: Iterable[object]) -> Floats:
    """Return the numbers that some names or categories spell, and NaN for the others."""
    numbers = pd.to_numeric(pd.Series(list(values), dtype=object), errors="coerce")
    return np.asarray(numbers.to_numpy(np.float64, na_value=np.nan))


def _are_batches(name: str, numbers: pd.Series[Any], n_samples: int) -> bool:
    """Return whether numbers only name batches, by their column or as a count from 1."""
    kinds = np.unique(numbers.to_numpy(np.float64))
    # Two batches lie on a line anyway.
    if len(kinds) < 3 or not np.isfinite(kinds).all() or np.any(kinds % 1):
        return False
    # Each category costs a degree of freedom, but also fits whatever a line would.
    are_counted = (
        np.array_equal(kinds - 1, range(len(kinds))) and 3 * len(kinds) <= n_samples
    )
    is_plain = numbers.dtype.kind in "iu" and not _OF_QUANTITIES.search(letters(name))
    if not (_OF_BATCHES.fullmatch(letters(name)) or (are_counted and is_plain)):
        return False
    notify(
        f"The numbers in `obs[{name!r}]` are taken as names of batches, each fitted apart. "
        "To fit a line, pass them as floats in a column that is not named as batches are."
    )
    return True


@dataclass(frozen=True)
class Covariate:
    """One column, as the linear model takes it."""

    #: Cells × columns with a range of 1: one for numbers, or one for each category.
    columns: sparse.csr_array
    is_number: bool
    #: Whether its categories all read as numbers, and so may have been meant as such.
    has_numbers_as_categories: bool
    #: The number of samples whose cells differ in it.
    n_mixed_samples: int

    @classmethod
    def of(cls, name: str, values: pd.Series[Any], samples: Groups) -> Covariate:
        """Read the values of the cells that are in a sample."""
        inside = samples.codes >= 0
        is_number = values.dtype.kind in "iuf"
        is_number = is_number and not _are_batches(name, values[inside], len(samples))
        is_numbered = False
        if is_number:
            numbers = values[inside].to_numpy(np.float64)
        else:
            numbers, categories = pd.factorize(values[inside].astype(str), sort=True)
            is_text = values.dtype.kind not in "iuf"
            is_numbered = is_text and bool(np.isfinite(as_numbers(categories)).all())
        if not np.isfinite(numbers).all() or not np.ptp(numbers):
            msg = (
                f"The covariate `obs[{name!r}]` is constant or infinite. Leave it out."
            )
            raise ValueError(msg)

        if is_number:
            scaled = np.zeros((len(values), 1))
            scaled[inside, 0] = (numbers - numbers.min()) / np.ptp(numbers)
            columns = sparse.csr_array(scaled)
        else:
            columns = Groups.numbered(numbers).spread_over(inside).indicator()
        by_sample = pd.Series(numbers).groupby(samples.codes[inside])
        return cls(
            columns=columns,
            is_number=is_number,
            has_numbers_as_categories=is_numbered,
            n_mixed_samples=int(np.sum(by_sample.min() != by_sample.max())),
        )

    def means(self, samples: Groups) -> Floats:
        """Return samples × columns; a category has its share of the cells."""
        sums = (samples.indicator().T @ self.columns).toarray()
        return np.asarray(sums / np.maximum(samples.sizes, 1)[:, None])
