"""Weighted least squares of many parts at once, within and between replicates.

Samples of one replicate are more alike than samples of two. So a term is estimated in two
*error strata*, as in the analysis of a split plot:

    within    the rows are the samples of the replicates that have several,
              and each replicate has an intercept of its own
    between   the rows are the replicates' plain means, with one intercept

Every part has weights of its own, since its noise follows its counts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.groups import Groups
from ..._utils.threads import in_threads, spans
from ..._utils.types import Floats

#: Columns have a range of about 1. What is left of one below this length is rounding.
_NOTHING_LEFT = 1e-8
#: The parts are worked through in chunks of about this many numbers, which fit a cache.
_CHUNK_SIZE = 2**16


def in_chunks(
    work: Callable[[slice], Sequence[Floats]], n_parts: int, size_of_a_part: int
) -> list[Floats]:
    """Run ``work`` on slices of the parts, and join its arrays along their last axis."""
    chunks = spans(n_parts, max(1, _CHUNK_SIZE // size_of_a_part))
    joined: list[Floats] = []
    for chunk, arrays in zip(chunks, in_threads(work, chunks), strict=True):
        joined = joined or [np.empty((*a.shape[:-1], n_parts)) for a in arrays]
        for whole, array in zip(joined, arrays, strict=True):
            whole[..., chunk] = array
    return joined


class Coefficients(NamedTuple):
    """What least squares gives, with one value for each part."""

    #: b, the coefficient of the tested term.
    effects: Floats
    #: u, the variance of b if the residual variance were 1.
    unscaled_variances: Floats
    #: s², the weighted sum of the squared residuals over their degrees of freedom.
    residual_variances: Floats


@dataclass(frozen=True)
class Rows:
    """The rows of an error stratum."""

    #: Rows × samples: each row is the plain mean of its samples.
    averaging: sparse.csr_array
    #: The rows that share an intercept.
    blocks: Groups

    @classmethod
    def within(cls, replicates: Groups) -> Rows:
        """Return the samples of the replicates that have several."""
        has_partner = replicates.sizes[replicates.codes] > 1
        every_sample = sparse.eye_array(len(has_partner), format="csr")
        return cls(every_sample[has_partner], replicates.among(has_partner))

    @classmethod
    def between(cls, replicates: Groups) -> Rows:
        """Return the replicates."""
        averaging = replicates.indicator().T / replicates.sizes[:, None]
        return cls(sparse.csr_array(averaging), Groups.one(len(replicates)))

    def in_blocks_of(self, covariates: Sequence[Floats]) -> Rows:
        """Give each category of the widest covariate an intercept, if no row mixes them.

        The fit is the same, but a hundred batches are no longer a hundred columns.
        """
        widest = max(covariates, key=lambda columns: columns.shape[1], default=None)
        if widest is None or widest.shape[1] < 2:
            return self
        shares = self.averaging @ widest
        if not np.allclose(shares.max(axis=1), 1, rtol=0, atol=1e-12):
            return self
        blocks = np.unique(shares.argmax(axis=1), return_inverse=True)[1]
        return Rows(self.averaging, Groups.numbered(blocks))

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.blocks.codes)

    @cached_property
    def _summing(self) -> sparse.csr_array:
        """Blocks × rows, with a one for each row's block."""
        return sparse.csr_array(self.blocks.indicator().T)

    @cached_property
    def _averaging_squared(self) -> sparse.csr_array:
        return self.averaging.power(2)

    def variances(self, of_samples: Floats) -> Floats:
        """Return the rows' variances: a mean of k samples has the sum of theirs over k²."""
        return np.asarray(self._averaging_squared @ of_samples)

    def centred(self, values: Floats, weights: Floats) -> Floats:
        """Return rows × columns × parts less each block's weighted mean.

        That gives the same fit as a column for each block would. ``weights`` is
        rows × parts.
        """
        weighted = values * weights[:, None, :]
        sums = self._summing @ weighted.reshape(len(self), -1)
        sums = sums.reshape(-1, *weighted.shape[1:])
        means = sums / (self._summing @ weights)[:, None, :]
        return np.asarray(values - means[self.blocks.codes])

    def basis(self, columns: Floats) -> Floats:
        """Return orthonormal columns for what samples × columns adds to the intercepts."""
        if not (len(self) and columns.size):
            return np.empty((len(self), 0))
        of_rows = (self.averaging @ columns)[:, :, None]
        centred = self.centred(of_rows, np.ones((len(self), 1)))[:, :, 0]
        vectors, lengths, _ = np.linalg.svd(centred, full_matrices=False)
        return vectors[:, lengths > _NOTHING_LEFT]


@dataclass(frozen=True)
class ErrorStratum:
    """The linear model within the replicates, or between them."""

    rows: Rows
    #: Rows × the model's columns without the intercepts, with the tested term last.
    columns: Floats

    @classmethod
    def of(cls, rows: Rows, term: Floats, other_columns: Floats) -> ErrorStratum | None:
        """Return the model of some rows, or None if the term is confounded in them."""
        others = rows.basis(other_columns)
        with_term = rows.basis(np.column_stack([other_columns, term]))
        if with_term.shape[1] == others.shape[1]:
            return None
        return cls(rows, np.column_stack([others, rows.averaging @ term]))

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom, d."""
        return len(self.rows) - len(self.rows.blocks) - int(self.columns.shape[1])

    def least_squares(
        self, values: Floats, noise: Floats, dispersion: float
    ) -> Coefficients:
        """Fit samples × parts of values, whose variances are ``noise + dispersion``."""

        def fit(parts: slice) -> Coefficients:
            weights = 1 / self.rows.variances(noise[:, parts] + dispersion)
            return self._solve(self.rows.averaging @ values[:, parts], weights)

        return Coefficients(*in_chunks(fit, values.shape[1], self.columns.size))

    def _solve(self, values: Floats, weights: Floats) -> Coefficients:
        """Solve the normal equations of each part, from two tables of rows × parts."""
        columns = self.rows.centred(self.columns[:, :, None], weights)
        values = self.rows.centred(values[:, None, :], weights)[:, 0]
        weighted = columns * weights[:, None, :]
        # matmul is fast for each part's matrices only once these are contiguous.
        left = np.ascontiguousarray(weighted.transpose(2, 1, 0))
        right = np.ascontiguousarray(columns.transpose(2, 0, 1))
        inverse = np.linalg.inv(left @ right)
        products = np.einsum("rcj,rj->jc", weighted, values)
        coefficients = np.einsum("jcd,jd->jc", inverse, products)

        total = np.einsum("rj,rj,rj->j", weights, values, values)
        explained = np.einsum("jc,jc->j", coefficients, products)
        return Coefficients(
            effects=coefficients[:, -1],
            unscaled_variances=inverse[:, -1, -1],
            residual_variances=(total - explained) / self.freedom,
        )
