"""The leading eigenvectors of a positive semidefinite operator, by block Lanczos.

SciPy's solvers either take one vector at a time or need several times as many
products, and here a product with sixteen vectors costs one pass over the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from ..._utils.types import Floats

#: Up to this dimension, forming the whole matrix takes no more passes than iterating.
EXACT_DIMENSION = 512
_SPARE_PASSES = 60


@dataclass(frozen=True)
class Eigenpairs:
    """Vectors in columns, with an estimate of their eigenvalues' relative error."""

    vectors: Floats
    error: float


def basis_size(dimension: int, k: int, width: int) -> int:
    """Return the most vectors that the solver will hold."""
    return min(dimension, 6 * k + _SPARE_PASSES * min(width, 32) + 2 * width)


def _orthonormalise(block: Floats, basis: Floats) -> Floats:
    block = block - (block @ basis.T) @ basis
    wide = block.astype(np.float64)
    whiten = linalg.inv(linalg.cholesky(wide @ wide.T, lower=True))
    rows: Floats = (whiten @ wide).astype(basis.dtype)
    return rows


def _next_block(
    residual: Floats,
    length: float,
    basis: Floats,
    width: int,
    floor: float,
    rng: np.random.Generator,
) -> Floats:
    """Return orthonormal rows that span the residual, random where it has run out.

    The residual had ``length`` before it was made orthogonal to the basis. A direction
    that is now much shorter has large rounding errors, and needs a second round.
    """
    squares, directions = np.linalg.eigh(residual @ residual.T)
    strong = np.flatnonzero(squares > floor**2)[-width:]
    rows = (directions[:, strong] / np.sqrt(squares[strong])).T @ residual
    if len(rows) == width and squares[strong[0]] > (length / 4) ** 2:
        return np.asarray(rows, basis.dtype)
    if len(rows) < width:
        fresh = rng.standard_normal((width - len(rows), basis.shape[1]))
        rows = _orthonormalise(np.vstack([rows, fresh]).astype(basis.dtype), basis)
    return _orthonormalise(rows.astype(basis.dtype), basis)


def _errors(values: Floats, residuals: Floats, k: int, floor: float) -> Floats:
    """Estimate the relative error of each of the first ``k`` Ritz values.

    A Ritz value is off by about its residual squared over its distance to the part of
    the spectrum that is not yet resolved, and never by more than its residual.
    """
    gap = np.maximum(values[:k] - values[-1], np.maximum(residuals, floor))
    return np.asarray(residuals**2 / gap / np.maximum(values[:k], floor))


def leading_eigenvectors(
    apply: Callable[[Floats], Floats],
    dimension: int,
    k: int,
    *,
    width: int,
    tolerance: float,
    pace: float,
    dtype: DTypeLike,
    rng: np.random.Generator,
    slack: Callable[[Floats, Floats], Floats] | None = None,
) -> Eigenpairs:
    """Return the ``k`` leading eigenvectors; ``apply`` takes ``width`` columns.

    Convergence is tested again when the error would have reached ``tolerance`` by
    shrinking ``pace``-fold with every 16 vectors. ``slack`` takes the eigenvalues and
    the vectors so far, and returns by how many times each may exceed the tolerance.
    """
    if dimension <= max(EXACT_DIMENSION, 2 * (k + width)):
        return Eigenpairs(_leading(apply(np.eye(dimension)), k)[1], 0.0)

    capacity = basis_size(dimension, k, width)
    basis = np.empty((capacity, dimension), dtype)
    projected = np.zeros((capacity, capacity))
    rounding = max(10 * float(np.finfo(basis.dtype).eps), 1e-7)
    residual = np.zeros((1, dimension))
    length = 0.0
    floor = 0.0
    size = 0
    next_check = k + 16
    checked = -1
    earlier: Floats = np.zeros(k)
    while True:
        room = min(width, capacity - size)
        block = _next_block(residual, length, basis[:size], room, floor, rng)
        new = slice(size, size + len(block))
        basis[new] = block
        size = new.stop
        image = apply(block.T).T.astype(dtype)
        # The image lies in the last two blocks and the next, but for rounding errors.
        # With its large parts gone, one round against the whole basis mostly suffices.
        recent = slice(max(new.start - width, 0), size)
        overlap = image @ basis[recent].T
        projected[new, recent] = overlap
        image -= overlap @ basis[recent]
        length = float(np.linalg.norm(image, axis=1).max())
        errors = image @ basis[:size].T
        projected[new, :size] += errors
        residual = (image - errors @ basis[:size]).astype(np.float64)
        floor = max(floor, rounding * float(np.abs(overlap).max()), 1e-150)
        if size < min(next_check, capacity):
            continue

        values, rotation = _leading(projected[:size, :size], k + 16)
        rotation = rotation[:, :k]
        last = rotation[new]
        squares = np.einsum("ak,ab,bk->k", last, residual @ residual.T, last)
        allowed = (
            slack(values[:k], basis[:size].T @ rotation.astype(dtype)) if slack else 1
        )
        relative = _errors(values, np.sqrt(np.abs(squares)), k, floor)
        error = float(np.max(relative / allowed))
        if size - width == checked:
            # The estimate is mostly two to four times too high. Where the last pass has
            # hardly moved the values, that is trusted.
            change = (values[:k] - earlier) / np.maximum(values[:k], floor)
            moved = np.max(change / allowed)
            error = min(error, max(error / 2, 3 * float(moved)))
        if error <= tolerance or size == capacity:
            break
        checked = size
        earlier = values[:k]
        steps = int(np.log(error / tolerance) / np.log(pace))
        next_check = size + 16 * min(steps, 10)

    # A block finds at most ``width`` copies of an eigenvalue, so there may be more.
    if width < k:
        head = values[: k - width + 1]
        tail = values[width - 1 : k]
        if np.any((head - tail <= 10 * floor) & (tail > 10 * floor)):
            again = partial(leading_eigenvectors, apply, dimension, k, width=k, rng=rng)
            return again(tolerance=tolerance, pace=pace, dtype=dtype, slack=slack)
    vectors = basis[:size].T @ rotation.astype(dtype)
    return Eigenpairs(vectors.astype(np.float64), error)


def _leading(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """Return the top eigenpairs, largest first, from a matrix's lower triangle."""
    size = len(matrix)
    try:
        largest = max(size - k, 0), size - 1
        values, vectors = linalg.eigh(matrix, subset_by_index=largest)
    except linalg.LinAlgError:
        values = np.empty(0)
    if len(values) < min(k, size):  # LAPACK's partial solver can fail on many ties
        values, vectors = linalg.eigh(matrix, driver="evd")
    return values[::-1][:k], vectors[:, ::-1][:, :k]
